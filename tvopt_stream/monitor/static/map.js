// A tag on a map with equal scales: the anchors, its track, and its radius.

import { byId, fillList } from "./dom.js";
import { brief, number } from "./format.js";
import { lines } from "./series.js";

const MARGIN = { left: 48, right: 18, top: 22, bottom: 30 };
const HEIGHTS = [200, 400];
const GRID_SPACING = 56;
const MOST_LABELS = 40;
const AXES = "xyz";

const position = ({ trace }) => trace.x.slice(0, AXES.length).map(([, values]) => values);

const coordinate = (value) =>
  value == null || Math.abs(value) >= 1e7 ? number(value) : value.toFixed(Math.abs(value) < 1000 ? 2 : 0).replace("-", "−");

export function positionTiles(key) {
  const place = position(key).map((values) => values.at(-1));
  if (place.length === 0) return [];
  const speed = key.velocity ? `speed ${brief(Math.hypot(...key.velocity), 2)}/s` : "";
  return [
    { label: "Position", value: place.map(coordinate).join(", "), note: speed },
    key.radius != null && { label: "Radius", value: number(key.radius, 2), note: "holds it 9 times in 10" },
  ];
}

export function positionCharts(key) {
  if (key.anchors === null) return [];
  return [
    {
      title: "Position over time",
      caption: "Each predicted for the next frame",
      series: position(key).map((values, axis) => ({ label: AXES[axis], values, colour: axis })),
    },
    {
      title: "Radius",
      caption: "Within this distance of the prediction, the tag lies nine times in ten",
      log: true,
      series: lines({ label: "radius", values: key.trace.radius, colour: 4 }),
    },
  ];
}

export function showMaps(key) {
  const columns = key.anchors === null ? [] : position(key);
  const track = (columns[0] ?? []).map((_, index) => columns.map((values) => values[index])).filter((place) => !place.includes(null));
  const circle = key.radius != null ? ", and the radius" : "";
  const caption = track.length ? `Anchors, the predicted track${circle}` : 'Anchors only: with x_format = "none" there is no track';
  const views = key.anchors === null ? [] : [{ title: "Map", caption, up: 1 }];
  if (track.some((place) => place[2] !== track[0][2])) {
    views.push({ title: "From the side", caption: "The same, in x and z", up: 2 });
  }
  byId("maps").hidden = views.length === 0;
  fillList(byId("maps"), views, (node, { title, up }) => {
    const flat = (place) => [place[0], place[up] ?? 0];
    const svg = node.querySelector("svg");
    svg.ariaLabel = title;
    svg.scene = { anchors: key.anchors.map(([name, place]) => [name, flat(place)]), track: track.map(flat), radius: key.radius, up };
    if (!svg.watcher) (svg.watcher = new ResizeObserver(() => drawMap(svg))).observe(node);
    drawMap(svg);
  });
}

function drawMap(svg) {
  const { anchors, track, radius, up } = svg.scene;
  const width = svg.clientWidth;
  if (width === 0) return;
  const view = fit([...anchors.map(([, place]) => place), ...track], width);
  const { toScreen, height, scale } = view;
  svg.setAttribute("height", height);
  const parts = grid(view, width, up);
  if (track.length) {
    const [cx, cy] = toScreen(track.at(-1));
    const points = track.map((place) => toScreen(place).map((pixel) => pixel.toFixed(1))).join(" ");
    parts.push(shape("polyline", "track", { points }));
    if (radius != null) parts.push(shape("circle", "radius", { cx, cy, r: Math.min(radius * scale, 2 * width) }));
    parts.push(shape("circle", "tag", { cx, cy, r: 3 }));
  }
  // Anchors above each other share one label.
  const spots = new Map();
  for (const anchor of anchors) {
    const spot = toScreen(anchor[1]).map((pixel) => Math.round(pixel / 8)).join();
    spots.set(spot, [...(spots.get(spot) ?? []), anchor]);
  }
  for (const group of spots.values()) {
    for (const [x, y] of group.map(([, place]) => toScreen(place))) {
      parts.push(shape("path", "anchor", { d: `M${x} ${y - 6}l6 10h-12z` }));
    }
    const [x, y] = toScreen(group[0][1]);
    const side = x > width - 90 ? { x: x - 9, "text-anchor": "end" } : { x: x + 9 };
    if (spots.size <= MOST_LABELS) parts.push(shape("text", "label", { ...side, y: y - 4 }, group.map(([name]) => name).join(", ")));
  }
  svg.replaceChildren(...parts);
}

/** One scale for both axes, at which all places fit. */
function fit(places, width) {
  const ends = [0, 1].map((axis) => places.map((place) => place[axis])).map((all) => (all.length ? [Math.min(...all), Math.max(...all)] : [0, 0]));
  const longest = Math.max(...ends.map(([low, high]) => high - low)) || 1;
  const spans = ends.map(([low, high]) => high - low + 0.12 * longest);
  const room = width - MARGIN.left - MARGIN.right;
  const tall = Math.round(Math.min(Math.max((room * spans[1]) / spans[0], HEIGHTS[0]), HEIGHTS[1]));
  const scale = Math.min(room / spans[0], tall / spans[1]);
  const [left, bottom] = ends.map(([low, high], axis) => (low + high) / 2 - [room, tall][axis] / scale / 2);
  return {
    scale,
    height: tall + MARGIN.top + MARGIN.bottom,
    ranges: [[left, left + room / scale], [bottom, bottom + tall / scale]],
    toScreen: ([x, y]) => [MARGIN.left + (x - left) * scale, MARGIN.top + tall - (y - bottom) * scale],
  };
}

function grid({ scale, ranges, toScreen, height }, width, up) {
  const least = GRID_SPACING / scale;
  const step = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(least))).find((size) => size >= least);
  // Survey coordinates have seven digits, and need every other label.
  const every = Math.max(...ranges[0].map(Math.abs)) >= 1e4 * step ? 2 : 1;
  const marks = ([low, high]) => Array.from({ length: Math.floor(high / step) - Math.ceil(low / step) + 1 }, (_, index) => Math.ceil(low / step) + index);
  const label = (mark) => String(+(mark * step).toPrecision(12)).replace("-", "−");
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  return [
    ...marks(ranges[0]).flatMap((mark) => {
      const [x] = toScreen([mark * step, 0]);
      return [
        shape("path", "grid", { d: `M${x} ${MARGIN.top}V${bottom}` }),
        shape("text", "mark", { x, y: bottom + 16, "text-anchor": "middle" }, mark % every ? "" : label(mark)),
      ];
    }),
    ...marks(ranges[1]).flatMap((mark) => {
      const [, y] = toScreen([0, mark * step]);
      const beside = label(mark).length > 6 ? { x: 0, y: y - 3 } : { x: MARGIN.left - 8, y: y + 4, "text-anchor": "end" };
      return [shape("path", "grid", { d: `M${MARGIN.left} ${y}H${right}` }), shape("text", "mark", beside, label(mark))];
    }),
    shape("text", "mark", { x: right + 6, y: bottom + 4 }, AXES[0]),
    shape("text", "mark", { x: MARGIN.left - 3, y: MARGIN.top - 5 }, AXES[up]),
  ];
}

function shape(name, role, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [attribute, value] of Object.entries({ class: role, ...attributes })) node.setAttribute(attribute, value);
  node.textContent = text;
  return node;
}
