// Numbers and times as people read them.

export const NOTHING = "–";

export function number(value, digits = 3) {
  if (value == null) return NOTHING;
  const size = Math.abs(value);
  if (size === 0) return "0";
  const text =
    size < 1e-3 || size >= 1e6
      ? value.toExponential(digits - 1).replace("e+", "e")
      : value.toPrecision(Math.max(digits, Math.round(size).toString().length));
  return text.replace(/^-/, "−");
}

/** As `number`, without trailing zeros. */
export const brief = (value, digits = 3) => number(value, digits).replace(/(\.\d*?)0*(?=e|$)/, "$1").replace(/\.(?=e|$)/, "");

export const count = (value) => value.toLocaleString("en-US");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

const UNITS = [[172800, 86400, "days"], [7200, 3600, "h"], [120, 60, "min"], [1, 1, "s"], [1e-3, 1e-3, "ms"]];

export function duration(seconds, digits = 2) {
  const [, size, unit] = UNITS.find(([from]) => seconds >= from * 0.999) ?? [0, 1e-6, "µs"];
  return `${brief(seconds / size, digits)} ${unit}`;
}

export const ago = (seconds) => (seconds < 2 ? "just now" : `${duration(Math.round(seconds))} ago`);

const formatter = (options) => {
  const { format } = new Intl.DateTimeFormat("en-GB", options);
  return (t) => format(t * 1000);
};
const MINUTE = { hour: "2-digit", minute: "2-digit" };
const SECOND = { ...MINUTE, second: "2-digit" };
const DAY = { day: "numeric", month: "short" };

export const clock = formatter(SECOND);
export const day = formatter(DAY);
export const dateAndTime = formatter({ ...DAY, year: "numeric", ...SECOND });

const BY_STEP = [
  [28 * 86400, formatter({ month: "short", year: "numeric" })],
  [86400, day],
  [6 * 3600, formatter({ ...DAY, ...MINUTE })],
  [60, formatter(MINUTE)],
  [1, clock],
  [0, formatter({ ...SECOND, fractionalSecondDigits: 3 })],
];

/** The label of a time axis whose marks are `step` seconds apart. */
export const timeMark = (t, step) => BY_STEP.find(([from]) => step >= from)[1](t);
