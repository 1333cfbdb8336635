// The report. Lengths arrive in millimetres.

const POOR_SIMULATION = 0.25; // residual over signal, both RMS

const data = JSON.parse(byId("data").textContent);
const { time, summary } = data;
const shades = qualityShades(time, data.quality);
const timePlots = [];
const hasValues = (line) => (line.y ?? line.low).some(known);
const difference = (first, second) =>
  first.map((value, i) => (known(value) && known(second[i]) ? value - second[i] : null));

/** The bins as targets.js takes them. */
function makeBins() {
  const metres = (value) => (known(value) ? value / 1000 : null);
  const stateOf = ({ name, quality, ...columns }, row) => {
    const values = Object.entries(columns).map(([key, column]) => [`${key}_m`, metres(column[row])]);
    return { name, quality: quality[row], ...Object.fromEntries(values) };
  };
  const bins = time.map((time_s, row) => {
    return { time_s, quality: data.quality[row], targets: data.targets.map((target) => stateOf(target, row)) };
  });
  for (const span of data.spans) {
    const basis = new Basis(span.basis);
    span.coordinates.forEach((q, i) => Object.assign(bins[span.first + i], { basis, coordinates: q.map(metres) }));
  }
  return bins;
}

const bins = makeBins();
let followed = null,
  range = null;

function zoom(chosen) {
  range = chosen;
  const xRange = range ?? (time.length > 1 ? [time[0] < 1 ? 0 : time[0], time.at(-1)] : undefined);
  for (const [plot, series] of timePlots) plot.draw({ series, shades, xRange });
  byId("targets").hidden = !followed.all.length;
  for (const [axis, plot] of targetPlots) plot.draw({ series: followedSeries(followed.all, bins, axis), xRange });
}

const targetPlots = ["x", "y"].map((axis) => {
  const options = { x: "time (s)", y: axisTitle(axis, summary.geometry), height: 230, leastSpan: 2, onZoom: zoom };
  return [axis, new Plot(byId("targets"), options)];
});

/** All plots against time zoom together. One with nothing to show is left out. */
function timePlot(parent, options, lines) {
  const series = lines.map((line) => ({ x: time, ...line })).filter(hasValues);
  if (series.length)
    timePlots.push([new Plot(parent, { x: "time (s)", height: 170, onZoom: zoom, ...options }), series]);
}

/** A line for each compartment's x and y. */
function perAxis(tracks, line) {
  return tracks.flatMap((track) =>
    ["x", "y"].map((axis) => ({
      name: `${compartmentName(track.label)}, ${axis}`,
      colour: axisColours(track.label)["xy".indexOf(axis)],
      behind: axis === "y" || !track.label,
      ...line(track, axis),
    })),
  );
}

function showSummary() {
  const failed = summary.state === "failed",
    total = Object.values(summary.bins).reduce((a, b) => a + b, 0);
  byId("state").append(element("span", `badge ${failed ? "bad" : "good"}`, summary.state));
  byId("form").append(...formBadge(summary.form));
  const counts = Object.entries(summary.bins)
    .map(([quality, count]) => `${count} ${quality}`)
    .join(", ");
  byId("facts").textContent =
    `${fixed(time.at(-1), 2, " s")} · ${total} bins${total ? ` (${counts})` : ""} · version ${summary.version}`;
  if (summary.gradient_delays) byId("facts").append(` · gradient delays ${delaysText(summary.gradient_delays)}`);
  if (failed)
    byId("warnings").append(
      element("p", "banner bad", `The scan failed, so this result is incomplete. ${summary.error}`),
    );
  byId("warnings").append(...summary.warnings.map((warning) => element("p", "banner warn", warning.text)));
  byId("settings").textContent = data.settings;
}

