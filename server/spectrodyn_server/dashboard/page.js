// The dashboard. It asks for an update, draws it, and only then asks again, so a slow browser just gets larger batches.

const WINDOW_S = 12; // of displacement on show
const STALE_S = 3; // a publisher sends its status every second
const BUSY_POLL_MS = 60,
  CALM_POLL_MS = 300,
  PATIENCE_MS = 3000;
const LAGGING_S = 0.25;
const KEPT_MODELS = 600,
  KEPT_BASES = 8;
const QUALITY_ORDER = ["good", "gap", "suspect", "unknown"];

const noScan = (id) => ({ id, bins: [], bases: new Map(), models: [], status: null, image: null });
const stateOf = (bin, label) => bin.compartments.find((state) => state.label === label);
const worstQuality = (bin) =>
  QUALITY_ORDER[Math.max(0, ...bin.compartments.map((state) => QUALITY_ORDER.indexOf(state.quality)))];

let scan = noScan(null);
let link = { reachable: true, after: "", silence: null, lost: 0, problem: null };

const displacementPlot = new Plot(byId("displacement"), {
  x: "time (s)",
  y: "displacement (mm)",
  height: 260,
  leastSpan: 2,
});
const phasePlot = new Plot(byId("phase"), { x: "u (mm)", y: "v (mm/s)", height: 215, leastSpan: 2 });
const coefficientPlots = new CoefficientPlots(byId("history").lastElementChild);
const targetPlots = Object.fromEntries(
  ["x", "y"].map((axis) => [axis, new Plot(byId("targets"), { x: "time (s)", y: axis, height: 185, leastSpan: 2 })]),
);
const picture = new Picture(byId("image"), { onClick: (point) => followed.add(point, binOfImage()) });
const followed = new Followed(byId("image"), () => {
  drawn = {};
  show();
});
const binOfImage = () => scan.bins.findLast((bin) => bin.bin <= scan.image.bin);

function applyUpdate(update) {
  if (update.fresh || update.scan_id !== scan.id) scan = noScan(update.scan_id);
  link = {
    reachable: true,
    after: `${update.run}-${update.cursor}`,
    silence: update.silence_s,
    lost: update.lost,
    problem: update.problem,
  };
  const arrived = update.basis.map((basis) => [basis.id, new Basis(basis)]);
  const bases = new Map([...scan.bases, ...arrived]);
  const bins = scan.bins.concat(update.displacement);
  for (const bin of bins) {
    bin.basis ??= bases.get(bin.basis_id);
    bin.quality ??= worstQuality(bin);
  }
  scan.bases = new Map([...bases].slice(-KEPT_BASES));
  scan.bins = bins.filter((bin) => bin.time_s >= bins.at(-1).time_s - WINDOW_S);
  scan.models = scan.models.concat(update.model).slice(-KEPT_MODELS);
  scan.status = update.status.at(-1) ?? scan.status;
  followed.places = scan.status?.geometry?.targets ?? [];
  if (update.image.length) scan.image = { ...update.image.at(-1), pixels: update.pixels };
}

/** [name, tone, explanation, whether what is on show is out of date]. */
function condition() {
  const { status, bins } = scan,
    silent = link.silence > STALE_S;
  if (!link.reachable)
    return [
      "disconnected",
      "bad",
      "The dashboard's server does not answer. Reconnecting. Nothing below is live.",
      true,
    ];
  if (link.problem) return ["unreadable", "bad", `The publisher's messages cannot be read: ${link.problem}`, true];
  if (link.silence === null)
    return ["waiting", "quiet", "No publisher heard yet. Is spectrodyn serve running on this endpoint?", true];
  if (status?.state === "failed") return ["failed", "bad", `The scan failed. ${status.error ?? ""}`, true];
  if (status?.state === "finished")
    return ["finished", "calm", silent ? "The publisher has gone. This is its last scan." : "", false];
  if (silent) return ["stale", "warn", `No message for ${fixed(link.silence, 0, " s")}. Nothing below is live.`, true];
  if (status?.state === "idle") return ["idle", "quiet", "Waiting for a scan.", true];
  if (!bins.length) return ["starting", "calm", "Collecting the first sampling cycles.", false];
  const pause = status ? status.published_at - bins.at(-1).published_at : 0;
  if (pause > STALE_S / 2)
    return ["stale", "warn", `No readouts for ${fixed(pause, 0, " s")}. Nothing below is live.`, true];
  if (status?.lag_s > LAGGING_S)
    return ["lagging", "warn", `The estimates are ${fixed(status.lag_s, 1, " s")} behind the scanner.`, false];
  return ["tracking", "good", "", false];
}

