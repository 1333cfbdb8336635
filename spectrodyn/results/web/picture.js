// The image, at its true aspect ratio, with each moving compartment outlined.

const PICTURE_PIXELS = 640;
const OUTLINES = ["#ffa040", "#35d0a0", "#e3cf4a", "#ff7f98"]; // the dark theme's colours, as the image is always dark
const bytesOf = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));

class Picture {
  constructor(parent) {
    this.canvas = element("canvas");
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", "Magnitude image with the compartments outlined");
    this.caption = element("figcaption");
    this.figure = element("figure", "picture", this.canvas, this.caption);
    this.source = element("canvas");
    parent.append(this.figure);
  }

  /** `pixels` and `mask` hold a byte a pixel, in base64. */
  draw({ shape: [rows, columns], fov_m: fov, time_s: time, pixels, mask }) {
    const grey = bytesOf(pixels),
      labels = bytesOf(mask),
      image = new ImageData(columns, rows);
    new Uint32Array(image.data.buffer).set(Uint32Array.from(grey, (level) => 0xff000000 | (level * 0x010101)));
    [this.source.width, this.source.height] = [columns, rows];
    this.source.getContext("2d").putImageData(image, 0, 0);
    const [height, width] = fov.map((side) => Math.round((PICTURE_PIXELS * side) / Math.max(...fov)));
    [this.canvas.width, this.canvas.height] = [width, height];
    const pen = this.canvas.getContext("2d");
    pen.drawImage(this.source, 0, 0, width, height);
    const moving = [...new Set(labels)].filter(Boolean).sort((a, b) => a - b);
    const colour = (label) => OUTLINES[(label - 1) % OUTLINES.length];
    for (const label of moving) {
      pen.fillStyle = colour(label);
      outline(
        pen,
        (y, x) => y >= 0 && y < rows && x >= 0 && x < columns && labels[y * columns + x] === label,
        rows,
        columns,
      );
    }
    const size = `${fixed(1000 * fov[1], 0)} × ${fixed(1000 * fov[0], 0)} mm, x → y ↓`;
    this.caption.replaceChildren(
      ...moving.map((label) => styled(element("span", "key", compartmentName(label)), "--colour", colour(label))),
      element("span", "", size),
      element("span", "time", fixed(time, 1, " s")),
    );
  }
}

/** Just inside the region's edge, so that neighbouring outlines both show. */
function outline(pen, inside, rows, columns) {
  const height = pen.canvas.height / rows,
    width = pen.canvas.width / columns,
    line = 3;
  for (let y = 0; y < rows; y++)
    for (let x = 0; x < columns; x++) {
      if (!inside(y, x)) continue;
      if (!inside(y - 1, x)) pen.fillRect(x * width, y * height, width, line);
      if (!inside(y + 1, x)) pen.fillRect(x * width, (y + 1) * height - line, width, line);
      if (!inside(y, x - 1)) pen.fillRect(x * width, y * height, line, height);
      if (!inside(y, x + 1)) pen.fillRect((x + 1) * width - line, y * height, line, height);
    }
}