function showModels() {
  const laws = [...data.laws.models, ...data.laws.systems, data.laws.pde],
    cards = lawCards(data.laws);
  for (const [card, law] of cards) {
    const [latex, python] = data.sources[laws.indexOf(law)] ?? [];
    if (latex)
      card.append(
        element(
          "details",
          "",
          element("summary", "", "LaTeX and Python"),
          element("pre", "", latex),
          element("pre", "", python),
        ),
      );
    byId("models").append(card);
  }
  const none = data.laws.final ? NO_LAW : "No model: the scan ended before one was found.";
  if (!cards.length) byId("models").append(element("p", "muted", none));
  byId("history").hidden =
    data.history.length < 2 || !new CoefficientPlots(byId("history").lastElementChild).draw(data.history);
}

function showMotion() {
  const parent = byId("motion"),
    { tracks, overview } = data;
  const moving = tracks.some((track) => track.label) ? tracks.filter((track) => track.label) : tracks;
  timePlot(
    parent,
    { y: "displacement (mm)", height: 260, leastSpan: 1 },
    perAxis(tracks, (track, axis) => ({ y: track[axis], ...band(track[axis], track[`sigma_${axis}`]) })),
  );
  timePlot(
    parent,
    { y: "coordinate (mm)", height: 260, leastSpan: 1 },
    data.coordinates.map(({ name, values }, index) => ({ name, y: values, colour: seriesColour(index) })),
  );
  timePlot(
    parent,
    { y: "velocity (mm/s)", leastSpan: 5 },
    perAxis(moving, (track, axis) => ({ y: track[`v${axis}`] })),
  );
  timePlot(parent, { y: "acceleration (mm/s²)", leastSpan: 50 }, [
    ...perAxis(moving, (track, axis) => ({ y: track[`a${axis}`] })),
    ...(data.forcing.some(Boolean)
      ? [{ name: "forcing f", y: data.forcing, colour: "--ink", dashed: true, width: 1 }]
      : []),
  ]);
  timePlot(
    parent,
    { y: "live − final (mm)", leastSpan: 0.1 },
    perAxis(moving, (track, axis) => ({ y: difference(track[`live_${axis}`], track[axis]), width: 1 })),
  );
  timePlot(byId("residuals"), { y: "mean square / noise variance", log: true, leastSpan: 0.5, height: 220 }, [
    { name: "about 1 when the data are explained", y: data.misfit, colour: "--series5", width: 1 },
  ]);
  if (!overview) return;
  byId("extent").textContent = `The last ${fixed(time.at(-1) - time[0], 0, " s")}. displacement.csv holds every bin.`;
  const series = perAxis(overview.tracks, (track, axis) => ({
    x: overview.time,
    low: track[axis][0],
    high: track[axis][1],
  }));
  new Plot(byId("overview"), { x: "time (s)", y: "displacement (mm)", leastSpan: 1 }).draw({
    series,
    xRange: [0, time.at(-1)],
  });
}

function showSimulation({ u, simulated, diverged }, model, colour) {
  const parent = byId("simulation"),
    name = modelName(model);
  if (model.status === "unexplained") return;
  if (!simulated)
    return parent.append(
      element("p", "", `No simulation of ${name}: its driving signal or start state is not in the result.`),
    );
  if (diverged)
    parent.append(element("p", "banner bad", `The simulation of ${name} diverges. Do not rely on this equation.`));
  const residual = difference(u, simulated);
  if (!diverged && rms(residual) > POOR_SIMULATION * rms(simulated)) {
    parent.append(element("p", "banner warn", `The simulation of ${name} strays from the measurement.`));
  }
  timePlot(parent, { y: "u (mm)", height: 220 }, [
    { name: `${name}, measured`, y: u, colour, width: 3 },
    { name: "simulated", y: simulated, colour: "--ink", dashed: true, width: 1.3 },
  ]);
  timePlot(parent, { y: "residual (mm)", height: 140, leastSpan: 0.1 }, [
    { name: `measured − simulated, RMS ${fixed(rms(residual), 3, " mm")}`, y: residual, colour, width: 1 },
  ]);
}

