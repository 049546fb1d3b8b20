// A maze, in the browser. It is served as /pages/task.js.

import { seenFor } from "./attention.js";
import { animate, html, show, svg } from "./dom.js";
import { Queue, offer, overlay } from "./input.js";
import { CIRCLE, arrow, colour, framed, image, outlined, own } from "./pictures.js";
import { act } from "./session.js";
import { FEEDBACK_MS, hinting, prompt, stage, verdict } from "./tasks.js";
import { phrase, say } from "./words.js";

const MOVES = {
  up: { keys: ["arrowup", "w", "KeyW"], by: [0, -1] },
  left: { keys: ["arrowleft", "a", "KeyA"], by: [-1, 0] },
  stay: { keys: [" "], by: [0, 0] },
  right: { keys: ["arrowright", "d", "KeyD"], by: [1, 0] },
  down: { keys: ["arrowdown", "s", "KeyS"], by: [0, 1] },
};
const LONGEST_ON_A_TILE = 10; // letters

// The objects of the shipped mazes. Each is an outline, and lines drawn over it.
const OBJECTS = new Map(Object.entries({
  key: ["M47 42H95V72H84V58H76V68H65V58H47A22 22 0 1 1 47 42ZM22 43a7 7 0 1 0 .01 0Z", ""],
  ball: [CIRCLE, "M10 50H90M50 10V90M22 22Q46 50 22 78M78 22Q54 50 78 78"],
  desk: ["M6 24H94V36H88V80H56V36H22V80H12V36H6Z", "M56 36H88M56 58H88M68 47H76M68 69H76"],
  kitchen: ["M18 42H82V48H95V57H82V72Q82 82 72 82H28Q18 82 18 72V57H5V48H18ZM20 36Q26 25 44 24V16H56V24Q74 25 80 36Z", ""],
  bed: ["M6 22H16V40H38V48H42V38H80Q94 38 94 52V80H84V68H16V80H6Z", "M16 40V54H94M42 48V54"],
  sofa: ["M16 44V34Q16 24 26 24H74Q84 24 84 34V44H95V72H86V80H76V72H24V80H14V72H5V44Z", "M16 44H22V58H78V44H84M50 24V58"],
}));

