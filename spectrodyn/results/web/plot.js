// Line plots on a canvas.

const MARGIN = { left: 62, right: 12, top: 8, bottom: 36 };
const DARK = matchMedia("(prefers-color-scheme: dark)");

/** Round values that divide [low, high] into at most about `count` steps. */
function ticks(low, high, count, whole) {
  const rough = (high - low) / Math.max(count, 4);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10), whole ? 1 : 0);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(Math.floor(high / step + 1e-9) - first + 1, 50);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  return Array.from({ length }, (_, i) => (first + i) * step).map((value) => [value, fixed(value, decimals)]);
}

/** On an axis that holds logarithms: powers of ten, and round values between them if there are few. */
function logTicks(low, high, count) {
  const power = (exponent) => (Math.abs(exponent) < 4 ? String(Number(`1e${exponent}`)) : `10${superscript(exponent)}`);
  if (high - low > 2) return ticks(low, high, count, true).map(([exponent]) => [exponent, power(exponent)]);
  const decades = [0, 1, 2].map((i) => Math.floor(low) + i);
  const values =
    high - low > 0.7
      ? decades.flatMap((exponent) => [1, 2, 5].map((factor) => factor * 10 ** exponent))
      : ticks(10 ** low, 10 ** high, count).map(([value]) => value);
  const text = (value) =>
    value < 1e-3 || value >= 1e5 ? Number(value.toPrecision(4)).toExponential() : String(Number(value.toPrecision(4)));
  return values.map((value) => [Math.log10(value), text(value)]).filter(([at]) => at >= low && at <= high);
}

function superscript(number) {
  return [...String(number)].map((digit) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(digit)]).join("");
}

/** The runs of successive indices that pass `usable`, as [first, last]. */
function runs(length, usable) {
  const found = [];
  for (let i = 0; i < length; i++) {
    if (!usable(i)) continue;
    if (found.at(-1)?.[1] === i - 1) found.at(-1)[1] = i;
    else found.push([i, i]);
  }
  return found;
}

function padded(low, high, leastSpan) {
  if (low > high) return [-1, 1];
  const half = Math.max(0.55 * (high - low), leastSpan / 2, 1e-6 * Math.abs(high)) || 1;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/**
 * Options: x and y (axis titles), height, log (y), wholeX, leastSpan (so that noise does not fill the plot), and
 * onZoom(range or null). A series has x, y, colour, and maybe name, low, high, width, dashed, dots, noLine, behind.
 */
class Plot {
  constructor(parent, options) {
    this.options = { height: 200, leastSpan: 0, ...options };
    this.canvas = styled(element("canvas"), "--height", `${this.options.height}px`);
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", `${options.y} against ${options.x}`);
    this.legend = element("figcaption");
    this.readout = element("output");
    this.figure = element("figure", "plot", this.legend, this.canvas);
    parent.append(this.figure);
    this.content = { series: [] };
    const paint = () => this.paint();
    this.observer = new ResizeObserver(paint);
    this.observer.observe(this.canvas);
    this.ending = new AbortController();
    DARK.addEventListener("change", paint, { signal: this.ending.signal });
    this.followPointer();
  }

  /** Content: series, and maybe shades, xRange, and empty (the text to show when there is nothing to draw). */
  draw(content) {
    this.content = content;
    const keys = new Map();
    for (const line of content.series.filter((each) => each.name)) {
      keys.set(line.name, [line.colour, line.dashed ? "dashed" : line.noLine ? "dotted" : line.y ? "" : "area"]);
    }
    for (const shade of content.shades ?? []) keys.set(shade.name, [shade.colour, "area"]);
    const key = ([name, [colour, kind]]) => styled(element("span", `key ${kind}`, name), "--colour", `var(${colour})`);
    update(this.legend, [...keys], () => [...[...keys].map(key), this.readout]);
    this.paint();
  }

  remove() {
    this.observer.disconnect();
    this.ending.abort();
    this.figure.remove();
  }

  followPointer() {
    const { canvas, options } = this;
    let pressed = null;
    canvas.onpointermove = (event) => {
      if (!this.valueAt) return;
      const [x, y] = this.valueAt(event.offsetX, event.offsetY);
      const point = `${Number(x.toPrecision(5))}, ${Number(y.toPrecision(4))}`;
      this.readout.textContent = pressed === null ? point : `zoom from ${Number(pressed.x.toPrecision(5))} to ${point}`;
    };
    canvas.onpointerleave = () => (this.readout.textContent = "");
    if (!options.onZoom) return;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      pressed = this.valueAt ? { pixel: event.offsetX, x: this.valueAt(event.offsetX, 0)[0] } : null;
    };
    canvas.onpointerup = (event) => {
      if (pressed && Math.abs(event.offsetX - pressed.pixel) > 8) {
        options.onZoom([pressed.x, this.valueAt(event.offsetX, 0)[0]].sort((a, b) => a - b));
      }
      pressed = null;
    };
    canvas.ondblclick = () => options.onZoom(null);
  }

  /** [left, right, bottom, top] around what is in view. Bands widen it only so far, or one wild σ would hide the data. */
  ranges(scaled) {
    const { series, xRange } = this.content;
    const extent = (names) => {
      const box = [Infinity, -Infinity, Infinity, -Infinity];
      for (const line of series)
        for (const name of names)
          line[name]?.forEach((value, i) => {
            const x = line.x[i],
              y = scaled(value);
            if (!known(x) || !known(y) || (xRange && (x < xRange[0] || x > xRange[1]))) return;
            box.splice(0, 4, Math.min(box[0], x), Math.max(box[1], x), Math.min(box[2], y), Math.max(box[3], y));
          });
      return box;
    };
    const lines = extent(["y"]),
      [left, right, low, high] = extent(["y", "low", "high"]);
    if (low > high) return null;
    const reach =
      lines[2] > lines[3] ? Infinity : Math.max(lines[3] - lines[2], this.options.bandReach ?? this.options.leastSpan);
    const yRange =
      reach === Infinity ? [low, high] : [Math.max(low, lines[2] - reach), Math.min(high, lines[3] + reach)];
    return [...(xRange ?? padded(left, right, this.options.leastSpan)), ...padded(...yRange, this.options.leastSpan)];
  }

  paint() {
    const { canvas, content, options } = this;
    const width = canvas.clientWidth,
      height = canvas.clientHeight;
    if (width <= MARGIN.left + MARGIN.right) return;
    [canvas.width, canvas.height] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
    const pen = canvas.getContext("2d"),
      style = getComputedStyle(canvas);
    const colour = (name) => style.getPropertyValue(name);
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, {
      font: "12px system-ui, sans-serif",
      textAlign: "center",
      textBaseline: "middle",
      lineJoin: "round",
    });
    pen.fillStyle = colour("--muted");
    const box = {
      x: MARGIN.left,
      y: MARGIN.top,
      width: width - MARGIN.left - MARGIN.right,
      height: height - MARGIN.top - MARGIN.bottom,
    };
    const scaled = (value) => (!known(value) ? NaN : options.log ? Math.log10(value) : value);
    const ranges = this.ranges(scaled);
    this.valueAt = null;
    if (!ranges) return pen.fillText(content.empty ?? "No data", width / 2, height / 2);
    const [left, right, bottom, top] = ranges;
    const toX = (x) => box.x + ((x - left) / (right - left)) * box.width;
    const toY = (y) => box.y + ((top - y) / (top - bottom)) * box.height;
    this.valueAt = (x, y) => {
      const value = top - ((y - box.y) / box.height) * (top - bottom);
      return [left + ((x - box.x) / box.width) * (right - left), options.log ? 10 ** value : value];
    };
    const xTicks = ticks(left, right, box.width / 60, options.wholeX).map(([x, text]) => [toX(x), text]);
    const yTicks = (options.log ? logTicks : ticks)(bottom, top, box.height / 28).map(([y, text]) => [toY(y), text]);
    paintAxes(pen, colour, box, xTicks, yTicks, options);
    pen.beginPath();
    pen.rect(box.x, box.y, box.width, box.height);
    pen.clip();
    pen.globalAlpha = 0.2;
    for (const shade of content.shades ?? []) {
      pen.fillStyle = colour(shade.colour);
      pen.fillRect(toX(shade.from), box.y, Math.max(toX(shade.to) - toX(shade.from), 1.5), box.height);
    }
    for (const line of [...content.series].sort((a, b) => Boolean(b.behind) - Boolean(a.behind))) {
      pen.fillStyle = pen.strokeStyle = colour(line.colour);
      paintSeries(pen, line, (values, i) => [known(line.x[i]) ? toX(line.x[i]) : NaN, toY(scaled(values[i]))]);
    }
  }
}

