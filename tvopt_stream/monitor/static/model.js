// A model: its status, its named values against their limits, its plans and its constraints.

import { byId, fill, fillList } from "./dom.js";
import { NOTHING, brief, count, duration, number, plural } from "./format.js";
import { comparison, has, laterMeans, lines, numbers, smoothing } from "./series.js";

const TONES = { optimal: "good", tracking: "good", learning: "calm", limit: "warn", relaxed: "warn", infeasible: "bad" };
const MEANINGS = {
  optimal: "all constraints hold",
  tracking: "steps towards the optimum",
  learning: "no plan can be trusted",
  limit: "feasible, not proved the best",
  relaxed: "soft constraints gave way",
  infeasible: "last good point held",
};
const TOLERANCE = 1e-6; // The solvers' own: a smaller miss is none.
const FAR = 5; // A limit this many times further off than the values reach would flatten them.
const COLOURS = 10;
const GREY = 9;

export function modelTiles({ model, trace, health }) {
  // The last frame of a key in trouble may have gone well, long ago.
  const tone = TONES[model.status] === "good" && health !== "well" ? undefined : TONES[model.status];
  return [
    { label: "Status", value: model.status, note: MEANINGS[model.status], tone },
    model.status !== "infeasible" && { label: "Objective", value: number(model.objective, 4), note: "at the solution" },
    model.plant.length === 0 && has(trace.baseline_loss) && againstBaseline(trace),
    ...model.plant.filter(({ margin }) => margin != null).map(plantTile),
  ];
}

function plantTile({ field, slope, dead_time, margin, disobeying }) {
  const notes = [slope != null && `slope ${brief(slope)}`, dead_time ? `dead time ${duration(dead_time)}` : "no dead time", disobeying.length && `not obeying: ${disobeying.join(", ")}`];
  return { label: `Margin of ${field}`, value: brief(margin), note: notes.filter(Boolean).join("; "), tone: disobeying.length ? "warn" : undefined };
}

function stepResponses({ field, steps }, isGuess) {
  return steps.map(([input, values]) => ({
    title: `${field} after a step of ${input}`,
    caption: `${isGuess ? "A guess so far at" : "As learnt:"} how far a step of 1 moves it, by periods since the step`,
    t: [0, ...values.map((_, index) => index + 1)],
    byEntry: true,
    series: [{ label: field, values: [0, ...values], colour: isGuess ? GREY : 4 }],
  }));
}

/** A prediction that misses a constraint can be cheaper than the optimum, so violation decides first. */
function againstBaseline(trace) {
  const violations = laterMeans(trace.violation, trace.baseline_violation).map((miss) => Math.max(miss, TOLERANCE));
  if (Math.max(...violations) > TOLERANCE) return comparison("Against baseline", "violation", violations);
  return comparison("Against baseline", "cost", laterMeans(trace.loss, trace.baseline_loss));
}

export function modelCharts({ model, trace, period, t, feasible_at }) {
  const lists = new Map(model.lists);
  // An infeasible frame only repeats the last solution, which is not drawn as if it were new.
  const isInfeasible = trace.status.map((rank) => model.statuses[rank] === "infeasible");
  const solved = (values) => values.map((value, index) => (isInfeasible[index] ? null : value));
  const spans = trace.t.flatMap((from, index) => (isInfeasible[index] || trace.withheld[index] ? [[from, trace.t[index + 1] ?? from + (period ?? 0)]] : []));
  const held = model.status === "infeasible" && (feasible_at == null ? "no frame has had a solution" : `the last solution is ${duration(t - feasible_at)} old`);
  const named = trace.named.map((raw) => {
    const [value, list] = [{ ...raw, values: raw.values.map(solved) }, lists.get(raw.name)];
    if (list === undefined) return withMarks(overTime(value), spans);
    if (!list.is_schedule || !period) return byEntry(value.name, list.rows, held);
    return withMarks(plan(value, list.rows, trace.t, t, period, held), spans);
  });
  const { level, smoothed } = smoothing(trace.violation);
  const misses = (values) => level(values.map((miss) => (miss == null || miss > TOLERANCE ? miss : 0)));
  return [
    ...named,
    ...model.plant.flatMap((known) => stepResponses(known, model.status === "learning")),
    {
      title: "Objective",
      caption: "At each frame's solution",
      series: lines({ label: "objective", values: solved(trace.objective), gaps: true, colour: 2 }),
    },
    numbers([...trace.violation, ...trace.baseline_violation]).some((miss) => miss > TOLERANCE) && {
      title: "Violation",
      caption: `How far each prediction missed the next frame's constraints${smoothed}`,
      series: lines(
        { label: "baseline", values: misses(trace.baseline_violation), colour: 1 },
        { label: "prediction", values: misses(trace.violation), colour: 0 },
      ),
    },
  ];
}

function withMarks(spec, spans) {
  const marks = spans.filter(([from]) => from >= (spec.t?.[0] ?? -Infinity));
  return marks.length ? { ...spec, marks, caption: `${spec.caption}; red: infeasible, or the set point was withheld` } : spec;
}

function overTime({ name, labels, values, lower, upper }) {
  const series = labels.map((label, entry) => ({ label, values: values[entry], colour: entry % COLOURS, gaps: true }));
  return withLimits({ title: name, caption: "Each frame's solution", series }, lower, upper);
}

