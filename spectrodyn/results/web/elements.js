// Building the page. Text only ever becomes text nodes, so nothing in the data can become markup.

const Z95 = 1.96; // standard deviations in half a 95 % interval
const byId = (id) => document.getElementById(id);
const known = Number.isFinite;
const mm = (metres) => (known(metres) ? 1000 * metres : null);
const seriesColour = (index) => `--series${index % 8}`;
const compartmentName = (label) => (label ? `compartment ${label}` : "static");

function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

/** A node whose style sheet rule reads the given custom property. */
function styled(node, property, value) {
  node.style.setProperty(property, value);
  return node;
}

function table(className, titles, rows) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  return element(
    "div",
    "scroll",
    element("table", className, row("th", titles), ...rows.map((cells) => row("td", cells))),
  );
}

/** Rows of [name, text, tone]. */
function facts(rows) {
  return rows.flatMap(([name, text, tone]) => [element("dt", "", name), element("dd", tone ?? "", text)]);
}

/** Leaves the node alone while `state` is the same, so that its text can be selected. */
function update(node, state, children) {
  const key = JSON.stringify(state);
  if (node.shownState !== key) node.replaceChildren(...children());
  node.shownState = key;
}

function fixed(value, decimals, unit = "") {
  if (!known(value)) return "unknown";
  const text = value.toFixed(decimals);
  return (Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−")) + unit;
}

function rms(values) {
  const present = values.filter(known);
  return Math.sqrt(present.reduce((sum, value) => sum + value * value, 0) / present.length);
}

/** Colours for a compartment's x and y. The first also outlines it in the image. */
function axisColours(label) {
  return label ? [seriesColour(2 * label - 2), seriesColour(2 * label - 1)] : ["--muted", "--edge"];
}

/** The 95 % band of a series. */
function band(values, sigmas) {
  const side = (sign) =>
    values.map((value, i) => (known(value) && known(sigmas[i]) ? value + sign * Z95 * sigmas[i] : null));
  return { low: side(-1), high: side(1) };
}

const QUALITY_SHADES = {
  gap: ["no data", "--muted"],
  suspect: ["suspect", "--bad"],
  unknown: ["no estimate", "--warn"],
};

/** The stretches of time in which the quality is not good. */
function qualityShades(time, quality) {
  const shades = [];
  const half = time.length > 1 ? (time.at(-1) - time[0]) / (time.length - 1) / 2 : 0;
  quality.forEach((kind, i) => {
    if (!Object.hasOwn(QUALITY_SHADES, kind)) return;
    if (kind !== quality[i - 1])
      shades.push({ from: time[i] - half, name: QUALITY_SHADES[kind][0], colour: QUALITY_SHADES[kind][1] });
    shades.at(-1).to = time[i] + half;
  });
  return shades;
}
