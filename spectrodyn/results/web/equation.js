// Laws: the equations in MathML, their intervals and status, and their coefficients over time.

const STATUS = {
  stable: ["good", "Successive fits agree on these terms."],
  provisional: ["warn", "Not confirmed yet: the terms may still change."],
  unexplained: ["quiet", "No sparse equation fits this motion, as is usual for breathing. It is still tracked."],
};
const NO_LAW = "No model: no equation of motion was found.";
const BAR_PERCENT = 10; // the error bars' full scale, to either side
const MOST_COEFFICIENT_PLOTS = 12;
const FIELD_TERMS = {
  laplacian_u: ["∇²u", "m² s⁻²"],
  laplacian_v: ["∇²v", "m² s⁻¹"],
  grad_div_u: ["∇(∇·u)", "m² s⁻²"],
  grad_div_v: ["∇(∇·v)", "m² s⁻¹"],
};

function math(tag, ...children) {
  const node = document.createElementNS("http://www.w3.org/1998/Math/MathML", tag);
  node.append(...children);
  return node;
}

const modelName = (model) => (model.coordinate ? `coordinate ${model.coordinate}` : compartmentName(model.compartment));
const termName = ({ name }) =>
  Object.hasOwn(FIELD_TERMS, name) ? FIELD_TERMS[name][0] : name.replace(/\^(\d+)/g, (_, power) => superscript(power));

/** A power of ten that keeps a number short: none for everyday sizes. */
function exponentOf(value) {
  const exponent = value ? Math.floor(Math.log10(Math.abs(value))) : 0;
  return exponent >= 4 || exponent < -2 ? exponent : 0;
}

/** |coefficient| and half its 95 % interval, to the digits that the interval supports. */
function digits(term) {
  const exponent = exponentOf(term.coefficient),
    value = Math.abs(term.coefficient) / 10 ** exponent;
  if (!(term.std > 0)) return { exponent, value: String(Number(value.toPrecision(4))) };
  const half = (Z95 * term.std) / 10 ** exponent;
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(half)), 0), 6);
  return { exponent, value: value.toFixed(decimals), half: half.toFixed(decimals) };
}

/** The factors of a name such as "u1^2 v", as [symbol, number, power]; or null if the term is no such product. */
function productIn(term) {
  const found = term.name.split(" ").map((factor) => /^([uv])(\d*)(?:\^(\d+))?$/.exec(factor));
  if (term.expression || !found.every(Boolean)) return null;
  return found.map(([, symbol, number, power]) => [symbol, number, Number(power ?? 1)]);
}

function variable(symbol, number) {
  return number ? math("msub", math("mi", symbol), math("mn", number)) : math("mi", symbol);
}

function factors(term) {
  const power = ([symbol, number, exponent]) =>
    exponent === 1 ? variable(symbol, number) : math("msup", variable(symbol, number), math("mn", String(exponent)));
  if (productIn(term)) return productIn(term).map(power);
  if (term.name === "1") return [];
  if (term.expression) return [math("mtext", `· (${term.name})`)];
  if (Object.hasOwn(FIELD_TERMS, term.name) || term.name === "f") return [math("mtext", termName(term))];
  return [math("msub", math("mi", "s"), math("mtext", term.name))];
}

/** ü = Σ terms + gain · f, for the coordinate with this number. One <math> a term, so that it wraps between terms. */
function typeset({ terms, equation }, gain, number = "") {
  const sign = (negative, first) => {
    const operator = math("mo", negative ? "−" : "+");
    operator.setAttribute("rspace", first ? "0" : "0.3em");
    return first && !negative ? [] : [operator];
  };
  const parts = terms.map((term, index) => {
    const { exponent, value, half } = digits(term);
    const size = half
      ? [math("mtext", "("), math("mn", value), math("mo", "±"), math("mn", half), math("mtext", ")")]
      : [math("mn", value)];
    const power = exponent ? [math("mo", "×"), math("msup", math("mn", "10"), math("mn", fixed(exponent, 0)))] : [];
    const space = math("mtext", "\u2009");
    return math("math", ...sign(term.coefficient < 0, !index), ...size, ...power, space, ...factors(term));
  });
  const size = Math.abs(gain) === 1 ? [] : [math("mn", `${Number(Math.abs(gain).toPrecision(3))}\u2009`)];
  if (gain) parts.push(math("math", ...sign(gain < 0, !parts.length), ...size, math("mi", "f")));
  if (!parts.length) parts.push(math("math", math("mn", "0")));
  const node = element("div", "equation", math("math", variable("ü", number), math("mo", "=")), ...parts);
  node.title = equation;
  return node;
}