function showCondition([name, tone, explanation, outdated]) {
  const { status, bins } = scan,
    time = bins.at(-1)?.time_s ?? status?.time_s;
  update(byId("state"), name, () => [name]);
  byId("state").className = `badge ${tone}`;
  update(byId("banner"), explanation, () => [explanation]);
  Object.assign(byId("banner"), { className: `banner ${tone}`, hidden: !explanation });
  byId("panels").classList.toggle("outdated", outdated);
  byId("scan").textContent =
    scan.id === null ? "" : `scan ${scan.id}${known(time) ? ` · ${fixed(time, 1, " s")}` : ""}`;
  update(byId("form"), [status?.form], () => formBadge(status?.form));
  document.title = `${name} · spectrodyn`;
  const warnings = status?.warnings ?? [];
  update(byId("warnings"), warnings, () => warnings.map((warning) => element("p", "banner warn", warning.text)));
}

/** The labels of the latest bin, without the static one unless it is alone. */
function shownLabels() {
  const labels = scan.bins.at(-1)?.compartments.map((state) => state.label) ?? [];
  return labels.some(Boolean) ? labels.filter(Boolean) : labels;
}

/** The bins, with an empty one wherever messages were lost, so that no line is drawn across the loss. */
function withBreaks(bins) {
  return bins.flatMap((bin, i) =>
    i && bin.bin > bins[i - 1].bin + 1 ? [{ time_s: bin.time_s, compartments: [] }, bin] : [bin],
  );
}

/** The dashed continuation of a state's line. */
function forecastSeries(now, state, axis, colour) {
  if (!state?.forecast?.length) return [];
  const time = [now, ...state.forecast.map((each) => now + each.horizon_s)];
  return [{ colour, dashed: true, dots: 2.5, ...axisLine(time, [state, ...state.forecast], axis) }];
}

/** Targets and clicked points get a plot for each axis. The compartments share one, unless tissue deforms. */
function showDisplacement(live) {
  const bins = withBreaks(scan.bins),
    time = bins.map((bin) => bin.time_s),
    [now, latest] = [time.at(-1), bins.at(-1)],
    all = followed.all;
  const draw = (plot, series, shades) => {
    const ahead = Math.max(0, ...series.filter((line) => line.dashed).map((line) => line.x.at(-1) - now)),
      end = Math.max(now, WINDOW_S);
    const forecast = ahead ? [{ name: "forecast", colour: "--calm", from: now, to: now + ahead }] : [];
    const xRange = [end - WINDOW_S, end + ahead + 0.1];
    plot.draw({ series, shades: [...shades, ...forecast], xRange, empty: "No displacement yet" });
  };
  byId("targets").hidden = !all.length;
  byId("displacement").hidden = all.length > 0 && scan.status?.form === "warp";
  for (const [axis, plot] of Object.entries(targetPlots)) {
    const ahead = live
      ? all.flatMap((each) => forecastSeries(now, each.stateIn(latest), axis, seriesColour(each.index)))
      : [];
    plot.options.y = axisTitle(axis, scan.status?.geometry);
    draw(plot, [...followedSeries(all, bins, axis), ...ahead], []);
  }
  const series = shownLabels().flatMap((label) =>
    ["x", "y"].flatMap((axis, index) => {
      const states = bins.map((bin) => stateOf(bin, label)),
        colour = axisColours(label)[index];
      const line = {
        name: `${compartmentName(label)}, ${axis}`,
        colour,
        behind: index,
        ...axisLine(time, states, axis),
      };
      return [line, ...(live ? forecastSeries(now, states.at(-1), axis, colour) : [])];
    }),
  );
  draw(displacementPlot, series, qualityShades(time, bins.map(worstQuality)));
  const compartments = byId("displacement").hidden ? [] : (latest?.compartments ?? []);
  const rows = [
    ...all.flatMap((each) => valueRows(each.name, latest && each.stateIn(latest), false)),
    ...compartments.flatMap((state) => valueRows(compartmentName(state.label), state, live && state.label)),
  ];
  byId("now").replaceChildren(...(rows.length ? [table("numbers steady", ["", "x (mm)", "y (mm)", ""], rows)] : []));
}

/** A state's row of figures, and maybe one for its furthest forecast. */
function valueRows(name, state, withForecast) {
  if (!state) return [];
  const value = (point, axis) => {
    const sigma = mm(point[`sigma_${axis}_m`]);
    return fixed(mm(point[`${axis}_m`]), 2) + (known(sigma) ? ` ± ${fixed(Z95 * sigma, 2)}` : "");
  };
  const row = (title, point, note) => [title, value(point, "x"), value(point, "y"), note];
  const quality = element("span", state.quality === "good" ? "" : "badge warn", state.quality);
  const last = withForecast ? state.forecast.at(-1) : null;
  const source = last?.source === "model" ? "forecast from the equation" : "linear predictor: no trusted equation";
  return [
    row(name, state, quality),
    ...(last ? [row(`\u2003in ${fixed(1000 * last.horizon_s, 0)} ms`, last, source)] : []),
  ];
}

