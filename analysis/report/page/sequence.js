(() => {
  const { agents, pages } = data.sequence;
  const slider = document.getElementById("page"), diagram = document.getElementById("diagram");
  const ROW = 25, MARGIN = 84, TIMES = 60;
  const ms = (value) => `${value.toFixed(1)} ms`;
  const stepName = (step) => (/^\d+$/.test(step) ? `step ${step}` : step);

  // Names reach the page as text nodes only, never as markup.
  function fill(node, attributes, children) {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  }
  const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
  const svg = (tag, attributes, ...children) =>
    fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

  async function unpack(part) {
    const bytes = Uint8Array.from(atob(part), (character) => character.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
  }

  function showMessage([id, sender, receiver, kind, step, size, times, body]) {
    const parts = [
      html("h3", {}, `${kind}: ${agents[sender]} → ${agents[receiver]}`),
      html("p", { class: "note" }, `${stepName(step)}, ${size.toLocaleString("en")} bytes, id ${id}`),
    ];
    if (times) parts.push(html("p", { class: "note" }, `${ms(times[0])} on the network, then ${ms(times[1])} until it was used`));
    const [scalars, tables] = body ?? [[], []];
    if (!body) parts.push(html("p", {}, "The trace has its header only; --trace full keeps payloads."));
    for (const [name, value] of scalars) parts.push(html("p", {}, `${name} = ${value}`));
    for (const [columns, rows, total] of tables) {
      const line = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
      parts.push(html("table", {}, line("th", columns), ...rows.map((row) => line("td", row))));
      if (rows.length < total) {
        parts.push(html("p", { class: "note" }, `The ${rows.length} largest of ${total} rows. For all: greenmec trace show RUN ${id}`));
      }
    }
    document.getElementById("message").replaceChildren(...parts);
  }

  function arrow(message, row, x, width) {
    const [, sender, receiver, kind, step, , times] = message;
    const y = ROW * row + 20, from = x(sender), to = x(receiver), back = to > from ? -7 : 7;
    const group = svg("g", { class: "arrow", tabindex: 0, role: "button" },
      svg("rect", { y: ROW * row, width, height: ROW }),
      svg("text", { x: 4, y: y - 3, fill: "#566170" }, stepName(step)),
      svg("path", { d: `M${from} ${y}H${to}m${back} -4l${-back} 4l${back} 4` }),
      svg("text", { x: (from + to) / 2, y: y - 5, "text-anchor": "middle" }, kind),
      svg("text", { x: width - 4, y: y - 3, fill: "#566170", "text-anchor": "end" }, times ? ms(times[0]) : ""));
    const choose = () => {
      diagram.querySelector(".chosen")?.classList.remove("chosen");
      group.classList.add("chosen");
      showMessage(message);
    };
    group.addEventListener("click", choose);
    group.addEventListener("focus", choose);
    return group;
  }

  async function showPage() {
    const number = slider.valueAsNumber, page = pages[number];
    const messages = (await Promise.all(page.parts.map(unpack))).flat();
    if (number !== slider.valueAsNumber) return;
    const longest = Math.max(...agents.map((agent) => agent.length));
    const column = Math.max(7.5 * longest, (diagram.clientWidth - MARGIN - TIMES - 20) / agents.length);
    const x = (agent) => MARGIN + column * (agent + 0.5);
    const width = MARGIN + column * agents.length + TIMES, height = ROW * messages.length + 6;
    diagram.replaceChildren(
      svg("svg", { width, height: 24, class: "names" },
        ...agents.map((name, agent) => svg("text", { x: x(agent), y: 16, "text-anchor": "middle" }, name)),
        svg("text", { x: width - 4, y: 16, "text-anchor": "end" }, messages.some((message) => message[6]) ? "network" : "")),
      svg("svg", { width, height },
        ...agents.map((_, agent) => svg("path", { class: "lifeline", d: `M${x(agent)} 0V${height}` })),
        ...messages.map((message, row) => arrow(message, row, x, width))));
    if (messages.length) diagram.querySelector(".arrow").dispatchEvent(new Event("click"));
    const cut = messages.length < page.total ? `the first ${messages.length} of ` : "";
    document.getElementById("page-name").textContent = `${page.name}: ${cut}${page.total} messages`;
  }

  slider.addEventListener("input", showPage);
  document.getElementById("previous").addEventListener("click", () => { slider.stepDown(); showPage(); });
  document.getElementById("next").addEventListener("click", () => { slider.stepUp(); showPage(); });
  slider.value = 1;
  showPage();
})();
