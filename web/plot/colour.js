/**
 * @file Colour scales. Each climbs evenly in the lightness of OKLab (Ottosson, 2020), so equal steps in value look
 * equal, and their order survives grey print and colour blindness. That of a difference climbs both ways from zero.
 */

/** @typedef {number[][]} Ramp 256 colours as [red, green, blue], from 0 to 255. */

/** Linear sRGB, outside 0 to 1 where the screen cannot show it. @param {number} lightness @param {number} chroma @param {number} hue In degrees. */
function linearRgb(lightness, chroma, hue) {
  const [a, b] = [chroma * Math.cos((hue * Math.PI) / 180), chroma * Math.sin((hue * Math.PI) / 180)];
  const l = (lightness + 0.3963377774 * a + 0.2158037573 * b) ** 3;
  const m = (lightness - 0.1055613458 * a - 0.0638541728 * b) ** 3;
  const s = (lightness - 0.0894841775 * a - 1.291485548 * b) ** 3;
  return [
    4.0767416621 * l - 3.3077115913 * m + 0.2309699292 * s,
    -1.2684380046 * l + 2.6097574011 * m - 0.3413193965 * s,
    -0.0041960863 * l - 0.7034186147 * m + 1.707614701 * s,
  ];
}

/** Gives up chroma, never lightness, until the screen can show it. @param {number} lightness @param {number} chroma @param {number} hue @returns {number[]} */
function displayable(lightness, chroma, hue) {
  const channels = linearRgb(lightness, chroma, hue);
  if (channels.some((value) => value < 0 || value > 1)) return displayable(lightness, 0.99 * chroma, hue);
  return channels.map((value) =>
    Math.round(255 * (value <= 0.0031308 ? 12.92 * value : 1.055 * value ** (1 / 2.4) - 0.055)),
  );
}

/** @param {[number, number]} hues At the two ends. @param {(t: number) => number} chroma @returns {Ramp} */
function ramp([first, last], chroma) {
  return Array.from({ length: 256 }, (_, i) => {
    const t = i / 255;
    return displayable(0.2 + 0.72 * t, chroma(t), first + (last - first) * t);
  });
}

/** Dark grey in the middle. @param {number} below A hue. @param {number} above @returns {Ramp} */
function diverging(below, above) {
  return Array.from({ length: 256 }, (_, i) => {
    const t = Math.abs(i / 127.5 - 1);
    return displayable(0.25 + 0.57 * t, 0.14 * Math.sin(0.55 * Math.PI * t), i < 128 ? below : above);
  });
}

export const RAMPS = {
  mean: ramp([305, 102], (t) => 0.075 + 0.03 * t + 0.065 * t ** 4),
  difference: diverging(245, 55),
  uncertainty: ramp([285, 205], (t) => 0.035 + 0.075 * Math.sin(Math.PI * t)),
  acquisition: ramp([295, 455], (t) => 0.04 + 0.04 * t + 0.11 * Math.sin(Math.PI * t)),
};

/** @typedef {Record<"text" | "muted" | "line" | "accent" | "warn" | "bad" | "ground", string>} Inks */

/** @type {Inks} */
export const PAPER = {
  text: "#000",
  muted: "#000",
  line: "#d4d4d4",
  accent: "#00629b",
  warn: "#b35c00",
  bad: "#c00",
  ground: "#fff",
};

/** @type {Inks | undefined} */
let screen;

/** The colours of the style sheet. */
export function screenInks() {
  const read = (/** @type {string} */ name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
  return (screen ??= /** @type {Inks} */ (Object.fromEntries(Object.keys(PAPER).map((name) => [name, read(name)]))));
}
