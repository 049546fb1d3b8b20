// Things to remember. Ours differ in shape or in marking as well as in colour (Okabe and Ito's palette).

import { html, svg } from "./dom.js";
import { say } from "./words.js";

const INK = "#1c2430";
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442"];

function polygon(corners, ...radii) {
  const points = Array.from({ length: corners * radii.length }, (_, index) => {
    const angle = (2 * Math.PI * index) / (corners * radii.length);
    const radius = radii[index % radii.length];
    return `${50 + radius * Math.sin(angle)} ${52 - radius * Math.cos(angle)}`;
  });
  return `M${points.join("L")}Z`;
}

export const CIRCLE = "M50 10a40 40 0 1 0 .01 0Z";
const SHAPES = Object.entries({
  circle: CIRCLE,
  triangle: "M50 8 95 88H5Z",
  square: "M14 14H86V86H14Z",
  star: polygon(5, 48, 24),
  cross: "M35 8H65V35H92V65H65V92H35V65H8V35H35Z",
  heart: "M50 90C-22 42 22-12 50 28 78-12 122 42 50 90Z",
  diamond: "M50 4 86 50 50 96 14 50Z",
  moon: "M72 12A43 43 0 1 0 72 88 46 46 0 0 1 72 12Z",
  hourglass: "M16 8H84L60 50 84 92H16L40 50Z",
  arch: "M10 88V52a40 40 0 0 1 80 0V88H64V56a14 14 0 0 0-28 0V88Z",
  bolt: "M62 4 16 58H44L36 96 84 40H55Z",
  sun: polygon(12, 46, 32),
});

const MARKINGS = { plain: "", across: "M0 26H100M0 42H100M0 58H100M0 74H100", upright: "M26 0V100M42 0V100M58 0V100M74 0V100" };

// The researcher's own, as data URLs by label.
export const own = new Map();

export async function takePictures(urls) {
  for (const [label, url] of Object.entries(urls)) own.set(label, url);
  await Promise.allSettled([...own.values()].map((src) => html("img", { src }).decode()));
}

export const colour = (index) => COLOURS[index % COLOURS.length];

export const outlined = (d, fill) =>
  svg("path", { d, fill, stroke: INK, "stroke-width": 3, "stroke-linejoin": "round", "fill-rule": "evenodd" });

export const framed = (label, ...parts) =>
  svg("svg", { class: "picture", viewBox: "0 0 100 100", role: "img", "aria-label": label }, parts);

export const image = (label, name = label) => framed(name, svg("image", { href: own.get(label), width: 100, height: 100 }));

export const word = (label) => html("bdi", { class: "word" }, label);

// A thing with a name is the researcher's picture of it, or else the word: a picture of ours could contradict it.
export const thing = (label) => (own.has(label) ? image(label) : word(label));

let drawings = 0;

// A thing without a name: the researcher's picture with this number, or else a shape of ours.
export function nameless(number, { shape, hue, marking }) {
  if (own.size) return image(String(number), say("picture", { number: number + 1 }));
  const [name, outline] = SHAPES[shape % SHAPES.length];
  const [pattern, lines] = Object.entries(MARKINGS)[marking % 3];
  const id = `inside-${drawings++}`;
  return framed(
    lines ? say(`striped_${pattern}`, { shape: say(name) }) : say(name),
    svg("clipPath", { id }, svg("path", { d: outline })),
    outlined(outline, colour(hue)),
    svg("path", { d: lines, stroke: "#fff", "stroke-width": 4, "clip-path": `url(#${id})` }),
    outlined(outline, "none"),
  );
}

const ANGLES = { up: 0, right: 90, down: 180, left: 270 };
const glyph = (d, attributes = {}) =>
  svg("svg", { class: "glyph", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d, ...attributes }));

export const arrow = (move) =>
  move in ANGLES ? glyph("M12 19V5M5 12l7-7 7 7", { transform: `rotate(${ANGLES[move]} 12 12)` }) : glyph("M9 7V17M15 7V17");

export const mark = (outcome) => glyph(outcome === "correct" ? "M4 13l5 5L20 6" : "M6 6l12 12M18 6 6 18");
