// A time chart on uPlot. `spec` is {t, series, log, band, now, marks, byEntry}.
// What lies after `now` is shaded, and so is each [from, to] of `marks`, in red.
// A series is {label, values, colour}, and may have its own `t`, and the switches of `line` below.

import { brief, dateAndTime, number, timeMark } from "./format.js";

const HEIGHT = 216;
const FONT = "11px Inter, system-ui, sans-serif";
const FEW_POINTS = 40;
const DECADE_STEPS = [1, 2, 3, 4, 5, 10, 20, 50, 100, 200];
const WHOLE_STEPS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000];
const darkMode = matchMedia("(prefers-color-scheme: dark)");
const charts = new WeakMap();

const css = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const isDate = (t) => t > 1e8 && t < 1e11;

export function draw(host, spec) {
  const present = spec.series.flatMap(({ values }) => values).filter((value) => value != null);
  const log = Boolean(spec.log) && present.every((v) => v >= 0) && present.some((v) => v > 0);
  const dates = !spec.byEntry && isDate(spec.t[0]) && isDate(spec.t.at(-1));
  // Logarithms are taken here: a loss can span more decades than uPlot's own log scale marks.
  const scaled = (values) => (log ? values.map((v) => (v > 0 ? Math.log10(v) : null)) : values);
  const data = spec.series.every(({ t }) => (t ?? spec.t) === spec.t)
    ? [spec.t, ...spec.series.map(({ values }) => scaled(values))]
    : uPlot.join(spec.series.map(({ t, values }) => [t ?? spec.t, scaled(values)]));
  const styles = spec.series.map(({ t, values, ...style }) => style);
  const shape = JSON.stringify([styles, log, dates, spec.byEntry, darkMode.matches]);

  let chart = charts.get(host);
  if (chart === undefined) {
    charts.set(host, (chart = {}));
    new ResizeObserver(() => chart.plot.setSize(size(host))).observe(host);
  }
  chart.spec = spec;
  if (chart.shape === shape) return chart.plot.setData(data);
  chart.plot?.destroy();
  chart.shape = shape;
  chart.plot = new uPlot(options(host, spec, log, dates), data, host);
}

/** Frees the chart in a host that is about to leave the page. */
export const discard = (host) => charts.get(host)?.plot.destroy();

const size = (host) => ({ width: Math.max(host.clientWidth, 100), height: HEIGHT });

function options(host, spec, log, dates) {
  const axis = { stroke: css("--quiet"), font: FONT, ticks: { show: false }, grid: { stroke: css("--grid"), width: 1 } };
  const timeLabel = (t, step) => (dates ? timeMark(t, step) : spec.byEntry ? `[${t}]` : `${brief(t, 9)} s`);
  return {
    ...size(host),
    pxAlign: false,
    padding: [8, 36, 0, 0],
    cursor: { y: false, drag: { x: false }, sync: { key: spec.byEntry ? "entry" : "time" } },
    hooks: { drawClear: [(plot) => shade(plot, charts.get(host).spec)] },
    legend: { markers: { width: 0, fill: (plot, index) => plot.series[index].stroke() } },
    scales: {
      // From the data, since uPlot would give a lone point three years.
      x: { time: dates, range: ({ data: [t] }) => (t[0] < t.at(-1) ? [t[0], t.at(-1)] : [t[0] - 2, t[0] + 2]) },
      y: { range: (_, low, high) => (log ? wholeDecades : withMargin)(low ?? 0, high ?? 1) },
    },
    axes: [
      {
        ...axis,
        size: 26,
        ...(spec.byEntry && { incrs: WHOLE_STEPS }),
        space: (_, __, from, to) => (to - from > 3 && to - from < 86400 ? 64 : 90),
        values: (_, marks, __, ___, step) => marks.map((t) => timeLabel(t, step)),
      },
      {
        ...axis,
        space: 26,
        ...(log && { incrs: DECADE_STEPS }),
        size: (_, labels) => 16 + 6.5 * Math.max(5, ...(labels ?? []).map((label) => label.length)),
        values: (_, marks) => marks.map((mark) => brief(log ? 10 ** mark : mark, 8)),
      },
    ],
    series: [
      { label: spec.byEntry ? "entry" : "t", value: (_, t) => (t == null ? "" : dates ? dateAndTime(t) : timeLabel(t)) },
      ...spec.series.map((series) => line(series, log)),
    ],
    bands: spec.band && [{ series: spec.band, fill: `${css(`--series-${spec.series[spec.band[0] - 1].colour}`)}2e` }],
  };
}

function shade(plot, { now, marks = [] }) {
  const { left, top, width, height } = plot.bbox;
  const place = (t) => Math.round(Math.min(Math.max(left, plot.valToPos(t, "x", true)), left + width));
  const paint = (colour, spans) => {
    plot.ctx.fillStyle = colour;
    plot.ctx.beginPath();
    for (const [from, to] of spans) plot.ctx.rect(place(from), top, Math.max(1, place(to) - place(from)), height);
    plot.ctx.fill();
  };
  plot.ctx.save();
  paint(css("--page"), now == null ? [] : [[now, plot.scales.x.max]]);
  paint(`${css("--bad")}30`, marks);
  plot.ctx.restore();
}

function line({ label, colour, dots, faint, dashed, steps, gaps, unlisted, unscaled }, log) {
  const stroke = css(`--series-${colour}`);
  const isSparse = (plot, index) => plot.data[index].filter((v) => v != null).length < FEW_POINTS;
  return {
    label,
    stroke: faint ? `${stroke}55` : stroke,
    width: dots || faint ? 0 : dashed ? 1 : 1.6,
    auto: !unscaled,
    ...(dashed && { dash: [5 * devicePixelRatio, 4 * devicePixelRatio] }),
    ...(steps && { paths: uPlot.paths.stepped({ align: 1 }) }),
    ...(unlisted && { class: "unlisted" }),
    spanGaps: !gaps,
    points: { show: dots || (!faint && !dashed && !steps && isSparse), size: dots ? 5 : 4.5, width: 0, fill: stroke },
    value: (_, value) => (value == null ? "" : number(log ? 10 ** value : value, 4)),
  };
}

const wholeDecades = (low, high) => [Math.floor(low - 0.05), Math.ceil(high + 0.05)];

function withMargin(low, high) {
  const margin = Math.max(0.06 * (high - low), 1e-5 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}