/** Such that the term is in m/s². */
function unitOf(term) {
  if (Object.hasOwn(FIELD_TERMS, term.name)) return FIELD_TERMS[term.name][1];
  if (term.name === "f") return "";
  if (!productIn(term)) return term.name === "1" ? "m s⁻²" : "m s⁻² per unit";
  const degree = (of) => productIn(term).reduce((sum, [symbol, , power]) => sum + (symbol === of ? power : 0), 0);
  const parts = [
    ["m", 1 - degree("u") - degree("v")],
    ["s", degree("v") - 2],
  ].filter(([, power]) => power);
  return parts.map(([unit, power]) => unit + (power === 1 ? "" : superscript(power))).join(" ");
}

function intervalRow(term, tone) {
  const { exponent, value } = digits(term);
  const number = `${term.coefficient < 0 ? "−" : ""}${value}${exponent ? ` × 10${superscript(exponent)}` : ""}`;
  const percent = term.std > 0 ? (100 * Z95 * term.std) / Math.abs(term.coefficient) : NaN;
  if (!known(percent)) return [termName(term), `${number} ${unitOf(term)}`, "unknown", ""];
  const bar = styled(element("span"), "--width", `${Math.min((100 * percent) / BAR_PERCENT, 100)}%`);
  const text = `± ${Number(percent.toPrecision(2))} %`;
  return [termName(term), `${number} ${unitOf(term)}`, text, element("span", `interval ${tone}`, bar)];
}

/** What u stands for, and the range that the law has seen. For a model, or a coordinate of a system. */
function definition(part, name = "u") {
  const field = part.field ?? part.coordinate,
    origin = 1000 * part.origin_m;
  const weights = part.weights ?? (field ? { [field]: 1 } : { x: part.direction[0], y: part.direction[1] });
  const sum = Object.entries(weights).map(([of, weight]) => `${fixed(weight, 2)} ${of}`);
  const offset = `${origin < 0 ? "+" : "−"} ${fixed(Math.abs(origin), 2, " mm")}`;
  const owner = field || name === "u" ? "" : ` of ${compartmentName(part.compartment)}`;
  const range = (pair, unit) => `${fixed(mm(pair[0]), 1)} to ${fixed(mm(pair[1]), 1, unit)}`;
  const seen =
    part.range_seen && `, seen from ${range(part.range_seen.u_m, " mm")} and ${range(part.range_seen.v_m_s, " mm/s")}`;
  return `${name} = ${sum.join(" + ").replaceAll("+ −", "− ")} ${offset}${owner}${seen ?? ""}.`;
}

/** The card of any law. `equations` are [equation, gain of f, the coordinate's number], and `notes` are text. */
function lawCard(name, law, equations, notes, modes = []) {
  const [tone, meaning] = STATUS[law.status];
  const title = element("p", "", element("span", `badge ${tone}`, law.status), ` ${name} `);
  title.append(element("span", "muted small", `· ${meaning}`));
  const card = element("div", "model", title);
  if (law.status === "unexplained") return card;
  const titles = ["term", "coefficient", "95 % interval", `on a scale of ± ${BAR_PERCENT} %`];
  for (const [equation, gain, number] of equations) {
    const rows = equation.terms.map((term) => intervalRow(term, tone));
    card.append(typeset(equation, gain, number), table("numbers", titles, rows));
  }
  const mode = (each) =>
    `${Number(each.frequency_hz.toPrecision(3))} Hz, damping ratio ${fixed(each.damping_ratio, 3)}`;
  card.append(
    ...modes.map((each) => element("p", "mode", `Normal mode: ${mode(each)}`)),
    element("p", "muted small", ["SI units, and v = du/dt.", ...notes].join(" ")),
    ...(law.rivals ?? []).map((rival) => element("p", "banner warn small", `Fits about as well: ${rival}`)),
  );
  return card;
}

