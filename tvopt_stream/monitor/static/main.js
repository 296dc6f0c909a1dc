// Polls the daemon and shows what the address names: the fleet, #health=…, or #stream=…&key=…

import { byId, fill, fillList, setText } from "./dom.js";
import { address, inTrouble, known, showFleet, sorted, streamTone, toneOf, whyNoAnswer } from "./fleet.js";
import { ago, brief, clock, count, day, duration, number, plural } from "./format.js";
import { showKey } from "./key.js";
import { showTracking } from "./tracking.js";

const POLL_MS = 500;
const TIMEOUT_MS = 5000;
const POLLS_IN_A_RATE = 10;
const FEW_KEYS = 8;

let recent = [];
let paused = false;
let newestRequest = 0;
let timer;
let searchedStream = null;
/** The last document, the query that it answers, and when it came by this browser's clock. */
let last = null;

async function refresh() {
  clearTimeout(timer);
  const request = ++newestRequest;
  const query = new URLSearchParams(location.hash.slice(1));
  if (query.get("stream") !== searchedStream) byId("find").value = "";
  searchedStream = query.get("stream");
  query.set("find", byId("find").value);
  const data = await fetch(`page/data?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  if (request !== newestRequest) return;
  if (!paused && !document.hidden) timer = setTimeout(refresh, !data ? 4 * POLL_MS : data.stream ? POLL_MS : 2 * POLL_MS);
  document.body.classList.toggle("stale", data === null);
  if (data) {
    last = { data, query, at: Date.now() / 1000 };
    const counters = { ...data, streams: new Map(data.streams.map((stream) => [stream.name, stream])) };
    recent = [...recent.filter(({ started }) => started === data.started), counters].slice(-POLLS_IN_A_RATE);
    show(data, query);
    showStatus(data);
  } else showStale();
}

const when = (at, now) => (day(at) === day(now) ? clock(at) : `${day(at)} ${clock(at)}`);

function showBanner(status, tone, faults) {
  fill(byId("status"), { status: paused ? "Paused" : status, tone: paused && tone === "good" ? "warn" : tone });
  byId("faults").hidden = faults.length === 0;
  setText(byId("faults"), faults.join("\n"));
}

function showStatus({ faults, streams, broker, reload_error }) {
  const lines = [
    ...faults,
    faults.length > 0 && streams.some((stream) => !stream.connected) && `The broker is ${broker}.`,
    reload_error && `A reload was refused, and the old config keeps running: ${reload_error}`,
  ].filter(Boolean);
  const troubled = streams.reduce((sum, stream) => sum + inTrouble(stream), 0);
  const tone = faults.length || streams.some((stream) => streamTone(stream) === "bad") ? "bad" : troubled || reload_error ? "warn" : "good";
  showBanner(faults.length ? "Not ready" : troubled ? `${count(troubled)} in trouble` : "Live", tone, lines);
}

/** The last figures stay, and their ages go on counting. */
function showStale() {
  const now = Date.now() / 1000;
  recent = recent.slice(-1);
  if (last) show({ ...last.data, now: last.data.now + now - last.at }, last.query);
  const since = last ? ` All figures are stale since ${when(last.at, now)}, ${duration(Math.max(1, Math.round(now - last.at)))} ago.` : "";
  showBanner("Unreachable", "bad", [`The daemon does not answer.${since}`]);
}

function show(data, query) {
  const isFleet = !query.has("stream") && !query.has("key");
  const uptime = duration(Math.max(1, Math.round(recent.at(-1).now - data.started)));
  fill(byId("top"), { about: [data.broker, data.version, `up ${uptime}`].filter(Boolean).join(" · ") });
  byId("fleet").hidden = !isFleet;
  byId("layout").hidden = isFleet;
  const place = byId(isFleet ? "fleet-search" : "key-search");
  if (byId("find").parentNode !== place) place.append(byId("find"));
  const stream = data.stream && { ...data.streams.find(({ name }) => name === data.stream.name), ...data.stream };
  document.title = stream ? `${stream.name} · tvopt-stream` : "tvopt-stream";
  const keys = (isFleet ? data.streams : [stream].filter(Boolean)).reduce((sum, each) => sum + known(each), 0);
  byId("find").hidden = keys <= FEW_KEYS && !byId("find").value;
  if (isFleet) fillList(byId("streams"), []); // A hidden list forgets how far it was scrolled.
  if (isFleet) showFleet(data, query.get("health"), (each) => activity(each, data.now));
  else showStream(data, stream, query);
}

function showStream({ streams, key, now }, stream, query) {
  showStreams(streams, stream, now);
  showKeys(stream, key);
  fill(byId("title"), {
    stream: stream?.name ?? query.get("stream"),
    key: key?.name ?? query.get("key"),
    route: stream && stream.topics.join(", ") + (key ? ` → ${key.output}` : ""),
  });
  showKey(key, now);
  const tracking = key?.tracking;
  byId("tracking").hidden = byId("tiles").hidden = !tracking;
  byId("waiting").hidden = Boolean(tracking);
  if (tracking) showTracking(stream, { ...key, ...tracking }, now, latency(stream));
  else fill(byId("waiting"), whyEmpty(stream, key, query.get("key")));
  byId("rejected").hidden = stream === null;
  if (stream) showRejections(stream, key, now);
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
  return stream.ticks === 0 ? "no ticks" : ago(now - stream.last_tick);
}

function link(node, { target, chosen, name }) {
  node.href = address(target);
  node.title = name;
  // On a phone the list scrolls sideways.
  if (chosen && node.ariaCurrent !== "true") node.parentNode.scrollLeft = node.offsetLeft - 60;
  node.ariaCurrent = chosen;
}

function showStreams(streams, chosen, now) {
  const rows = streams.map((stream) => ({
    name: stream.name,
    rate: activity(stream, now),
    about: `${plural(known(stream), "key")} · ${
      stream.not_ready ? "not ready" : inTrouble(stream) ? `${count(inTrouble(stream))} in trouble` : stream.kind.replace("_", " ")
    }`,
    tone: streamTone(stream),
    target: { stream: stream.name },
    chosen: stream.name === chosen?.name,
  }));
  fillList(byId("streams"), rows, link);
}

function showKeys(stream, chosen) {
  const rows = (stream ? sorted(stream) : []).map((key) => ({
    name: key.name,
    ...(key.health === "well" ? { loss: number(key.loss) } : { loss: key.health, tone: toneOf(key.health) }),
    target: { stream: stream.name, key: key.name },
    chosen: key.name === chosen?.name,
  }));
  fillList(byId("keys"), rows, link);
  const keys = stream ? known(stream) : 0;
  setText(byId("more-keys"), keys === 0 ? "None" : rows.length < keys ? `${rows.length} of ${count(keys)} shown` : "");
}

function whyEmpty(stream, key, wantedKey) {
  if (stream === null) return { heading: "There is no such stream", advice: "The config does not have it, or no longer." };
  if (key?.answered) return { heading: "This key is not in memory", advice: "It comes back, with its state, at its next frame." };
  if (key) return { heading: "This key has had no answer since the start", advice: "Its charts appear with the first." };
  if (wantedKey !== null) return { heading: "There is no such key", advice: "None of its frames has been worked on here." };
  return { heading: "Waiting for the first frame", advice: whyNoAnswer(stream) };
}

function showRejections(stream, key, now) {
  const tally = `${plural(stream.received, "message")} received by this stream`;
  fill(byId("rejected"), { summary: stream.rejected.length ? `Of ${tally}:` : `None, of ${tally}.` });
  fillList(
    byId("reasons"),
    stream.rejected.map((of) => ({ reason: of.reason, count: count(of.count), tone: !of.routine && "warn" })),
  );
  // The chosen key's come first. The order of the others does not follow each repeat.
  const label = (of) => `${of.key ?? of.topic} ${of.reason}`;
  const others = stream.rejections.filter((of) => !key || of.key !== key.name).sort((a, b) => label(a).localeCompare(label(b)));
  const rows = [...(key?.rejections ?? []), ...others];
  fillList(byId("rejections"), rows.map((of) => ({ ...of, at: when(of.at, now), times: `${count(of.times)}×` })));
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