function showFits() {
  const portraits = [],
    curves = [];
  data.coupled.forEach(({ name, u, v }, index) => portraits.push({ name, x: u, y: v, colour: seriesColour(index) }));
  data.fits.forEach((entry, index) => {
    const model = data.laws.models[index],
      name = modelName(model);
    const colour = model.coordinate ? seriesColour(index) : axisColours(model.compartment)[0];
    showSimulation(entry, model, colour);
    portraits.push({ name, x: entry.u, y: entry.v, colour, width: 1.2 });
    const line = (points) => ({ x: points.map(([order]) => order), y: points.map(([, misfit]) => misfit), colour });
    const chosen = model.l_curve.filter(([order]) => model.status !== "unexplained" && order === model.terms.length);
    curves.push(
      { ...line(model.l_curve), name, dots: 3 },
      { ...line(chosen), name: "chosen order", colour: "--ink", noLine: true, dots: 5 },
    );
  });
  const draw = (parent, options, lines) =>
    lines.some(hasValues) && new Plot(parent, options).draw({ series: lines.filter(hasValues) });
  draw(byId("phase"), { x: "u (mm)", y: "v (mm/s)", height: 220, leastSpan: 1 }, portraits);
  draw(
    byId("l-curve"),
    { x: "number of terms", y: "misfit of the best candidate", log: true, wholeX: true, height: 220 },
    curves,
  );
  const names = { data: "H, data", motion: "G, motion", dynamics: "R, dynamics" };
  Object.entries(data.convergence ?? {}).forEach(([key, y], index) => {
    const line = { name: names[key], x: y.map((_, i) => i + 1), y, colour: seriesColour(index), dots: 2 };
    draw(byId("convergence").lastElementChild, { x: "iteration", y: names[key][0], log: true, wholeX: true }, [line]);
  });
}

/** Returns the function that draws the present frame. */
function showMovie({ frames, ...grid }) {
  frames.forEach((frame, i) => (frame.mask ||= frames[i - 1].mask));
  const binOf = ({ time_s: shown }) => bins.find((bin) => bin.time_s > shown - 1e-4 && bin.time_s < shown + 0.1);
  const onClick = (point) => followed.add(point, binOf(frames[slider.value]));
  const picture = new Picture(byId("movie"), { onClick }),
    button = element("button");
  const slider = Object.assign(element("input"), {
    type: "range",
    max: frames.length - 1,
    value: frames.length - 1,
    ariaLabel: "Frame",
  });
  const show = () => {
    const frame = frames[slider.value];
    picture.draw({ ...grid, ...frame }, followed.overlay(binOf(frame), summary.geometry, summary.form));
  };
  let timer = null;
  const play = (playing) => {
    clearInterval(timer);
    const step = () => {
      slider.value = (Number(slider.value) + 1) % frames.length;
      show();
    };
    timer = playing
      ? setInterval(step, (1000 * (frames.at(-1).time_s - frames[0].time_s)) / (frames.length - 1))
      : null;
    button.textContent = playing ? "Pause" : "Play";
  };
  button.onclick = () => play(timer === null);
  slider.oninput = () => {
    play(false);
    show();
  };
  if (summary.form === "warp")
    showModes(byId("modes").lastElementChild, bins, { ...grid, ...frames.at(-1) }, summary.geometry);
  if (frames.length < 2) return show;
  byId("movie").append(element("div", "controls", button, slider));
  play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
  return show;
}

showSummary();
showModels();
showMotion();
showFits();
const showFrame = data.movie && showMovie(data.movie);
followed = new Followed(byId("movie"), () => {
  zoom(range);
  showFrame?.();
});
followed.places = summary.geometry?.targets ?? [];
followed.hint.hidden = !data.spans.length;
followed.change([]);
for (const id of ["movie", "modes", "phase", "overview", "motion", "l-curve", "residuals", "convergence"]) {
  byId(id).hidden = !byId(id).querySelector("canvas");
}
byId("simulation").hidden = data.laws.models.every((model) => model.status === "unexplained");
