// Charts on canvases, which cost a browser far less to redraw than SVG.
const LOOK = {
  blue: "#0072b2", orange: "#d55e00", grey: "#8a94a1", ink: "#1c2430", faint: "#e9edf1",
  present: "#8fd0b9", slow: "#e69f00", absent: "#c1002a", held: "#cc79a7", shade: "#c1002a14",
};

function penFor(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, pen = canvas.getContext("2d");
  const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

function roundStep(span, most) {
  const power = 10 ** Math.floor(Math.log10(span / most));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => span / step <= most + 1e-9);
}

// Short at any size, so that it leaves room for its chart or fits its tile.
function figure(number, digits) {
  const rounded = Number(number.toPrecision(digits)), size = Math.abs(rounded);
  if (size && (size < 1e-4 || size >= 1e7)) return rounded.toExponential().replace("+", "");
  return rounded.toLocaleString("en", { maximumSignificantDigits: digits });
}

// Where each period or iteration begins. Whole pixels leave no seams between neighbours.
function slots([first, last], left, right) {
  return (at) => Math.round(left + (at - first) / (last + 1 - first) * (right - left));
}

function drawLane(canvas, span, points, colourOf) {
  const { pen, width, height } = penFor(canvas), edge = slots(span, 0, width);
  pen.fillStyle = LOOK.faint;
  pen.fillRect(0, 0, width, height);
  for (const point of points) {
    pen.fillStyle = colourOf(point);
    pen.fillRect(edge(point.at), 0, Math.max(1, edge(point.at + 1) - edge(point.at)), height);
  }
}

// A line is { value, colour, dash }, and bars are { value, colourOf }. A null value leaves a gap.
function drawChart(canvas, span, points, { lines, bars, fromZero, ceiling = Infinity, margins = [40, 6] }) {
  const { pen, width, height } = penFor(canvas);
  const right = width - margins[1], top = 6, bottom = height - 17;
  const values = [...lines, ...(bars ? [bars] : [])].flatMap(({ value }) => points.map(value)).filter(Number.isFinite);
  if (!values.length) {
    pen.fillStyle = LOOK.grey;
    pen.textAlign = "center";
    return pen.fillText("No figures", width / 2, height / 2);
  }
  const least = fromZero ? 0 : Math.min(...values), most = Math.min(Math.max(...values), ceiling);
  const step = roundStep(Math.max(most - least, Math.abs(most) * 1e-3) || 1, 4);
  const low = Math.floor(least / step), high = Math.max(Math.ceil(most / step - 1e-9), low + 1);
  const toY = (value) => Math.max(top, bottom - (value / step - low) / (high - low) * (bottom - top));
  const labels = Array.from({ length: high - low + 1 }, (_, place) => figure((low + place) * step, 6));
  const left = Math.max(margins[0], ...labels.map((label) => Math.ceil(pen.measureText(label).width) + 6));
  const edge = slots(span, left, right), toX = (at) => (edge(at) + edge(at + 1)) / 2;

  pen.textAlign = "right";
  for (let tick = low; tick <= high; tick++) {
    const y = Math.round(toY(tick * step));
    pen.fillStyle = LOOK.faint;
    pen.fillRect(left, y, right - left, 1);
    pen.fillStyle = "#566170";
    pen.fillText(labels[tick - low], left - 5, y + 4);
  }
  pen.textAlign = "center";
  const room = Math.max(70, pen.measureText(span[1].toLocaleString("en")).width + 12);
  const stride = Math.max(1, roundStep(span[1] + 1 - span[0], Math.max(1, (right - left) / room)));
  const round = Math.ceil(span[0] / stride) * stride; // a narrow chart may hold no round number
  for (let at = round <= span[1] ? round : span[0]; at <= span[1]; at += stride) {
    const label = at.toLocaleString("en"), half = pen.measureText(label).width / 2;
    if (half < toX(at) && toX(at) + half < width) pen.fillText(label, toX(at), height - 3);
  }

  for (const point of points) {
    const x = edge(point.at), across = Math.max(1, edge(point.at + 1) - x);
    if (point.absent?.length) {
      pen.fillStyle = LOOK.shade;
      pen.fillRect(x, top, edge(point.at + 1) - x, bottom - top);
    }
    if (bars && Number.isFinite(bars.value(point))) {
      const y = Math.min(toY(bars.value(point)), bottom - 1);
      pen.fillStyle = bars.colourOf(point);
      pen.fillRect(x, y, across > 4 ? across - 1 : across, bottom - y);
    }
  }
  for (const { value, colour, dash = [] } of lines) {
    const known = points.map((point) => Number.isFinite(value(point)));
    pen.strokeStyle = pen.fillStyle = colour;
    pen.lineWidth = 1.5;
    pen.lineJoin = "round";
    pen.setLineDash(dash);
    pen.beginPath();
    points.forEach((point, place) => {
      if (!known[place]) return;
      const x = toX(point.at), y = toY(value(point));
      if (known[place - 1]) pen.lineTo(x, y); else pen.moveTo(x, y);
      if (!known[place - 1] && !known[place + 1]) pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    });
    pen.stroke();
  }
}