function plan({ name, values, lower, upper }, rows, times, now, period, held) {
  // As much of the past as of the future. The last step is repeated, to be drawn to its end.
  const ahead = rows.map((row) => [...row, row.at(-1)]);
  const past = [...times.keys()].filter((index) => times[index] < now && times[index] >= now - rows[0].length * period);
  const before = ([column]) => past.map((index) => column[index]);
  const spec = {
    title: name,
    caption: held ? `Past first steps. There is no plan: ${held}` : `Past first steps, and the latest plan's ${count(rows[0].length)} steps`,
    t: [...before([times]), ...ahead[0].map((_, step) => now + step * period)],
    now,
    series: [
      { label: "so far", values: [...before(values), ...ahead[0].map((value, step) => (step || held ? null : value))], colour: 0, steps: true, gaps: true },
      ...(held ? [] : [{ label: "plan", values: [...past.map(() => null), ...ahead[0]], colour: 1, steps: true }]),
    ],
  };
  return withLimits(spec, [[...before(lower), ...ahead[1]]], [[...before(upper), ...ahead[2]]], true);
}

function byEntry(name, [values, lower, upper], held) {
  const series = [{ label: name, values, colour: held ? GREY : 0, dots: true }];
  const spec = { title: name, caption: held ? `Infeasible: ${held}` : "The latest solution, entry by entry", t: [...values.keys()], byEntry: true, series };
  return withLimits(spec, [lower], [upper], true);
}

/** Adds each entry's limits in its colour, or in grey where all entries share them. */
function withLimits(spec, lower, upper, steps = false) {
  const extent = (values) => numbers(values).reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  const [low, high] = extent(spec.series.flatMap(({ values }) => values));
  const reach = FAR * (Math.max(high - low, Math.abs(low), Math.abs(high)) || Infinity);
  const limits = Object.entries({ lower, upper }).flatMap(([side, columns]) => {
    const isShared = columns.every((column) => column.every((limit, index) => limit === columns[0][index]));
    return lines(
      ...columns.slice(0, isShared ? 1 : undefined).map((values, entry) => ({
        label: `${side} limit ${entry}`,
        values,
        colour: isShared ? GREY : entry % COLOURS,
        dashed: true,
        unlisted: true,
        unscaled: extent(values)[0] > high + reach || extent(values)[1] < low - reach,
        steps,
      })),
    );
  });
  const far = limits.filter(({ unscaled }) => unscaled).map(({ values }) => brief(numbers(values).at(-1)));
  const notes = [spec.caption];
  if (far.length < limits.length) notes.push("limits are dashed");
  if (far.length) notes.push(`limits off the chart: ${[...new Set(far)].join(", ")}`);
  return { ...spec, caption: notes.join("; "), series: [...spec.series, ...limits] };
}

export function showStatus({ model, trace }) {
  byId("solving").hidden = model === null;
  showMembers(model);
  if (model === null) return;
  const statuses = numbers(trace.status).map((rank) => model.statuses[rank]);
  const runs = [];
  for (const status of statuses) {
    if (runs.at(-1)?.status === status) runs.at(-1).length++;
    else runs.push({ status, tone: TONES[status], length: 1 });
  }
  fillList(byId("statuses"), runs, (node, { status, length }) => {
    node.style.flexGrow = length;
    node.title = `${status}, ${plural(length, "point")}`;
  });
  const shares = model.statuses
    .map((status) => [status, statuses.filter((each) => each === status).length / statuses.length])
    .filter(([, share]) => share > 0)
    .map(([status, share]) => `${status} ${brief(100 * share, share > 0.99 ? 3 : 2)}%`);
  const hidden = model.names - trace.named.length;
  fill(byId("solving"), {
    shares: `Over the span of the charts: ${shares.join(", ")}${hidden > 0 ? `. ${plural(hidden, "more name")} not drawn` : ""}`,
    cause: model.cause && `Cause: ${model.cause}`,
  });
  fillList(byId("constraints"), model.constraints.map((constraint) => constraintRow(constraint, model.status)));
}

function showMembers(model) {
  byId("members").hidden = !model?.members;
  if (!model?.members) return;
  const listed = model.members.filter(({ values }) => values).length;
  fill(byId("members"), { caption: `${count(model.present)} present${listed < model.present ? `, ${count(listed)} of them listed` : ""}` });
  const rows = model.members.map(({ name, values, cause }) =>
    values
      ? { name, state: values.map(([label, value]) => `${label} ${number(Math.abs(value) < TOLERANCE ? 0 : value)}`).join(", ") }
      : { name, state: `left: ${cause}`, tone: "warn" },
  );
  fillList(byId("member-list"), rows);
}

function constraintRow({ name, dual, shortfall, in_conflict }, status) {
  const row = { name, dual: dual == null ? "" : `dual ${number(Math.abs(dual) < 1e-9 ? 0 : dual)}` };
  if (in_conflict) return { ...row, state: "in conflict", tone: "bad" };
  if (shortfall != null) return { ...row, state: `short by ${number(shortfall)}`, tone: "warn" };
  return { ...row, state: ["infeasible", "tracking", "learning"].includes(status) ? NOTHING : "holds" };
}