export function task(study) {
  const goals = new Map(Object.entries(study.goals));
  const names = [...goals.values()];
  const isDrawn = !own.size && names.every((name) => OBJECTS.has(name));
  const wordOf = (name) => (isDrawn ? say(`object_${name}`) : name);
  const named = (name) => [pictureOf(name), !own.has(name) && [" ", html("b", {}, wordOf(name))]];

  function pictureOf(name) {
    if (!isDrawn) return own.has(name) && image(name);
    const [outline, lines] = OBJECTS.get(name);
    return framed(wordOf(name), outlined(outline, colour(names.indexOf(name))), lines && outlined(lines, "none"));
  }

  // Without a picture, a tile has the word if that can be read, and otherwise the symbol, which the legend explains.
  function emblem(name, x, y, isLarge) {
    const picture = pictureOf(name);
    if (picture) return svg("svg", { x: x + 0.16, y: y + 0.16, width: 0.68, height: 0.68 }, picture);
    const fits = isLarge && names.every((one) => one.length <= LONGEST_ON_A_TILE);
    const size = fits ? Math.min(0.3, 1.2 / name.length) : 0.62;
    const text = fits ? name : [...goals.keys()][names.indexOf(name)];
    return svg("text", { transform: `translate(${x + 0.5} ${y + 0.5 + 0.35 * size}) scale(${size / 20})` }, text);
  }

  function marks(symbol, x, y, { cue, isLarge }) {
    if (goals.has(symbol)) {
      return [svg("rect", { class: "goal", x: x + 0.07, y: y + 0.07, width: 0.86, height: 0.86, rx: 0.1 }), emblem(goals.get(symbol), x, y, isLarge)];
    }
    if (symbol === "S") return svg("circle", { class: "start", cx: x + 0.5, cy: y + 0.5, r: 0.14 });
    if (symbol !== "C") return null;
    const unknown = svg("text", { transform: `translate(${x + 0.5} ${y + 0.72}) scale(.031)` }, "?");
    return [svg("circle", { class: "cue", cx: x + 0.5, cy: y + 0.5, r: 0.45 }), cue ? emblem(cue, x, y, isLarge) : unknown];
  }

  function tiles(lines, seen = {}) {
    const open = lines.flatMap((line, y) => [...line].map((symbol, x) => [symbol, x, y])).filter(([symbol]) => symbol !== "#");
    const floor = svg("path", { class: "floor", d: open.map(([, x, y]) => `M${x} ${y}h1v1h-1Z`).join("") });
    return svg("g", {}, floor, open.map((tile) => marks(...tile, seen)));
  }

  function board(kind, label, lines, ...parts) {
    const columns = [...lines[0]].length;
    const attributes = { class: `board ${kind}`, viewBox: `0 0 ${columns} ${lines.length}`, style: { "--columns": columns } };
    return svg("svg", { ...attributes, role: "img", "aria-label": label }, parts);
  }

  const map = () => board("map", say("map"), study.map, tiles(study.map));

  function legend() {
    const keys = [["C", say("maze_clue")], ["S", say("maze_start")], ...[...goals].map(([symbol, name]) => [symbol, say("maze_goal", { thing: wordOf(name) })])];
    const items = keys.map(([symbol, label]) => html("li", {}, board("swatch", "", [symbol], tiles([symbol])), label));
    return html("div", { class: "legend" }, html("div", { class: "scroller" }, map()), html("ul", {}, items));
  }

  const underfoot = ({ cells }, [dx, dy] = [0, 0]) => [...(cells[(cells.length - 1) / 2 + dy] ?? "")][(cells.length - 1) / 2 + dx];

  function surroundings(view, move) {
    const { cells, cue } = view;
    const middle = cells.length / 2;
    const ground = tiles(cells, { cue, isLarge: cells.length <= 3 });
    if (move) animate(ground, [{ transform: `translate(${move[0] * 0.4}px, ${move[1] * 0.4}px)` }, {}], 110);
    // On a cue or a goal the player steps aside, so as not to hide it.
    const player = svg(
      "g",
      { class: "player", transform: underfoot(view) === "." ? `translate(${middle} ${middle})` : `translate(${middle + 0.32} ${middle + 0.32}) scale(.55)` },
      svg("circle", { r: 0.28 }),
      [-0.09, 0.09].map((cx) => svg("circle", { class: "eye", cx, cy: -0.05, r: 0.04 })),
      svg("path", { d: "M-.1 .08Q0 .18 .1 .08" }),
    );
    return board("view", say("surroundings") + (cue ? ` ${say("maze_shows", { thing: wordOf(cue) })}` : ""), cells, ground, player);
  }

  function message(view) {
    const { cue, hint } = view;
    const parts = [
      goals.has(underfoot(view)) && html("span", { class: "problem" }, say("maze_wrong_place")), // the right one ends the round
      hint?.kind === "action" && hinting(phrase("maze_suggestion", { move: [arrow(hint.action), html("b", {}, say(hint.action))] })),
      hint?.kind === "memory" && hinting(phrase("maze_reminder", { thing: named(hint.cue) })),
      cue && !hint && html("span", {}, phrase("maze_shows", { thing: named(cue) })),
    ].filter(Boolean);
    return parts.length ? parts : [say("maze_aim")];
  }

  const choices = Object.entries(MOVES).map(([value, { keys }]) => {
    const button = html("button", { class: value, "data-action": value, "aria-label": say(value) }, arrow(value));
    return { value, keys, button };
  });
  const queue = new Queue(choices);
  const pad = html("div", { class: "pad" }, choices.map(({ button }) => button));
  const aside = html("button", { class: "aside", onclick: () => overlay(say("close"), legend()) }, map(), say("map_larger"));
  const [top, middle] = [prompt(), stage()];
  let lastMove = null;

  return {
    unit: "round",
    figure: legend,
    async play(state) {
      top.replaceChildren(...message(state.view));
      middle.replaceChildren(surroundings(state.view, lastMove));
      for (const { value, button } of choices) {
        button.classList.toggle("suggested", state.view.hint?.action === value);
        offer(button, true);
      }
      if (!pad.isConnected) show("grid", top, middle, html("div", { class: "controls" }, aside, pad));
      queue.keep(() => state.progress.step > 0); // moves that were left over are not for a new round
      const { value, rt_ms } = await queue.next();
      const next = await act(state, value, { rt_ms });
      lastMove = underfoot(state.view, MOVES[value].by) === "#" ? null : MOVES[value].by;
      if (next.feedback.outcome) {
        lastMove = null;
        for (const { button } of choices) offer(button, false);
        top.replaceChildren();
        middle.replaceChildren(verdict(next.feedback.outcome));
        await seenFor(FEEDBACK_MS);
      }
      return next;
    },
  };
}
