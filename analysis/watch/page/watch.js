// Asks for the run's state twice a second, and draws it when it has changed.
(() => {
  const POLL_MS = 500, PATIENCE_MS = 5000, NARROWEST = { period: 30, iteration: 10 };
  const byId = (id) => document.getElementById(id);
  const count = (number) => number.toLocaleString("en");
  const scaled = (key, factor) => (point) => Number.isFinite(point[key]) ? point[key] * factor : null;
  const withUnit = (value, unit) => Number.isFinite(value) ? figure(value, 3) + unit : "–";
  let state = null, tag = null, map = null;

  function made(name, className, text = "") {
    return Object.assign(document.createElement(name), { className, textContent: text });
  }

  // Untouched text keeps the reader's selection, and is not read aloud again.
  function setText(element, text) {
    if (element.textContent !== text) element.textContent = text;
  }

  function keys(pairs) {
    return pairs.map(([label, colour]) => {
      const key = made("span", "key", label);
      if (colour) {
        key.prepend(made("i", ""));
        key.firstChild.style.background = colour;
      }
      return key;
    });
  }

  function showState(text, kind) {
    setText(byId("state"), text);
    byId("state").className = kind;
  }

  function showHeader() {
    const isLive = state.points.at(-1)?.live && state.state === "running";
    const kind = { running: "present", "not running": "absent", "ended: agent lost": "absent" }[state.state];
    showState(isLive ? "live" : state.state, kind ?? "");
    document.title = `greenmec: ${state.name}`;
    for (const id of ["name", "about", "note"]) setText(byId(id), state[id]);
    byId("note").className = state.state === "ended: converged" ? "calm" : "";
    document.body.className = state.unit;
  }

  function outcome({ status, age }) {
    const words = status?.replaceAll("_", " ");
    if (!(age > 0)) return words;
    return `held, ${count(age)} period${age === 1 ? "" : "s"} old${status === "not_converged" ? "" : `, ${words}`}`;
  }

  function showTiles() {
    const { points, unit } = state, last = state.result ?? points.at(-1) ?? {};
    const tiles = [
      [unit === "period" ? "Period" : "Iteration", last.at ? count(last.at) : "–", outcome(last)],
      [last.is_cost ? "Cost" : "Phones' energy", withUnit(last.spent, " J"), Number.isFinite(last.network) ? `network: ${withUnit(last.network, " J")}` : state.percentages?.saving],
      ["Proven gap", state.percentages?.gap ?? "–", Number.isFinite(last.bound) ? [state.percentages?.above_base, last.bound_for?.replace(/^the network /, "")].filter(Boolean).join(", ") : ""],
    ];
    const total = Math.round(points.reduce((sum, { missed }) => sum + (missed ?? 0), 0));
    if ("backlog" in last) tiles[2] = ["Backlog", withUnit(scaled("backlog", 1e-6)(last), " Mbit"), `${count(total)} dropped lately`];
    if ("delay_s" in last) tiles.push(["Mean delay", withUnit(last.delay_s, " s"), `95%: ${withUnit(last.p95_s, " s")}`]);
    if (last.is_cost) {
      const note = unit === "period" ? `${count(total)} in the last ${count(points.length)}` : "";
      tiles.push(["Missed deadlines", Number.isFinite(last.missed) ? count(last.missed) : "–", note, last.missed > 0]);
    }
    if (unit === "period") {
      const limit = withUnit(scaled("budget_s", 1e3)(last), " ms"), late = points.filter(isLate).length;
      tiles.push(
        ["Time", withUnit(scaled("time_s", 1e3)(last), " ms"), last.budget_s ? `of ${limit}` : ""],
        [last.live ? "Late periods" : "Over the interval", count(late), `of the last ${count(points.length)}`, late > 0],
      );
    }
    const absent = state.agents.filter(({ kind }) => kind === "absent").map(({ name }) => name);
    tiles.push(["Absent", count(absent.length), absent.join(", ") || `of ${count(state.agents.length)} agents`, absent.length > 0]);
    byId("tiles").replaceChildren(...tiles.map(([title, value, note, isBad]) => {
      const tile = Object.assign(made("section", ""), { title: note ?? "" }); // a long note is cut
      tile.append(made("span", "note", title), made("strong", isBad ? "late" : "", value), made("span", "note", note || "\u00a0"));
      return tile;
    }));
  }

  function showMap() {
    const { network, frame } = state, identity = JSON.stringify(network);
    setText(byId("map-note"), state.map_note);
    byId("drawn").hidden = !network;
    if (!network) return;
    if (map?.identity !== identity) {
      map?.listeners.abort();
      const listeners = new AbortController();
      map = { identity, listeners, show: networkMap({ ...network, ues: [] }, listeners.signal) };
    }
    map.show(frame.ues, frame.resting, frame.away);
    byId("legend").replaceChildren(...keys([
      ...Object.entries(network.colours).map(([mvno, colour]) => [`MVNO ${mvno}`, colour]),
      [frame.resting.off.length ? "absent or switched off" : "absent", "#b4bcc6"], ["▲ SBS"],
      ...(Number.isFinite((state.result ?? state.points.at(-1))?.asleep) ? [["△ asleep"]] : []), ["○ computes locally"],
      ...(frame.ues.some((ue) => ue[8]) ? [["✕ misses its deadline"]] : []),
    ]));
  }

  function showAgents(span) {
    const list = byId("agents"), hasLanes = state.unit === "period";
    while (list.children.length > state.agents.length) list.lastChild.remove();
    while (list.children.length < state.agents.length) {
      list.appendChild(made("div", "agent")).append(made("span", ""), made("canvas", ""), made("span", "chip"));
    }
    state.agents.forEach(({ name, kind, text }, place) => {
      const row = list.children[place], [label, lane, chip] = row.children;
      row.className = `agent ${kind}`;
      setText(label, label.title = name);
      chip.title = text;
      setText(chip, text.split(":")[0]);
      const colourOf = ({ absent, slow }) => absent.includes(name) ? LOOK.absent : slow.includes(name) ? LOOK.slow : LOOK.present;
      if (hasLanes) drawLane(lane, span, state.points, colourOf);
    });
    byId("agents-keys").replaceChildren(...keys(hasLanes ? ["present", "slow", "absent"].map((kind) => [kind, LOOK[kind]]) : []));
  }

  function isLate(point) {
    return point.live ? point.status === "late" : Boolean(point.budget_s) && point.time_s > point.budget_s;
  }

  function showChart(id, title, legend, span, chart) {
    const section = byId(id);
    setText(section.querySelector("h2 > span"), title);
    section.querySelector("small").replaceChildren(...keys(legend));
    drawChart(section.querySelector("canvas"), span, state.points, chart);
  }

  // So that each bar stands below its period, also when the lanes have a scroll bar.
  function laneMargins() {
    const [lane, chart] = ["agents", "time"].map((id) => byId(id).querySelector("canvas")?.getBoundingClientRect());
    return lane && [lane.left - chart.left, chart.right - lane.right];
  }

  function showTimes(span) {
    byId("time").hidden = state.unit !== "period";
    if (byId("time").hidden) return;
    const { live, budget_s: budget } = state.points.at(-1) ?? {};
    const legend = live
      ? [["in time", LOOK.blue], ["closed by the clock", LOOK.slow], ["held", LOOK.held], ["late", LOOK.absent], ["╌ budget"]]
      : [["within the interval", LOOK.blue], ["over it", LOOK.absent], ["╌ interval"]];
    showChart("time", "Time [ms]", legend, span, {
      bars: {
        // A period that passed without a coordinator took no time, and must still be seen.
        value: (point) => 1e3 * (isLate(point) ? Math.max(point.time_s, point.budget_s) : point.time_s ?? NaN),
        colourOf: (point) => isLate(point) ? LOOK.absent : point.age > 0 ? LOOK.held : live && point.status === "not_converged" ? LOOK.slow : LOOK.blue,
      },
      lines: [{ value: scaled("budget_s", 1e3), colour: LOOK.ink, dash: [5, 4] }],
      fromZero: true,
      ceiling: live && budget ? 2e3 * budget : Infinity,
      margins: laneMargins(),
    });
  }

  function showEnergies(span) {
    const has = (key) => state.points.some((point) => Number.isFinite(point[key]));
    const lines = [
      { key: "alone", label: "no offloading", colour: LOOK.grey, dash: [2, 3] },
      { key: "bound", label: "bound", colour: LOOK.orange },
      { key: "spent", colour: LOOK.blue },
    ].filter(({ key }) => has(key)).map((line) => ({ ...line, value: scaled(line.key, 1) }));
    const legend = lines.filter(({ label }) => label).map(({ label, colour }) => [label, colour]);
    const isCost = (state.result ?? state.points.at(-1))?.is_cost;
    showChart("energy", `${isCost ? "Cost" : "Energy"} [J]`, legend, span, { lines });
    const [title, value] = has("backlog") ? ["Backlog [Mbit]", scaled("backlog", 1e-6)]
      : !has("gap") && has("residual_ms") ? ["Residual [ms]", scaled("residual_ms", 1)] : ["Proven gap [%]", scaled("gap", 100)];
    showChart("gap", title, [], span, { lines: [{ value, colour: LOOK.blue }], fromZero: true });
  }

  function show() {
    if (!state) return;
    const first = state.points[0]?.at ?? 1, last = state.points.at(-1)?.at ?? 1;
    const span = [first, Math.max(last, first + NARROWEST[state.unit] - 1)];
    showHeader();
    showTiles();
    showMap();
    showAgents(span);
    showTimes(span);
    showEnergies(span);
  }

  async function changed() {
    try {
      const headers = tag ? { "If-None-Match": tag } : {};
      const reply = await fetch("state.json", { headers, signal: AbortSignal.timeout(PATIENCE_MS) });
      if (reply.status === 304) return false;
      if (!reply.ok) throw new Error(reply.statusText); // a proxy's refusal may be JSON too
      state = await reply.json();
      tag = reply.headers.get("ETag");
      return true;
    } catch {
      tag = null;
      showState("greenmec watch does not answer", "slow");
      return false;
    }
  }

  async function poll() {
    try {
      if (!document.hidden && await changed()) show(); // unasked, the server reads no table
    } finally {
      setTimeout(poll, POLL_MS);
    }
  }

  addEventListener("resize", show);
  poll();
})();
