// The report. Lengths arrive in millimetres.

const POOR_SIMULATION = 0.25; // residual over signal, both RMS

const data = JSON.parse(byId("data").textContent);
const { time, summary } = data;
const shades = qualityShades(time, data.quality);
const timePlots = [];
const hasValues = (line) => (line.y ?? line.low).some(known);
const difference = (first, second) =>
  first.map((value, i) => (known(value) && known(second[i]) ? value - second[i] : null));

function rms(values) {
  const present = values.filter(known);
  return Math.sqrt(present.reduce((sum, value) => sum + value * value, 0) / present.length);
}

function zoom(range) {
  const xRange = range ?? (time.length > 1 ? [time[0] < 1 ? 0 : time[0], time.at(-1)] : undefined);
  for (const [plot, series] of timePlots) plot.draw({ series, shades, xRange });
}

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
  const counts = Object.entries(summary.bins)
    .map(([quality, count]) => `${count} ${quality}`)
    .join(", ");
  byId("facts").textContent =
    `${fixed(time.at(-1), 2, " s")} · ${total} bins${total ? ` (${counts})` : ""} · version ${summary.version}`;
  if (failed)
    byId("warnings").append(
      element("p", "banner bad", `The scan failed, so this result is incomplete. ${summary.error}`),
    );
  byId("warnings").append(...summary.warnings.map((warning) => element("p", "banner warn", warning.text)));
  byId("settings").textContent = data.settings;
}

function showModels() {
  for (const { model, latex, python } of data.models) {
    const card = modelCard(model);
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
  const none = data.final ? "No model: no motion was found." : "No model: the scan ended before one was found.";
  if (!data.models.length) byId("models").append(element("p", "muted", none));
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

function showSimulation({ model, u, simulated, diverged }, colour) {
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
  data.models.forEach((entry, index) => {
    const { model } = entry,
      name = modelName(model);
    const colour = model.coordinate ? seriesColour(index) : axisColours(model.compartment)[0];
    showSimulation(entry, colour);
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

function showMovie({ frames, ...geometry }) {
  frames.forEach((frame, i) => (frame.mask ||= frames[i - 1].mask));
  const picture = new Picture(byId("movie")),
    button = element("button");
  const slider = Object.assign(element("input"), {
    type: "range",
    max: frames.length - 1,
    value: frames.length - 1,
    ariaLabel: "Frame",
  });
  const show = () => picture.draw({ ...geometry, ...frames[slider.value] });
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
  show();
  if (frames.length < 2) return;
  byId("movie").append(element("div", "controls", button, slider));
  play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
}

showSummary();
showModels();
showMotion();
showFits();
if (data.movie) showMovie(data.movie);
zoom(null);
for (const id of ["movie", "phase", "overview", "motion", "l-curve", "residuals", "convergence"]) {
  byId(id).hidden = !byId(id).querySelector("canvas");
}
byId("simulation").hidden = data.models.every(({ model }) => model.status === "unexplained");