/** Whether a system is just this model's coordinate. */
function isAlone({ coordinates: [only, ...others] }, model) {
  if (others.length || only.origin_m !== model.origin_m) return false;
  return only.field ? only.field === model.coordinate : only.compartment === model.compartment;
}

/** [card, law] for the models, then for the systems that are more than a model, then for the PDE. */
function lawCards({ models, systems = [], pde }) {
  const since = (law) => `Fitted from ${fixed(law.since_s, 1, " s")} on.`;
  const ofModel = (model) => {
    const gain = model.forced ? (model.forcing_gain ?? 1) : 0,
      modes = systems.find((system) => isAlone(system, model))?.modes;
    return [lawCard(modelName(model), model, [[model, gain]], [definition(model), since(model)], modes), model];
  };
  const ofSystem = (system) => {
    const owners = system.coordinates.map((each) => each.field ?? compartmentName(each.compartment));
    const equations = system.equations.map((each) => [each, each.forcing_gain, each.coordinate.slice(1)]);
    const notes = [...system.coordinates.map((each) => definition(each, each.name)), since(system)];
    return [lawCard(`system of ${[...new Set(owners)].join(", ")}`, system, equations, notes, system.modes), system];
  };
  const lawless = models.filter((model) => model.coordinate && model.status === "unexplained");
  const cards = [
    ...models.filter((model) => !lawless.includes(model)).map(ofModel),
    ...systems.filter((each) => !models.some((model) => isAlone(each, model))).map(ofSystem),
  ];
  if (lawless.length) cards.push([lawCard(`${lawless.length} of the field's coordinates`, lawless[0]), lawless[0]]);
  if (!pde) return cards;
  const card = lawCard("the whole field", pde, [[pde, 0]], ["u is the displacement at each place."]);
  if (known(pde.wave_speed_m_s) && pde.status !== "unexplained")
    card.lastElementChild.before(element("p", "mode", `Wave speed: ${Number(pde.wave_speed_m_s.toPrecision(3))} m/s`));
  return [...cards, [card, pde]];
}

/** A small plot for each term of the latest models, since their sizes differ by orders of magnitude. */
class CoefficientPlots {
  constructor(parent) {
    this.parent = parent;
    this.plots = new Map();
  }

  /** `history` holds model messages, oldest first. */
  draw(history) {
    const models = history.at(-1)?.models ?? [];
    const wanted = new Map(
      models
        .flatMap((model) =>
          model.terms.map((term) => {
            const name = `${models.length > 1 ? `${modelName(model)}: ` : ""}${termName(term)}`;
            return [`${name} ${exponentOf(term.coefficient)}`, { model, term, name }];
          }),
        )
        .slice(0, MOST_COEFFICIENT_PLOTS),
    );
    for (const [key, plot] of this.plots) {
      if (!wanted.has(key) && this.plots.delete(key)) plot.remove();
    }
    for (const [key, { model, term, name }] of wanted) {
      const exponent = exponentOf(term.coefficient),
        size = Math.abs(term.coefficient) / 10 ** exponent;
      const y = `${exponent ? `10${superscript(exponent)} ` : ""}${unitOf(term)}`;
      if (!this.plots.has(key)) {
        this.plots.set(
          key,
          new Plot(this.parent, { x: "time (s)", y, height: 150, leastSpan: 0.02 * size, bandReach: size }),
        );
      }
      this.parent.append(this.plots.get(key).figure); // in the equation's order
      const past = history.map((update) => update.models.find((each) => modelName(each) === modelName(model)));
      const terms = past.map((each) => each?.terms.find((other) => other.name === term.name));
      const column = (field) => terms.map((each) => (known(each?.[field]) ? each[field] / 10 ** exponent : null));
      const x = history.map((update) => update.time_s),
        values = column("coefficient");
      const colour = axisColours(model.compartment || 1)[0];
      const provisional = values.map((value, i) => (past[i]?.status === "provisional" ? value : null));
      this.plots.get(key).draw({
        xRange: [Math.max(x[0] - 1, 0), x.at(-1) + 0.5],
        series: [
          { name, x, y: values, colour, dots: x.length < 60 ? 2 : 0, ...band(values, column("std")) },
          {
            name: provisional.some(known) ? "provisional" : "",
            x,
            y: provisional,
            colour: "--muted",
            noLine: true,
            dots: 3,
          },
        ],
      });
    }
    return wanted.size;
  }
}
