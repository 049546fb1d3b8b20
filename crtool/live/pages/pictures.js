// Things to remember. They differ in shape or in writing as well as in colour (Okabe and Ito's palette).

import { svg } from "./dom.js";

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

const CIRCLE = "M50 10a40 40 0 1 0 .01 0Z";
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

// Each is an outline, and lines drawn over it.
const OBJECTS = new Map(Object.entries({
  key: ["M47 42H95V72H84V58H76V68H65V58H47A22 22 0 1 1 47 42ZM22 43a7 7 0 1 0 .01 0Z", ""],
  ball: [CIRCLE, "M10 50H90M50 10V90M22 22Q46 50 22 78M78 22Q54 50 78 78"],
  desk: ["M6 24H94V36H88V80H56V36H22V80H12V36H6Z", "M56 36H88M56 58H88M68 47H76M68 69H76"],
  kitchen: ["M18 42H82V48H95V57H82V72Q82 82 72 82H28Q18 82 18 72V57H5V48H18ZM20 36Q26 25 44 24V16H56V24Q74 25 80 36Z", ""],
  bed: ["M6 22H16V40H38V48H42V38H80Q94 38 94 52V80H84V68H16V80H6Z", "M16 40V54H94M42 48V54"],
  sofa: ["M16 44V34Q16 24 26 24H74Q84 24 84 34V44H95V72H86V80H76V72H24V80H14V72H5V44Z", "M16 44H22V58H78V44H84M50 24V58"],
}));

const outlined = (d, fill) =>
  svg("path", { d, fill, stroke: INK, "stroke-width": 3, "stroke-linejoin": "round", "fill-rule": "evenodd" });

const framed = (label, ...parts) =>
  svg("svg", { class: "picture", viewBox: "0 0 100 100", role: "img", "aria-label": label }, parts);

// The picture of the index-th cue or option. One that is named after a colour has that colour.
export function thing(name, index) {
  const isColour = /^[a-z]+$/i.test(name) && CSS.supports("color", name);
  const colour = isColour ? name : COLOURS[index % COLOURS.length];
  const [outline, lines] = OBJECTS.get(name.toLowerCase()) ?? [SHAPES[index % SHAPES.length][1], ""];
  return framed(name, outlined(outline, colour), lines && outlined(lines, "none"));
}

// Within a block no two stimuli share a shape. The next block has other shapes, colours and markings.
export function stimulus(block, index) {
  const turn = block + 840; // practice blocks are negative
  const [name, outline] = SHAPES[(5 * turn + index) % SHAPES.length];
  const marking = ["", "M0 26H100M0 42H100M0 58H100M0 74H100", "M26 0V100M42 0V100M58 0V100M74 0V100"][turn % 3];
  return framed(
    name,
    svg("clipPath", { id: `inside-${name}` }, svg("path", { d: outline })),
    outlined(outline, COLOURS[(3 * turn + index) % COLOURS.length]),
    svg("path", { d: marking, stroke: "#fff", "stroke-width": 4, "clip-path": `url(#inside-${name})` }),
    outlined(outline, "none"),
  );
}

const ANGLES = { up: 0, right: 90, down: 180, left: 270 };
const glyph = (d, attributes = {}) =>
  svg("svg", { class: "glyph", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d, ...attributes }));

export const arrow = (move) =>
  move in ANGLES ? glyph("M12 19V5M5 12l7-7 7 7", { transform: `rotate(${ANGLES[move]} 12 12)` }) : glyph("M9 7V17M15 7V17");

export const mark = (outcome) => glyph(outcome === "correct" ? "M4 13l5 5L20 6" : "M6 6l12 12M18 6 6 18");
