// A soft sensor: its estimates and forecasts against the targets.

import { NOTHING, duration, number, plural } from "./format.js";
import { lines, mean, numbers } from "./series.js";

const ESTIMATES_SHOWN = 120;

const range = (interval) => interval?.[0] != null && interval.map((end) => number(end, 4)).join(" to ");

export function estimateTiles(stream, key) {
  if (key.learnt === 0) {
    return [{ label: "Estimate", value: NOTHING, note: "none before the first target", tone: "warn" }];
  }
  return [
    key.estimate != null && { label: "Estimate", value: number(key.estimate, 4), note: range(key.interval) || stream.target },
    key.forecast != null && {
      label: key.period ? `Forecast, +${duration(stream.horizon * key.period)}` : "Forecast",
      value: number(key.forecast, 4),
      note: range(key.forecast_interval) || "forecast",
    },
    stream.target !== null && errorTile(key.trace),
  ];
}

function errorTile({ estimate, target, low, high }) {
  const scored = [...target.keys()].filter((index) => target[index] != null && estimate[index] != null);
  const bounded = scored.filter((index) => low[index] != null);
  const held = mean(bounded.map((index) => low[index] <= target[index] && target[index] <= high[index]));
  return (
    scored.length > 0 && {
      label: "Error (RMSE)",
      value: number(Math.sqrt(mean(scored.map((index) => (estimate[index] - target[index]) ** 2)))),
      note: bounded.length ? `interval held ${Math.round(100 * held)}%` : plural(scored.length, "target"),
    }
  );
}

export function estimateCharts(stream, { trace, period }) {
  const latest = (values) => values.slice(-ESTIMATES_SHOWN);
  const t = latest(trace.t);
  const target = lines({ label: "target", values: latest(trace.target), colour: 1, dots: true });
  const banded = (label, [values, high, low], colour, times) => {
    const line = lines({ label, values: latest(values), colour, t: times });
    const ends = lines(
      { label: "interval", values: latest(high), colour, faint: true, t: times },
      { label: "low", values: latest(low), colour, faint: true, unlisted: true, t: times },
    );
    const series = line.length ? [...target, ...line, ...ends] : [];
    return { t, series, band: ends.length === 2 ? [series.length - 1, series.length] : undefined };
  };
  return [
    {
      title: "Estimate against target",
      caption: stream.late_targets
        ? `The latest rows; a late ${stream.target} is drawn at the time of its row`
        : `The latest rows, each estimated before its ${stream.target ?? "rating"} is seen`,
      ...banded("estimate", [trace.estimate, trace.high, trace.low], 0, t),
    },
    numbers(trace.forecast).length > 0 && period && {
      title: "Forecast against target",
      caption: `Each made ${plural(stream.horizon, "period")} before the time at which it is drawn`,
      now: t.at(-1),
      ...banded(
        "forecast",
        [trace.forecast, trace.forecast_high, trace.forecast_low],
        2,
        t.map((made) => made + stream.horizon * period),
      ),
    },
  ];
}
