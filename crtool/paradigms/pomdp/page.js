// A maze, in the browser. It is served as /pages/task.js.

import { html, show, sleep, svg } from "./dom.js";
import { arrow, thing } from "./pictures.js";
import { act } from "./session.js";
import { FEEDBACK_MS, prompt, stage, timed, verdict } from "./tasks.js";

const MOVES = {
  up: { keys: ["arrowup", "w"], by: [0, -1] },
  left: { keys: ["arrowleft", "a"], by: [-1, 0] },
  stay: { keys: [" "], by: [0, 0] },
  right: { keys: ["arrowright", "d"], by: [1, 0] },
  down: { keys: ["arrowdown", "s"], by: [0, 1] },
};

export function task(study) {
  const goals = new Map(Object.entries(study.goals));
  const names = [...goals.values()];
  const pictureOf = (name) => thing(name, names.indexOf(name));
  const placed = (picture, x, y) => svg("svg", { x: x + 0.16, y: y + 0.16, width: 0.68, height: 0.68 }, picture);

  function tile(symbol, x, y, cue) {
    const parts = [svg("rect", { class: symbol === "#" ? "wall" : "floor", x, y, width: 1, height: 1 })];
    if (goals.has(symbol)) {
      parts.push(svg("rect", { class: "goal", x: x + 0.07, y: y + 0.07, width: 0.86, height: 0.86, rx: 0.1 }));
      parts.push(placed(pictureOf(goals.get(symbol)), x, y));
    } else if (symbol === "C") {
      parts.push(svg("circle", { class: "cue", cx: x + 0.5, cy: y + 0.5, r: 0.45 }));
      parts.push(cue ? placed(pictureOf(cue), x, y) : svg("text", { x: x + 0.5, y: y + 0.72 }, "?"));
    } else if (symbol === "S") parts.push(svg("circle", { class: "start", cx: x + 0.5, cy: y + 0.5, r: 0.14 }));
    return parts;
  }

  const tiles = (lines, cue) => svg("g", {}, lines.flatMap((line, y) => [...line].flatMap((symbol, x) => tile(symbol, x, y, cue))));
  const board = (kind, label, lines, ...parts) =>
    svg("svg", { class: `board ${kind}`, viewBox: `0 0 ${[...lines[0]].length} ${lines.length}`, role: "img", "aria-label": label }, parts);
  const map = () => board("map", "The map", study.map, tiles(study.map));

  function surroundings({ cells, cue }, move) {
    const middle = cells.length / 2;
    const ground = tiles(cells, cue);
    if (move && !matchMedia("(prefers-reduced-motion: reduce)").matches) {
      ground.animate([{ transform: `translate(${move[0] * 0.4}px, ${move[1] * 0.4}px)` }, {}], { duration: 110, easing: "ease-out" });
    }
    // On a cue or a goal the player steps aside, so as not to hide it.
    const isFree = [...cells[middle - 0.5]][middle - 0.5] === ".";
    const player = svg(
      "g",
      { class: "player", transform: isFree ? `translate(${middle} ${middle})` : `translate(${middle + 0.32} ${middle + 0.32}) scale(.55)` },
      svg("circle", { r: 0.28 }),
      [-0.09, 0.09].map((cx) => svg("circle", { class: "eye", cx, cy: -0.05, r: 0.04 })),
      svg("path", { d: "M-.1 .08Q0 .18 .1 .08" }),
    );
    return board("view", cue ? `Your surroundings. The clue shows the ${cue}.` : "Your surroundings", cells, ground, player);
  }

  function message({ cue, hint }) {
    const helping = (...content) => html("span", { class: "hint" }, ...content);
    if (hint?.kind === "action") return helping("Suggestion:", arrow(hint.action), html("b", {}, hint.action));
    if (hint) return helping("The clue was", pictureOf(hint.cue), html("b", {}, hint.cue));
    return cue ? html("span", {}, "The clue shows", pictureOf(cue), html("b", {}, cue)) : "Go to the goal that matches the clue.";
  }

  const choices = Object.entries(MOVES).map(([value, { keys }]) => {
    const button = html("button", { class: value, "data-action": value, "aria-label": value }, arrow(value));
    return { value, keys, button };
  });
  const pad = html("div", { class: "pad" }, choices.map(({ button }) => button));
  const aside = html("figure", { class: "aside" }, map(), html("figcaption", {}, "Map"));
  const [top, middle] = [prompt(), stage()];
  let lastMove = null;
  // Between turns too, these keys must not scroll the page.
  addEventListener("keydown", (event) => pad.isConnected && /^(Arrow| )/.test(event.key) && !event.altKey && event.preventDefault());

  return {
    unit: "Round",
    figure: () =>
      html(
        "div",
        { class: "legend" },
        map(),
        html(
          "ul",
          {},
          [["C", "The clue"], ["S", "A possible start"], ...[...goals].map(([symbol, name]) => [symbol, `Goal: ${name}`])].map(
            ([symbol, label]) => html("li", {}, board("swatch", "", [symbol], tiles([symbol])), label),
          ),
        ),
      ),
    async play(state) {
      top.replaceChildren(message(state.view));
      middle.replaceChildren(surroundings(state.view, lastMove));
      for (const { value, button } of choices) button.classList.toggle("suggested", state.view.hint?.action === value);
      if (!pad.isConnected) show("grid", top, middle, html("div", { class: "controls" }, aside, pad));
      const { value, rt_ms } = await timed(choices);
      const next = await act(state, value, { rt_ms });
      const [[dx, dy], centre] = [MOVES[value].by, (state.view.cells.length - 1) / 2];
      lastMove = [...(state.view.cells[centre + dy] ?? "")][centre + dx] === "#" ? null : [dx, dy];
      if (next.feedback?.outcome) {
        lastMove = null;
        top.replaceChildren();
        middle.replaceChildren(verdict(next.feedback.outcome));
        await sleep(FEEDBACK_MS);
      }
      return next;
    },
  };
}
