// Models: the equation in MathML, its intervals and status, and its coefficients over time.

const STATUS = {
  stable: ["good", "Successive fits agree on these terms."],
  provisional: ["warn", "Not confirmed yet: the terms may still change."],
  unexplained: ["bad", "No sparse equation fits this motion. It is still tracked."],
};
const BAR_PERCENT = 10; // the error bars' full scale, to either side
const MOST_COEFFICIENT_PLOTS = 12;

function math(tag, ...children) {
  const node = document.createElementNS("http://www.w3.org/1998/Math/MathML", tag);
  node.append(...children);
  return node;
}

const modelName = (model) => (model.coordinate ? `coordinate ${model.coordinate}` : compartmentName(model.compartment));
const termName = (term) => term.name.replace(/\^(\d+)/g, (_, power) => superscript(power));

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

function factors(term) {
  if (!term.powers.some(Boolean)) return [math("msub", math("mi", "s"), math("mtext", term.name))];
  return ["u", "v"].flatMap((symbol, i) => {
    const power = term.powers[i];
    return power
      ? [power === 1 ? math("mi", symbol) : math("msup", math("mi", symbol), math("mn", String(power)))]
      : [];
  });
}

/** One <math> a term, so that a long equation wraps between terms. */
function typeset(model) {
  const sign = (negative, first) => {
    const operator = math("mo", negative ? "−" : "+");
    operator.setAttribute("rspace", first ? "0" : "0.3em");
    return first && !negative ? [] : [operator];
  };
  const terms = model.terms.map((term, index) => {
    const { exponent, value, half } = digits(term);
    const number = half
      ? [math("mtext", "("), math("mn", value), math("mo", "±"), math("mn", half), math("mtext", ")")]
      : [math("mn", value)];
    const power = exponent ? [math("mo", "×"), math("msup", math("mn", "10"), math("mn", fixed(exponent, 0)))] : [];
    return math(
      "math",
      ...sign(term.coefficient < 0, !index),
      ...number,
      ...power,
      math("mtext", "\u2009"),
      ...factors(term),
    );
  });
  if (model.forced) terms.push(math("math", ...sign(false, !terms.length), math("mi", "f")));
  if (!terms.length) terms.push(math("math", math("mn", "0")));
  const node = element("div", "equation", math("math", math("mi", "ü"), math("mo", "=")), ...terms);
  node.title = model.equation;
  return node;
}

/** Such that coefficient · uⁱvʲ is in m/s². */
function unitOf(term) {
  const [i, j] = term.powers;
  if (!i && !j) return "m s⁻² per unit";
  const parts = [
    ["m", 1 - i - j],
    ["s", j - 2],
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

function modelCard(model) {
  const [tone, meaning] = STATUS[model.status];
  const title = element("p", "", element("span", `badge ${tone}`, model.status), ` ${modelName(model)} `);
  title.append(element("span", "muted small", `· ${meaning}`));
  const card = element("div", "model", title);
  if (model.status === "unexplained") return card;
  const [x, y] = model.direction,
    origin = 1000 * model.origin_m;
  const along = model.coordinate
    ? "q"
    : `${fixed(x, 2)} x ${fixed(y, 2).startsWith("−") ? "−" : "+"} ${fixed(Math.abs(y), 2)} y`;
  const offset = `${origin < 0 ? "+" : "−"} ${fixed(Math.abs(origin), 2, " mm")}`;
  const titles = ["term", "coefficient", "95 % interval", `on a scale of ± ${BAR_PERCENT} %`];
  card.append(
    typeset(model),
    table(
      "numbers",
      titles,
      model.terms.map((term) => intervalRow(term, tone)),
    ),
    element(
      "p",
      "muted small",
      `SI units. u = ${along} ${offset}, v = du/dt. Fitted from ${fixed(model.since_s, 1, " s")} on.`,
    ),
    ...model.rivals.map((rival) => element("p", "banner warn small", `Fits about as well: ${rival}`)),
  );
  return card;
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
