// One key: its figures, its charts and its lanes.

import { discard, draw } from "./chart.js";
import { byId, fillList } from "./dom.js";
import { NOTHING, count, duration, number } from "./format.js";

const METHODS = { "foa-min": "FOA-Min", gd: "GD", "u-fopc": "U-FOPC", agt: "AGT" };
const MEANS_ACROSS = 40;
const ESTIMATES_SHOWN = 120;
const LANES_SHOWN = 4;

const numbers = (values) => values.filter((value) => value != null);
const has = (values) => values.some((value) => value != null);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const factor = (ratio) => (ratio < 1e3 || ratio >= 1e6 ? number(ratio, 2) : count(+ratio.toPrecision(2)));
const methodName = (key) => METHODS[key.method] ?? key.method;

export function showTracking(stream, key, now, latency) {
  fillList(byId("tiles"), tiles(stream, key, now, latency));
  const specs = charts(stream, key).filter(({ series }) => series.length > 0);
  [...byId("charts").querySelectorAll(".plot")].slice(specs.length).forEach(discard);
  fillList(byId("charts"), specs);
  byId("charts").querySelectorAll(".plot").forEach((host, index) => {
    host.ariaLabel = specs[index].title;
    draw(host, { t: key.trace.t, ...specs[index] });
  });
  showLanes(key);
}

function tiles(stream, key, now, latency) {
  const age = now - key.last_tick;
  const isSilent = age > Math.max(5, 3 * (key.period ?? Infinity));
  const behind = stream.backlog ? `, ${count(stream.backlog)} waiting` : "";
  return [
    key.estimate != null && {
      label: "Estimate",
      value: number(key.estimate, 4),
      note: key.interval?.[0] != null ? key.interval.map((end) => number(end, 4)).join(" to ") : stream.target,
    },
    { label: "Loss", value: number(key.loss), note: `gradient norm ${number(key.grad_norm)}` },
    againstBaseline(key.trace),
    {
      label: "Method",
      value: methodName(key),
      note: key.lane ? `${key.lane} leads` : stream.kind.replace("_", " "),
    },
    {
      label: "Latency",
      value: latency == null ? NOTHING : duration(latency),
      note: `${key.period ? `h = ${duration(key.period)}, ` : ""}${count(stream.misses)} late${behind}`,
      tone: key.period && latency > key.period && "bad",
    },
    {
      label: "Ticks",
      value: count(key.k + 1),
      note: age < 2 ? "the last just now" : `the last ${duration(Math.round(age))} ago`,
      tone: isSilent && "warn",
    },
  ].filter(Boolean);
}

function againstBaseline({ loss, baseline_loss: baseline }) {
  const label = "Against plain GD";
  if (!has(baseline)) return { label, value: NOTHING, note: "needs baseline = true" };
  // The later half only: both start from the same point, and its loss would drown the rest.
  const scored = [...loss.keys()].filter((index) => loss[index] != null && baseline[index] != null);
  const recent = scored.slice(scored.length >> 1);
  const [ours, theirs] = [loss, baseline].map((values) => mean(recent.map((index) => values[index])));
  const [low, high] = [Math.min(ours, theirs), Math.max(ours, theirs)];
  if (low === high || (low > 0 && high < 1.05 * low)) {
    return { label, value: "level", note: "in mean loss" };
  }
  return {
    label,
    value: low > 0 ? `${factor(high / low)}×` : number(high - low),
    note: `${ours < theirs ? "lower" : "higher"} mean loss`,
    tone: ours < theirs ? "good" : "warn",
  };
}

function charts(stream, key) {
  const { trace } = key;
  const isRegression = stream.target !== null;
  // One tick's loss is mostly noise, which on a log axis would hide the level.
  const span = Math.ceil(trace.t.length / MEANS_ACROSS);
  const level = (values) => runningMean(values, span);
  const smoothed = span > 1 ? `; running mean of ${span} points` : "";
  const latest = (values) => values.slice(-ESTIMATES_SHOWN);
  // A negative loss carries a moving constant that dwarfs the difference between two methods.
  const isOffset = trace.baseline_loss.some((loss) => loss < 0);
  const saved = trace.baseline_loss.map((loss, index) => (loss == null ? null : loss - trace.loss[index]));
  const lines = (...series) => series.filter(({ values }) => has(values));
  const interval = lines(
    { label: "interval high", values: latest(trace.high), colour: 0, faint: true },
    { label: "low", values: latest(trace.low), colour: 0, faint: true },
  );
  const estimate = lines(
    { label: "target", values: latest(trace.target), colour: 1, dots: true },
    { label: "estimate", values: latest(trace.estimate), colour: 0 },
  );
  return [
    {
      title: "Estimate against target",
      caption: `The latest rows, each estimated before its ${stream.target ?? "rating"} is seen`,
      t: latest(trace.t),
      series: [...estimate, ...interval],
      band: interval.length === 2 ? [estimate.length + 1, estimate.length + 2] : undefined,
    },
    {
      title: has(trace.baseline_loss) ? "Loss against plain GD" : "Loss",
      caption: `${isOffset ? "Above zero, prediction pays" : "Each prediction, scored on the next frame"}${smoothed}`,
      log: !isOffset,
      series: isOffset
        ? lines({ label: `plain GD − ${methodName(key)}`, values: level(saved), colour: 0 })
        : lines(
            { label: "plain GD", values: level(trace.baseline_loss), colour: 1 },
            { label: methodName(key), values: level(trace.loss), colour: 0 },
          ),
    },
    {
      title: "Gradient norm",
      caption: `${has(trace.stationarity) ? "Stationarity is zero" : "Zero"} at the optimum${smoothed}`,
      log: true,
      series: lines(
        { label: "gradient norm", values: level(trace.grad_norm), colour: 2 },
        { label: "stationarity", values: level(trace.stationarity), colour: 4 },
        { label: "Frank-Wolfe gap", values: level(trace.gap), colour: 3 },
      ),
    },
    {
      title: isRegression ? "Coefficients over time" : "x over time",
      caption: isRegression ? "The model, in the sensors' own units" : "The predicted optimum, up to its first ten coordinates",
      series: trace.x.map(([label, values], colour) => ({ label, values, colour })),
    },
  ];
}

function runningMean(values, span) {
  return values.map((value, end) =>
    value == null || end + 1 < span ? null : mean(numbers(values.slice(end + 1 - span, end + 1))),
  );
}

function showLanes(key) {
  const lanes = numbers(key.trace.lane);
  const leads = new Map();
  for (const lane of lanes) leads.set(lane, (leads.get(lane) ?? 0) + 1);
  const rows = [...leads].sort(([, a], [, b]) => b - a).slice(0, LANES_SHOWN).map(([name, led]) => ({
    name,
    share: `${Math.round((100 * led) / lanes.length)}%`,
    tone: name === key.lane && "good",
  }));
  byId("lanes").hidden = rows.length === 0;
  fillList(byId("lane-shares"), rows, (node, { share }) => (node.querySelector("i").style.width = share));
}
