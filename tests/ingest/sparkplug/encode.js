// Writes payloads.json with Eclipse Tahu's encoder, so that the tests do not read our own output:
//   npm install sparkplug-payload@1.0.3 && node encode.js > payloads.json
const zlib = require("zlib");
const { encodePayload } = require("sparkplug-payload").get("spBv1.0");

const NOW = 1772352000;
const at = (seconds) => (NOW + seconds) * 1000;
const payload = (seconds, seq, metrics) => ({ timestamp: at(seconds), seq, metrics });
const session = (value) => ({ name: "bdSeq", type: "Int64", value });
const rebirth = { name: "Node Control/Rebirth", type: "Boolean", value: false };
const unit = (value) => ({ properties: { engUnit: { type: "String", value } } });
const quality = (value) => ({ properties: { Quality: { type: "Int32", value } } });
const named = (name, alias, value, more) => ({ name, alias, type: "Double", value, ...more });
const by = (alias, value, more) => ({ alias, type: "Double", value, ...more });
const pump = (flow, more) => [named("flow", 1, flow, more), named("temp", 2, 40), named("out", 3, 2 * flow)];
const old = (seconds) => ({ isHistorical: true, timestamp: at(seconds) });
const motor = (amps) => ({ metrics: [{ name: "amps", type: "Double", value: amps }], templateRef: "Motor" });

const payloads = {
  "node birth": payload(0, 0, [session(7), rebirth]),
  "node birth with readings": payload(0, 0, [session(7), ...pump(10)]),
  "node birth again": payload(100, 0, [session(8), rebirth]),
  "node death": { timestamp: at(-1), metrics: [session(7)] },
  "birth": payload(0, 1, pump(10, unit("l/min"))),
  "birth in other units": payload(100, 1, pump(0.6, unit("m³/h"))),
  "birth in a wrong unit": payload(100, 1, pump(3, unit("kg"))),
  "birth with aliases swapped": payload(100, 1, [named("flow", 2, 20), named("temp", 1, 50), named("out", 3, 40)]),
  "birth of a valve": payload(0, 2, [named("position", 4, 0.5)]),
  "death": payload(50, 3, []),
  "flow": payload(1, 2, [by(1, 11)]),
  "flow by name": payload(1, 2, [{ name: "flow", type: "Double", value: 11 }]),
  "temp and out": payload(2, 3, [by(2, 41), by(3, 22)]),
  "flow a day later": payload(86400, 4, [by(1, 12)]),
  "alias 1 later": payload(101, 2, [by(1, 1.2)]),
  "after a gap": payload(5, 9, [by(1, 13)]),
  "unknown alias": payload(1, 2, [by(99, 5), by(1, 11)]),
  "null": payload(1, 2, [by(1, null)]),
  "bad": payload(1, 2, [by(1, 99, quality(0))]),
  "stale": payload(1, 2, [by(1, 99, quality(500))]),
  "good": payload(3, 4, [by(1, 14, quality(192))]),
  "buffered": payload(9, 2, [1, 2, 3].map((k) => by(1, 10 + k, { timestamp: at(k) }))),
  "slightly apart": payload(2, 2, [by(3, 22, { timestamp: at(1) }), by(1, 11, { timestamp: at(1) + 4 })]),
  "historical": payload(101, 2, [by(1, 15, old(60)), by(3, 30, old(60))]),
  "historical and current": payload(9, 2, [by(1, 99, old(5)), by(2, 42)]),
  "numbers": payload(0, 1, [
    ...["Int8", "Int16", "Int32", "Int64"].map((type) => ({ name: type, type, value: -23 })),
    { name: "short Int8", type: "Int8", value: 256 - 23 },
    { name: "short Int16", type: "Int16", value: 65536 - 23 },
    { name: "UInt8", type: "UInt8", value: 233 },
    { name: "UInt32", type: "UInt32", value: 4000000000 },
    { name: "Float", type: "Float", value: -1.5 },
    { name: "Boolean", type: "Boolean", value: true },
    { name: "String", type: "String", value: "2,5" },
  ]),
  "birth of a motor": payload(0, 1, [
    { name: "Motor", type: "Template", value: { ...motor(0), isDefinition: true } },
    { name: "m1", alias: 5, type: "Template", value: motor(3) },
  ]),
  "motor": payload(1, 2, [{ alias: 5, type: "Template", value: motor(4) }]),
  "rebirth request": { timestamp: at(0), metrics: [{ ...rebirth, timestamp: at(0), value: true }] },
};
for (const [name, squeeze] of [["gzip", zlib.gzipSync], ["deflate", zlib.deflateSync]]) {
  payloads[name] = { uuid: "SPBV1.0_COMPRESSED", body: squeeze(encodePayload(payloads.flow)) };
}
for (let k = 1; k <= 12; k++) {
  const flow = 10 + ((7 * k) % 5);
  payloads[`step ${k}`] = { timestamp: at(k), metrics: [by(1, flow), by(3, 2 * flow)] };
}
const hex = (content) => Buffer.from(encodePayload(content)).toString("hex");
console.log(JSON.stringify(Object.fromEntries(Object.entries(payloads).map(([name, p]) => [name, hex(p)])), null, 1));
