/** @file Numbers, times and names as people read them. */

/** @param {number | null | undefined} value @param {number} digits Significant ones. */
export function number(value, digits = 3) {
  if (value === null || value === undefined || !Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-3 && size < 10 ** Math.max(6, digits));
  const whole = plain && size >= 10 ** digits;
  const rounded = whole ? Math.round(value) : Number(value.toPrecision(digits));
  return (plain ? String(rounded) : rounded.toExponential().replace("e+", "e")).replace(/-/g, "−");
}

/** A measured value, with every digit before the point. @param {number | null | undefined} value */
export function amount(value) {
  const size = Math.abs(value ?? NaN);
  if (!(size >= 1e4 && size < 1e12)) return number(value, 4);
  return Math.round(value ?? NaN)
    .toLocaleString("en")
    .replace("-", "−");
}

/** With as many digits as tell apart two values `resolution` apart. @param {number} value @param {number} resolution */
export function resolved(value, resolution) {
  if (Math.abs(value) < resolution / 2) return "0";
  const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(resolution) + 1e-9) + 1;
  return number(value, Math.min(17, Math.max(1, digits || 1)));
}

/** To the place of the second digit of its standard deviation, zeros included. @param {number} value @param {number} std */
export function withinError(value, std) {
  if (!(Number.isFinite(value) && std > 0 && std < Infinity)) return number(value, 15);
  const place = Math.floor(Math.log10(Number(std.toPrecision(2)))) - 1;
  if (place < -8 || Math.abs(value) >= 1e9) return resolved(value, 10 ** place);
  const rounded = Math.round(value / 10 ** place) * 10 ** place;
  return rounded.toFixed(Math.max(0, -place)).replace("-", "−");
}

/** @param {number | string} value @param {import("./types.js").Input} input @param {number} parts Of the range, to tell apart. */
export function coordinate(value, input, parts = 2000) {
  if (typeof value === "string") return value;
  const span = input.scale === "log" ? Math.max(value, input.min) : input.max - input.min;
  return span > 0 ? resolved(value, Math.min(span / parts, input.step ?? Infinity)) : number(value, 8);
}

/** @param {import("./types.js").Position} x @param {import("./types.js").Input[]} inputs */
export function position(x, inputs) {
  return inputs.map((input, i) => `${input.name} = ${withUnit(coordinate(x[i], input), input.unit)}`).join(", ");
}

/** @param {string} text @param {string | null | undefined} unit */
export function withUnit(text, unit) {
  return unit ? `${text} ${unit}` : text;
}

/** @param {{name: string, unit?: string | null}} quantity */
export function label({ name, unit }) {
  return unit ? `${name} (${unit})` : name;
}

/** @param {number | null | undefined} fraction */
export function percent(fraction) {
  return typeof fraction === "number" ? `${number(100 * fraction, 2)}%` : "–";
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 90) return `${Math.max(0, Math.round(seconds))} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${number(seconds / 3600, 2)} h` : `${Math.round(seconds / 86_400)} days`;
}

/** @param {Date} time */
export function clock(time) {
  return time.toLocaleTimeString("en-GB");
}

/** @param {Date} time */
export function dateAndTime(time) {
  return time.toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

/** The name and the options of a choice. @param {import("./types.js").Choice | null | undefined} value @returns {[string, any]} */
export function choice(value) {
  if (typeof value === "string") return [value, {}];
  const [name, options] = Object.entries(value ?? {})[0] ?? [""];
  return [name, options ?? {}];
}

/** @param {string} name */
export function spaced(name) {
  return name.replace(/_/g, " ");
}
