// Draws on #map until `signal` aborts. Returns a function that shows other UEs.
function networkMap({ stations, colours, view, north, ues, noise, resting }, signal) {
  const INK = "#1c2430", GREY = "#b4bcc6";
  let away = { mvnos: [], inps: [] }, frame = 0;
  const canvas = document.getElementById("map"), pen = canvas.getContext("2d");
  let width, height, scale, centreX, centreY;
  const toX = (x) => width / 2 + (x - centreX) * scale;
  const toY = (y) => height / 2 - (y - centreY) * scale;
  const visible = (point) => Math.abs(toX(point[0]) - width / 2) < width && Math.abs(toY(point[1]) - height / 2) < height;

  function reset() {
    [width, height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const [left, bottom, right, top] = view;
    scale = 0.9 * Math.min(width / (right - left || 1), height / (top - bottom || 1));
    [centreX, centreY] = [(left + right) / 2, (bottom + top) / 2];
    draw();
  }

  function draw() {
    pen.clearRect(0, 0, width, height);
    const shown = ues.filter(visible);
    const size = Math.max(0.7, Math.min(4, 70 / Math.sqrt(shown.length + 1)));
    pen.lineWidth = Math.min(1.2, size / 2);
    pen.globalAlpha = 0.16;
    noise?.rises[frame].forEach((decibels, sbs) => {
      pen.fillStyle = noise.channels[sbs][1];
      pen.beginPath();
      pen.arc(toX(stations[sbs][0]), toY(stations[sbs][1]), size * (decibels && 2 + 7 * decibels / noise.most), 0, 2 * Math.PI);
      pen.fill();
    });
    pen.globalAlpha = 1;
    for (const [x, y, , mvno, sbs, time] of shown) {
      pen.strokeStyle = pen.fillStyle = away.mvnos.includes(mvno) ? GREY : colours[mvno];
      if (time > 0) {
        pen.beginPath();
        pen.moveTo(toX(x), toY(y));
        pen.lineTo(toX(stations[sbs][0]), toY(stations[sbs][1]));
        pen.stroke();
      }
      pen.beginPath();
      pen.arc(toX(x), toY(y), size, 0, 2 * Math.PI);
      if (time > 0) pen.fill(); else pen.stroke();
    }
    const asleep = new Set(resting?.asleep), off = new Set(resting?.off);
    for (const [sbs, [x, y, , inp]] of stations.entries()) {
      if (!visible([x, y])) continue;
      const isAway = away.inps.includes(inp);
      pen.strokeStyle = pen.fillStyle = isAway || off.has(sbs) ? GREY : noise?.channels[sbs][1] ?? INK;
      if (isAway) {
        pen.beginPath();
        pen.arc(toX(x), toY(y), 2.6 * size, 0, 2 * Math.PI);
        pen.stroke();
      }
      pen.beginPath();
      pen.moveTo(toX(x), toY(y) - 1.6 * size);
      pen.lineTo(toX(x) + 1.4 * size, toY(y) + size);
      pen.lineTo(toX(x) - 1.4 * size, toY(y) + size);
      pen.closePath();
      if (asleep.has(sbs)) pen.stroke(); else pen.fill();
    }
    const late = shown.filter((ue) => ue[8]), arm = Math.max(1, Math.min(6, 100 / Math.sqrt(late.length + 1)));
    pen.strokeStyle = "#c1002a";
    pen.lineWidth = arm / 3;
    for (const [x, y] of late) {
      pen.beginPath();
      for (const side of [-arm, arm]) {
        pen.moveTo(toX(x) - arm, toY(y) - side);
        pen.lineTo(toX(x) + arm, toY(y) + side);
      }
      pen.stroke();
    }
    const metres = 10 ** Math.floor(Math.log10(width / 3 / scale));
    pen.fillStyle = INK;
    pen.fillRect(12, height - 12, metres * scale, 2);
    pen.font = "12px system-ui, sans-serif";
    pen.fillText((metres >= 1000 ? `${metres / 1000} km` : `${metres} m`) + (north ? ", north is up" : ""), 12, height - 18);
  }

  function describe(event) {
    let nearest = null, least = 12;
    for (const points of [stations, ues]) {
      for (const point of points) {
        const distance = Math.hypot(toX(point[0]) - event.offsetX, toY(point[1]) - event.offsetY);
        if (distance < least) [nearest, least] = [[points === ues, point], distance];
      }
    }
    if (!nearest) return;
    const [isUe, [, , name, owner, sbs, time, power, megabits, finish]] = nearest;
    const sending = time > 0 ? `sends ${megabits} Mbit to SBS ${stations[sbs][2]} in ${time} ms at ${power} W` : "sends nothing";
    const missing = finish ? `, and misses its deadline: it finishes after ${finish} ms` : "";
    const absent = (isUe ? away.mvnos : away.inps).includes(owner) ? " (absent)" : "";
    const cell = stations.indexOf(nearest[1]);
    const state = resting?.asleep.includes(cell) ? ", asleep" : resting?.off.includes(cell) ? ", switched off" : "";
    const heard = noise && !isUe ? `, on channel ${noise.channels[cell][0]}: its noise has risen by ${noise.rises[frame][cell]} dB` : "";
    document.getElementById("pointed").textContent =
      isUe ? `UE ${name} of MVNO ${owner}${absent} ${sending}${missing}.` : `SBS ${name} of InP ${owner}${absent}${state}${heard}.`;
  }

  let drawing = false;
  function redraw() {
    if (!drawing) requestAnimationFrame(() => { drawing = false; draw(); });
    drawing = true;
  }
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return describe(event);
    centreX -= event.movementX / scale;
    centreY += event.movementY / scale;
    redraw();
  }, { signal });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = event.deltaY < 0 ? 1.25 : 0.8;
    centreX += (event.offsetX - width / 2) / scale * (1 - 1 / factor);
    centreY -= (event.offsetY - height / 2) / scale * (1 - 1 / factor);
    scale *= factor;
    redraw();
  }, { passive: false, signal });
  canvas.addEventListener("dblclick", reset, { signal });
  addEventListener("resize", reset, { signal });

  reset();

  // `away` lists the MVNOs and the InPs to grey out, and `frame` is a row of `noise.rises`.
  // `resting` has the numbers of the SBSs that are asleep, and of those that are off.
  return (newUes, newResting, newAway = away, newFrame = 0) => {
    [ues, resting, away, frame] = [newUes, newResting, newAway, newFrame];
    redraw();
  };
}
