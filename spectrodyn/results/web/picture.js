// The image, upright and at its true aspect ratio, with the field, the targets and the compartments drawn over it.

const PICTURE_PIXELS = 640;
// The dark theme's colours, as the image is always dark.
const MARKS = ["#ffa040", "#58b4ff", "#35d0a0", "#ec8fdd", "#e3cf4a", "#a5a1ff", "#ff7f98", "#7fcbd8"];
const ARROW_COLOUR = "#7dffea";
const ARROWS_ACROSS = 18,
  ARROW_GAIN = 2, // breathing moves tissue by a few hundredths of the image, which is too little to see
  DARKEST_TISSUE = 25; // of 255: no arrow is drawn on air

/** The image's x and y axes on the screen, each [right, down], so that the slice lies as radiologists show it. */
function uprightAxes(orientation) {
  if (!orientation) return [[1, 0], [0, 1]];
  const across = largestAxis(orientation.normal);
  const right = across === 0 ? [0, 1, 0] : [1, 0, 0],
    down = across === 2 ? [0, 1, 0] : [0, 0, -1];
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  const [x, y] = [orientation.x_axis, orientation.y_axis].map((axis) => [dot(axis, right), dot(axis, down)]);
  const sign = (value) => (value < 0 ? -1 : 1);
  if (Math.abs(x[0] * y[1]) >= Math.abs(x[1] * y[0])) return [[sign(x[0]), 0], [0, sign(y[1])]];
  return [[0, sign(x[1])], [sign(y[0]), 0]];
}

const largestAxis = (vector) => vector.map(Math.abs).indexOf(Math.max(...vector.map(Math.abs)));
const arrowSymbol = ([right, down]) => (right ? (right > 0 ? "→" : "←") : down > 0 ? "↓" : "↑");

class Picture {
  /** `onClick` gets the place of a click: [x, y] in metres from pixel n // 2. */
  constructor(
    parent,
    { label = "Magnitude image with the motion drawn over it", size = PICTURE_PIXELS, onClick } = {},
  ) {
    this.canvas = element("canvas", onClick ? "clickable" : "");
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", label);
    this.caption = element("figcaption");
    this.figure = element("figure", "picture", this.canvas, this.caption);
    Object.assign(this, { size, source: element("canvas"), pen: this.canvas.getContext("2d") });
    parent.append(this.figure);
    this.canvas.onclick = ({ clientX, clientY }) => {
      const box = this.canvas.getBoundingClientRect(),
        zoom = this.canvas.width / box.width;
      const at = this.toCanvas
        ?.inverse()
        .transformPoint({ x: (clientX - box.left) * zoom, y: (clientY - box.top) * zoom });
      if (at) onClick?.([at.x, at.y]);
    };
  }

  /** The grey image alone. `pixels` holds a byte a pixel, in base64. */
  drawGrey({ shape: [rows, columns], fov_m: fov, pixels }, orientation) {
    const { canvas, pen, source } = this,
      image = new ImageData(columns, rows);
    this.grey = bytesOf(pixels);
    new Uint32Array(image.data.buffer).set(Uint32Array.from(this.grey, (level) => 0xff000000 | (level * 0x010101)));
    [source.width, source.height] = [columns, rows];
    source.getContext("2d").putImageData(image, 0, 0);
    const [x, y] = (this.axes = uprightAxes(orientation)),
      zoom = this.size / Math.max(...fov);
    [canvas.width, canvas.height] = (x[0] ? [fov[1], fov[0]] : fov).map((side) => Math.round(zoom * side));
    Object.assign(this, { rows, columns, pixel: [fov[1] / columns, fov[0] / rows] });
    const fromPixels = new DOMMatrix([...x, ...y, canvas.width / 2, canvas.height / 2])
      .scale(zoom * this.pixel[0], zoom * this.pixel[1])
      .translate(-columns / 2, -rows / 2);
    this.fromPixels = fromPixels;
    this.toCanvas = fromPixels
      .translate((columns >> 1) + 0.5, (rows >> 1) + 0.5)
      .scale(1 / this.pixel[0], 1 / this.pixel[1]);
    pen.setTransform(fromPixels);
    pen.drawImage(source, 0, 0);
    pen.resetTransform();
  }

  /** Overlay: geometry, outlines (whether to draw the mask), field(point), and marks of {name, index, at, good}. */
  draw(image, { geometry, outlines = true, field, marks = [] } = {}) {
    const orientation = geometry?.orientation;
    this.drawGrey(image, orientation);
    const keys = outlines ? this.drawOutlines(bytesOf(image.mask)) : [];
    if (field) {
      this.drawArrows(field, ARROW_GAIN, ARROWS_ACROSS);
      keys.push([`motion × ${ARROW_GAIN}`, ARROW_COLOUR]);
    }
    for (const mark of marks) this.drawMark(mark);
    if (orientation) this.drawSides(orientation);
    const [height, width] = image.fov_m.map((side) => fixed(1000 * side, 0));
    const axes = `${width} × ${height} mm, x ${arrowSymbol(this.axes[0])} y ${arrowSymbol(this.axes[1])}`;
    this.caption.replaceChildren(
      ...keys.map(([name, colour]) => styled(element("span", "key", name), "--colour", colour)),
      element("span", "", orientation ? axes : `${axes}, orientation unknown`),
      element("span", "time", fixed(image.time_s, 1, " s")),
    );
  }