/** The axis along which the points spread most. */
function principalDirection(states) {
  const points = states.filter((state) => known(state?.x_m) && known(state.y_m));
  const mean = (pick) => points.reduce((sum, state) => sum + pick(state), 0) / points.length;
  const x = mean((state) => state.x_m),
    y = mean((state) => state.y_m);
  const across = mean((state) => 2 * (state.x_m - x) * (state.y_m - y));
  const angle =
    Math.atan2(
      across,
      mean((state) => (state.x_m - x) ** 2 - (state.y_m - y) ** 2),
    ) / 2;
  return angle < -Math.PI / 4 ? [-Math.cos(angle), -Math.sin(angle)] : [Math.cos(angle), Math.sin(angle)];
}

function showPhase() {
  const series = shownLabels().flatMap((label) => {
    const states = withBreaks(scan.bins).map((bin) => stateOf(bin, label)),
      colour = axisColours(label)[0];
    const model = scan.models.at(-1)?.models.find((each) => each.compartment === label && !each.coordinate);
    const direction = model?.direction ?? principalDirection(states);
    const along = (x, y) => (known(x) && known(y) ? mm(direction[0] * x + direction[1] * y) : NaN);
    const x = states.map((state) => along(state?.x_m, state?.y_m) - mm(model?.origin_m ?? 0));
    const y = states.map((state) => along(state?.vx_m_s, state?.vy_m_s));
    return [
      { name: compartmentName(label), x, y, colour, width: 1 },
      { x: x.slice(-1), y: y.slice(-1), colour: "--ink", dots: 4 },
    ];
  });
  phasePlot.draw({ series, empty: "No displacement yet" });
}

function showModels() {
  const latest = scan.models.at(-1);
  update(byId("models"), [scan.id, latest], () => {
    byId("history").querySelector("p").hidden = coefficientPlots.draw(scan.models) > 0;
    const cards = latest ? lawCards(latest).map(([card]) => card) : [];
    return cards.length ? cards : [element("p", "muted", latest?.final ? NO_LAW : "No model yet.")];
  });
}

function showHealth() {
  const { status, bins } = scan;
  const good = bins.filter((bin) => worstQuality(bin) === "good").length / bins.length;
  const count = (name, value) => [name, fixed(value, 0), value ? "warn" : ""];
  const rows = !status
    ? [["status", "unknown"]]
    : [
        ["lag", fixed(mm(status.lag_s), 0, " ms"), status.lag_s > LAGGING_S ? "bad" : ""],
        [`good bins, last ${WINDOW_S} s`, fixed(Math.floor(100 * good), 0, " %"), good < 0.9 ? "warn" : ""],
        ["readouts, bins", `${status.readouts}, ${status.bins}`],
        count("bins without data", status.gap_bins),
        count("suspect bins", status.suspect_bins),
        count("messages lost", link.lost),
        ["work shed", status.shedding.join(", ") || "none", status.shedding.length ? "bad" : ""],
        ["recording", status.recording, status.recording === "failed" ? "bad" : ""],
        ...(status.gradient_delays ? [["gradient delays", delaysText(status.gradient_delays)]] : []),
      ];
  update(byId("health"), rows, () => facts(rows));
}

let drawn = {};

function show() {
  const now = condition(),
    live = ["tracking", "lagging"].includes(now[0]);
  showCondition(now);
  showHealth();
  showModels();
  const latest = { bin: scan.bins.at(-1), model: scan.models.at(-1), image: scan.image, live, form: scan.status?.form };
  const { form, geometry } = scan.status ?? {};
  if (["bin", "model", "live", "form"].some((key) => latest[key] !== drawn[key])) {
    showDisplacement(live);
    showPhase();
    byId("modes").hidden =
      form !== "warp" || !showModes(byId("modes").lastElementChild, scan.bins, scan.image, geometry);
    byId("phase").hidden = byId("history").hidden = form === "warp";
    byId("laws").classList.toggle("most", byId("modes").hidden);
  }
  if (scan.image && (scan.image !== drawn.image || form !== drawn.form))
    picture.draw(scan.image, followed.overlay(binOfImage(), geometry, form));
  picture.figure.hidden = followed.hint.hidden = !scan.image;
  byId("image").querySelector("p").hidden = Boolean(scan.image);
  drawn = latest;
}

async function poll() {
  try {
    const response = await fetch(`feed?after=${link.after}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    applyUpdate(await response.json());
  } catch {
    link.reachable = false;
  }
  const busy = link.reachable && !document.hidden && ["starting", "tracking"].includes(scan.status?.state);
  setTimeout(poll, busy ? BUSY_POLL_MS : CALM_POLL_MS);
  show();
}

poll();