function paintAxes(pen, colour, box, xTicks, yTicks, titles) {
  const floor = box.y + box.height;
  pen.fillStyle = colour("--grid");
  for (const [x] of xTicks) pen.fillRect(Math.round(x), box.y, 1, box.height);
  for (const [y] of yTicks) pen.fillRect(box.x, Math.round(y), box.width, 1);
  pen.strokeStyle = colour("--edge");
  pen.strokeRect(box.x + 0.5, box.y + 0.5, box.width, box.height);
  pen.fillStyle = colour("--muted");
  for (const [x, text] of xTicks) pen.fillText(text, x, floor + 12);
  pen.fillText(titles.x, box.x + box.width / 2, floor + 28);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(titles.y, -(box.y + box.height / 2), 8, box.height + MARGIN.top);
  pen.restore();
  pen.textAlign = "right";
  for (const [y, text] of yTicks) pen.fillText(text, box.x - 5, y, MARGIN.left - 21);
}

/** An unknown value breaks the line: nothing is drawn across it. */
function paintSeries(pen, line, point) {
  const usable = (...columns) => runs(line.x.length, (i) => columns.every((values) => point(values, i).every(known)));
  if (line.low) {
    pen.globalAlpha = line.y ? 0.25 : 0.6;
    pen.lineWidth = 1;
    pen.beginPath();
    for (const [first, last] of usable(line.low, line.high)) {
      pen.moveTo(...point(line.low, first));
      for (let i = first; i <= last; i++) pen.lineTo(...point(line.high, i));
      for (let i = last; i >= first; i--) pen.lineTo(...point(line.low, i));
    }
    pen.fill();
    pen.stroke();
  }
  if (!line.y) return;
  pen.globalAlpha = 1;
  pen.lineWidth = line.width ?? 1.6;
  pen.setLineDash(line.dashed ? [5, 4] : []);
  for (const [first, last] of usable(line.y)) {
    pen.beginPath();
    for (let i = first; i <= last; i++) pen.lineTo(...point(line.y, i));
    if (!line.noLine) pen.stroke();
    const radius = line.dots ?? (first === last ? 1.5 : 0);
    for (let i = first; radius && i <= last; i++) {
      pen.beginPath();
      pen.arc(...point(line.y, i), radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
  pen.setLineDash([]);
}