  /** Just inside each region's edge, so that neighbouring outlines both show. Returns [name, colour] of each. */
  drawOutlines(labels) {
    const { pen, rows, columns } = this,
      [wide, high] = [columns, rows].map((count) => (3 * count) / this.size);
    const colour = (label) => MARKS[(2 * label - 2) % MARKS.length];
    pen.setTransform(this.fromPixels);
    labels.forEach((label, at) => {
      if (!label) return;
      const x = at % columns,
        y = Math.floor(at / columns);
      pen.fillStyle = colour(label);
      if (labels[at - columns] !== label) pen.fillRect(x, y, 1, high);
      if (labels[at + columns] !== label) pen.fillRect(x, y + 1 - high, 1, high);
      if (!x || labels[at - 1] !== label) pen.fillRect(x, y, wide, 1);
      if (x === columns - 1 || labels[at + 1] !== label) pen.fillRect(x + 1 - wide, y, wide, 1);
    });
    pen.resetTransform();
    const moving = [...new Set(labels)].filter(Boolean).sort((a, b) => a - b);
    return moving.map((label) => [compartmentName(label), colour(label)]);
  }

  /** The points of an even grid that lie in tissue. */
  tissuePoints(across) {
    const { rows, columns, pixel } = this,
      spacing = Math.max(columns * pixel[0], rows * pixel[1]) / across,
      points = [];
    for (let y = spacing / pixel[1] / 2; y < rows; y += spacing / pixel[1])
      for (let x = spacing / pixel[0] / 2; x < columns; x += spacing / pixel[0])
        if (this.grey[Math.floor(y) * columns + Math.floor(x)] >= DARKEST_TISSUE)
          points.push([(x - 0.5 - (columns >> 1)) * pixel[0], (y - 0.5 - (rows >> 1)) * pixel[1]]);
    return points;
  }

  drawArrows(field, gain, across) {
    const { pen } = this;
    pen.beginPath();
    for (const [x, y] of this.tissuePoints(across)) {
      const moved = field([x, y]),
        from = this.toCanvas.transformPoint({ x, y });
      const to = this.toCanvas.transformPoint({ x: x + gain * moved[0], y: y + gain * moved[1] });
      const length = Math.hypot(to.x - from.x, to.y - from.y),
        angle = Math.atan2(to.y - from.y, to.x - from.x);
      if (!(length > 2)) continue;
      pen.moveTo(from.x, from.y);
      pen.lineTo(to.x, to.y);
      for (const side of [-0.5, 0.5]) {
        const head = Math.min(length / 2, 7);
        pen.moveTo(to.x, to.y);
        pen.lineTo(to.x - head * Math.cos(angle + side), to.y - head * Math.sin(angle + side));
      }
    }
    this.strokeWithHalo(ARROW_COLOUR, 1.6);
  }

  /** A ring that is broken while the value is not good. */
  drawMark({ name, index, at: [x, y], good }) {
    const { pen } = this,
      at = this.toCanvas.transformPoint({ x, y }),
      colour = MARKS[index % MARKS.length];
    pen.beginPath();
    pen.arc(at.x, at.y, 10, 0, 2 * Math.PI);
    pen.setLineDash(good ? [] : [4, 5]);
    this.strokeWithHalo(colour, 3.5);
    pen.setLineDash([]);
    this.write(name.length > 16 ? `${name.slice(0, 15)}…` : name, at.x, at.y - 24, colour);
  }

  /** The patient's side at each edge: left or right, anterior or posterior, head or feet. */
  drawSides({ x_axis: x, y_axis: y }) {
    const { width, height } = this.canvas;
    [x, y].forEach((vector, i) => {
      const axis = largestAxis(vector),
        [right, down] = this.axes[i];
      for (const sign of [1, -1]) {
        const letter = (sign * vector[axis] > 0 ? "LPH" : "RAF")[axis];
        this.write(
          letter,
          width / 2 + sign * right * (width / 2 - 14),
          height / 2 + sign * down * (height / 2 - 15),
          "#fff",
        );
      }
    });
  }

  strokeWithHalo(colour, width) {
    Object.assign(this.pen, { lineCap: "round", strokeStyle: "#000a", lineWidth: width + 2.5 }).stroke();
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width }).stroke();
  }

  write(text, x, y, colour) {
    const font = { font: "600 19px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" };
    Object.assign(this.pen, font, { lineJoin: "round", strokeStyle: "#000", lineWidth: 4 }).strokeText(text, x, y);
    Object.assign(this.pen, { fillStyle: colour }).fillText(text, x, y);
  }
}
