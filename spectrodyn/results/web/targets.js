// Targets, the points that the viewer clicks, and the modes of the field.
// A bin here has time_s, quality, a `basis` (a Basis, or none), its `coordinates`, and `targets` as they are published.

const MOST_TRACES = 8; // of targets, and again of clicked points: as many as there are colours
const MODE_PIXELS = 260,
  MODE_ARROWS = 10;
const FORMS = {
  transport: "Compartments that each move as a whole",
  warp: "Tissue that deforms, by fields that are learnt from the scan",
  penalty: "The published method, with fields that are given",
};

function formBadge(form) {
  if (!form) return [];
  return [Object.assign(element("span", "badge quiet", `${form} form`), { title: FORMS[form] ?? "" })];
}

/** Those of a radial scan. */
function delaysText({ xx, yy, xy }) {
  return `xx ${fixed(xx, 2)}, yy ${fixed(yy, 2)}, xy ${fixed(xy, 2)} cycles/FOV`;
}

/** The targets of the scan, then the clicked points. Those are worked out here, and the service never hears of them. */
class Followed {
  constructor(parent, onChange) {
    Object.assign(this, { points: [], places: [], onChange });
    const save = element("button", "", "Save as targets"),
      clear = element("button", "", "Clear");
    save.onclick = () => this.save();
    clear.onclick = () => this.change([]);
    this.buttons = element("div", "controls", save, clear);
    this.hint = element("p", "muted small centred", "Click the image to follow that point.");
    this.buttons.hidden = true;
    parent.append(this.hint, this.buttons);
  }

  /** Follow the tissue that is at `point` in `bin`. */
  add(point, bin) {
    const [x_m, y_m] = bin?.basis ? bin.basis.origin(bin.coordinates, point) : point;
    const taken = new Set([...this.places, ...this.points].map((each) => each.name));
    let number = this.points.at(-1)?.number ?? 1;
    while (taken.has(`point ${number}`)) number++;
    this.change(
      [...this.points, { name: `point ${number}`, number, x_m, y_m, seen: new WeakMap() }].slice(-MOST_TRACES),
    );
  }

  change(points) {
    this.points = points;
    this.buttons.hidden = !points.length;
    this.onChange();
  }

  save() {
    const rows = this.points.map(
      ({ name, x_m, y_m }) => `${name},${(1000 * x_m).toFixed(2)},${(1000 * y_m).toFixed(2)}\n`,
    );
    const href = URL.createObjectURL(new Blob(["name,x_mm,y_mm\n", ...rows], { type: "text/csv" }));
    Object.assign(element("a"), { href, download: "points.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  /** Each with its name, its start, the index of its colour, and stateIn(bin). */
  get all() {
    const published = (place) => ({ ...place, stateIn: (bin) => bin.targets?.find(({ name }) => name === place.name) });
    const clicked = (point) => ({ ...point, clicked: true, stateIn: (bin) => clickedState(point, bin) });
    const all = [...this.places.slice(0, MOST_TRACES).map(published), ...this.points.map(clicked)];
    return all.map((each, index) => ({ ...each, index }));
  }

  /** What a Picture draws over the image of `bin`. */
  overlay(bin, geometry, form) {
    const marks = this.all.flatMap(({ name, index, x_m, y_m, stateIn }) => {
      const state = bin && stateIn(bin);
      if (!known(state?.x_m) || !known(state.y_m)) return [];
      return [{ name, index, at: [x_m + state.x_m, y_m + state.y_m], good: state.quality === "good" }];
    });
    const field = bin?.basis && ((point) => bin.basis.displacement(bin.coordinates, point));
    return { geometry, outlines: form !== "warp", field, marks };
  }
}

function clickedState(point, bin) {
  if (bin.basis && !point.seen.has(bin)) {
    const [x_m, y_m] = bin.basis.displacement(bin.coordinates, [point.x_m, point.y_m]);
    point.seen.set(bin, { x_m, y_m, quality: known(x_m + y_m) ? bin.quality : "unknown" });
  }
  return point.seen.get(bin);
}

/** The line of `states` along an axis, with its 95 % band. */
function axisLine(time, states, axis) {
  const y = states.map((state) => mm(state?.[`${axis}_m`]));
  const sigmas = states.map((state) => mm(state?.[`sigma_${axis}_m`]));
  return { x: time, y, ...band(y, sigmas) };
}

/** A line for each of `followed`, which turns to dots where its value is not good. */
function followedSeries(followed, bins, axis) {
  const time = bins.map((bin) => bin.time_s);
  const series = followed.flatMap(({ name, index, stateIn }) => {
    const states = bins.map(stateIn),
      line = { ...axisLine(time, states, axis), colour: seriesColour(index) };
    const where = (good) => line.y.map((value, i) => ((states[i]?.quality === "good") === good ? value : null));
    return [
      { ...line, name, y: where(true) },
      { x: time, y: where(false), colour: line.colour, noLine: true, dots: 0.7 },
    ];
  });
  const doubtful = series.some((line) => line.noLine && line.y.some(known));
  return doubtful ? [...series, { name: "not good", x: [], y: [], colour: "--muted", noLine: true }] : series;
}

/** An axis' title, with the patient's side that it points to. */
function axisTitle(axis, geometry) {
  const vector = geometry?.orientation?.[`${axis}_axis`];
  if (!vector) return `${axis} (mm)`;
  const main = largestAxis(vector);
  return `${axis} (mm), ${(vector[main] > 0 ? ["left", "posterior", "head"] : ["right", "anterior", "feet"])[main]} +`;
}

/** A small picture of each field of the latest basis, with the RMS of its coordinate over `bins`. */
function showModes(parent, bins, image, geometry) {
  const { basis } = bins.findLast((bin) => bin.basis) ?? {};
  const names = image && basis ? basis.names.slice(0, MOST_TRACES) : [];
  if (parent.shownBasis !== basis || parent.pictures?.length !== names.length) {
    parent.replaceChildren();
    parent.shownBasis = basis;
    parent.pictures = names.map((name, index) => {
      const picture = new Picture(parent, { label: `The field ${name}`, size: MODE_PIXELS });
      const field = (point) => basis.sample(basis.only(index), point);
      picture.drawGrey(image, geometry?.orientation);
      const most = Math.max(...picture.tissuePoints(MODE_ARROWS).map((point) => Math.hypot(...field(point))));
      picture.drawArrows(field, Math.max(...image.fov_m) / MODE_ARROWS / most, MODE_ARROWS);
      return picture;
    });
  }
  parent.pictures.forEach((picture, index) => {
    const values = bins.map((bin) => bin.basis && bin.coordinates[bin.basis.names.indexOf(names[index])]).filter(known);
    const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
    const spread = rms(values.map((value) => value - mean));
    picture.caption.textContent = `${names[index].replaceAll("_", " ")} · ${fixed(mm(spread), 1, " mm")} RMS`;
  });
  return names.length;
}
