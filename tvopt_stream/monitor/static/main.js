// Polls the daemon and shows the stream and key that the address names: #stream=…&key=…

import { byId, fill, fillList, setText } from "./dom.js";
import { brief, clock, count, day, duration, number, plural } from "./format.js";
import { TONES } from "./model.js";
import { showTracking } from "./tracking.js";

const POLL_MS = 500;
const TIMEOUT_MS = 5000;
const POLLS_IN_A_RATE = 10;
const FEW_KEYS = 8;
const byName = new Intl.Collator("en", { numeric: true });

let recent = [];
let paused = false;
let newestRequest = 0;
let timer;

async function refresh() {
  clearTimeout(timer);
  const request = ++newestRequest;
  const query = new URLSearchParams(location.hash.slice(1));
  query.set("find", byId("find").value);
  const data = await fetch(`page/data?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  if (request !== newestRequest) return;
  if (!paused && !document.hidden) timer = setTimeout(refresh, data ? POLL_MS : 4 * POLL_MS);
  if (data) show(data, query.get("key"));
  else showStatus("Unreachable", ["The daemon does not answer. These are the last figures it sent."]);
}

function showStatus(status, faults) {
  const tone = faults.length ? "bad" : paused ? "warn" : "good";
  fill(byId("status"), { status: paused ? "Paused" : status, tone });
  byId("faults").hidden = faults.length === 0;
  setText(byId("faults"), faults.join("\n"));
}

function show(data, wantedKey) {
  const { stream, key, now } = data;
  const counters = { now, started: data.started, streams: new Map(data.streams.map((s) => [s.name, s])) };
  recent = [...recent.filter(({ started }) => started === data.started), counters].slice(-POLLS_IN_A_RATE);

  showStatus(data.faults.length ? "Not ready" : "Live", data.faults);
  fill(byId("top"), { about: `${data.version} · up ${duration(Math.max(1, Math.round(now - data.started)))}` });
  byId("layout").hidden = stream === null;
  if (stream === null) return;

  document.title = `${stream.name} · tvopt-stream`;
  showStreams(data);
  showKeys(stream, key);
  fill(byId("title"), {
    stream: stream.name,
    key: key?.name ?? wantedKey,
    route: stream.topics.join(", ") + (key ? ` → ${key.output}` : ""),
  });
  byId("tracking").hidden = key === null;
  byId("waiting").hidden = key !== null;
  if (key) showTracking(stream, key, now, latency(stream));
  else fill(byId("waiting"), whyEmpty(stream, wantedKey));
  showRejections(stream, now);
}

/** How much a stream's counter has grown over the last few polls. */
const growth = (stream, counter) => stream[counter] - (recent[0].streams.get(stream.name) ?? stream)[counter];

function latency(stream) {
  const ticks = growth(stream, "ticks");
  if (ticks > 0) return growth(stream, "latency_sum") / ticks;
  return stream.ticks > 0 ? stream.latency_sum / stream.ticks : null;
}

function activity(stream, now) {
  const ticks = growth(stream, "ticks");
  if (ticks > 2) return `${brief(ticks / (now - recent[0].now), 2)}/s`;
  if (stream.ticks === 0) return "no ticks";
  return now - stream.last_tick < 2 ? "now" : `${duration(Math.round(now - stream.last_tick))} ago`;
}

function link(node, { target, chosen, name }) {
  node.href = `#${new URLSearchParams(target)}`;
  node.title = name;
  // On a phone the list scrolls sideways.
  if (chosen && node.ariaCurrent !== "true") node.parentNode.scrollLeft = node.offsetLeft - 60;
  node.ariaCurrent = chosen;
}

function showStreams({ streams, stream: chosen, now }) {
  const rows = streams.map((stream) => ({
    name: stream.name,
    rate: activity(stream, now),
    about: `${stream.kind.replace("_", " ")} · ${plural(stream.keys, "key")}`,
    tone: !stream.ready ? "bad" : stream.keys ? "good" : "warn",
    target: { stream: stream.name },
    chosen: stream.name === chosen.name,
  }));
  fillList(byId("streams"), rows, link);
}

function showKeys(stream, chosen) {
  const rows = stream.listed.sort((a, b) => byName.compare(a.name, b.name)).map((key) => ({
    name: key.name,
    ...(TONES[key.status] === "good" || !key.status ? { loss: number(key.loss) } : { loss: key.status, tone: TONES[key.status] }),
    target: { stream: stream.name, key: key.name },
    chosen: key.name === chosen?.name,
  }));
  fillList(byId("keys"), rows, link);
  byId("find").hidden = stream.keys <= FEW_KEYS && !byId("find").value;
  const shown = rows.length < stream.keys ? `${rows.length} of ${count(stream.keys)} shown` : "";
  setText(byId("more-keys"), stream.keys ? shown : "None yet");
}

function whyEmpty(stream, wantedKey) {
  if (wantedKey !== null) {
    return { heading: "This key is not in memory", advice: "An idle key comes back with its next frame." };
  }
  if (stream.ticks > 0) {
    return { heading: "Every key is idle", advice: "A key comes back with its next frame." };
  }
  const heading = "Waiting for the first frame";
  if (stream.rejections.length) return { heading, advice: "Messages arrive, but are rejected: see why below." };
  if (stream.held) return { heading, advice: "Messages arrive, and the join waits for its other fields." };
  return { heading, advice: `Publish to ${stream.topics.join(" or ")}, and the charts appear here.` };
}

function showRejections(stream, now) {
  const tally = `${plural(stream.received, "message")} received by this stream`;
  fill(byId("rejected"), { summary: stream.rejected.length ? `Of ${tally}:` : `None, of ${tally}.` });
  fillList(
    byId("reasons"),
    stream.rejected.map((of) => ({ reason: of.reason, count: count(of.count), tone: !of.routine && "warn" })),
  );
  const when = (at) => (day(at) === day(now) ? clock(at) : `${day(at)} ${clock(at)}`);
  fillList(byId("rejections"), stream.rejections.map((of) => ({ ...of, at: when(of.at) })));
}

byId("pause").addEventListener("click", () => {
  paused = !paused;
  setText(byId("pause"), paused ? "Resume" : "Pause");
  refresh();
});
byId("find").addEventListener("input", refresh);
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => paused || document.hidden || refresh());
refresh();
