// The three tasks. Each has a figure for its instructions, and `play`, which takes a turn and returns the next.

import { card, choice, html, painted, show, sleep, svg } from "./dom.js";
import { arrow, mark, stimulus, thing } from "./pictures.js";
import { act, attention } from "./session.js";

const FEEDBACK_MS = 700;
const FIXATION_MS = 400;
const VERDICTS = { correct: "Correct", wrong: "Not right", timeout: "Out of moves" };
const MOVES = {
  up: { keys: ["arrowup", "w"], by: [0, -1] },
  left: { keys: ["arrowleft", "a"], by: [-1, 0] },
  stay: { keys: [" "], by: [0, 0] },
  right: { keys: ["arrowright", "d"], by: [1, 0] },
  down: { keys: ["arrowdown", "s"], by: [0, 1] },
};

const verdict = (outcome) => html("div", { class: `verdict ${outcome}`, role: "status" }, mark(outcome), VERDICTS[outcome]);
const captioned = (picture, name) => html("figure", { class: "thing" }, picture, html("figcaption", {}, name));
const fixation = () => html("div", { class: "fixation", "aria-hidden": "true" }, "+");
const stage = (...content) => html("div", { class: "stage" }, ...content);
const prompt = (...content) => html("div", { class: "prompt", "aria-live": "polite" }, ...content);

async function timed(choices) {
  const onset = painted();
  const chosen = await choice(choices);
  return { ...chosen, onset: await onset, rt_ms: chosen.at - (await onset) };
}

// A row of buttons. Options named by one character each are their own keys; others are numbered.
function keypad(options, picture) {
  const lowered = options.map((name) => name.toLowerCase());
  const ownKeys = lowered.every((name) => /^[a-z0-9]$/.test(name));
  const choices = options.map((value, index) => {
    const key = ownKeys ? lowered[index] : "1234567890"[index];
    const label = html(ownKeys ? "kbd" : "span", {}, value);
    const button = html(
      "button",
      { class: "option", "data-action": value, "aria-label": value, "aria-disabled": "true" },
      picture?.(value, index),
      label,
      !ownKeys && key && html("kbd", { class: "shortcut" }, key),
    );
    return { value, button, keys: key ? [key] : [] };
  });
  return { choices, row: html("div", { class: "options" }, choices.map(({ button }) => button)) };
}

function grid(study) {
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

function delayedResponse(study, memo) {
  const pictured = (name) => captioned(thing(name, study.options.indexOf(name)), name);
  const { choices, row } = keypad(study.options, thing);
  let hidden = null; // when the cue went, on this page's clock, and the turn of the choice that follows

  function frame(name, words, content) {
    row.classList.toggle("concealed", name !== "choice");
    show(name, prompt(words), stage(content), row);
  }

  async function cue(state) {
    let shownFor = null;
    if (state.view.cue !== null && memo.values.hidden?.turn !== state.turn + 1) {
      frame("fixation", "", fixation());
      await sleep(FIXATION_MS);
      frame("cue", "Remember this", pictured(state.view.cue));
      const onset = await painted();
      await sleep(state.view.cue_ms);
      frame("delay", "", fixation());
      hidden = { turn: state.turn + 1, at: await painted() };
      memo.keep({ hidden: { turn: hidden.turn, at: Date.now() } });
      shownFor = hidden.at - onset;
    }
    const wasAway = attention.lost;
    const next = await act(state, state.actions[0], { rt_ms: shownFor });
    attention.lost ||= wasAway; // the choice is what gets analysed
    return next;
  }

  // After a reload only the wall clock knows when the cue went; in another browser nothing does.
  function cueWentAt(turn) {
    if (hidden?.turn === turn) return hidden.at;
    const kept = memo.values.hidden;
    attention.lost = true;
    return kept?.turn === turn ? performance.now() - (Date.now() - kept.at) : null;
  }

  async function answer(state) {
    const went = cueWentAt(state.turn);
    frame("delay", "", fixation());
    if (went !== null) await sleep(Math.min(went - performance.now(), 0) + state.view.delay_ms);
    frame("choice", "Which one did you see?", html("div", { class: "fixation" }, "?"));
    const { value, rt_ms, onset } = await timed(choices);
    const next = await act(state, value, { rt_ms, delay_ms: went === null ? null : onset - went });
    frame("feedback", "", verdict(next.feedback.outcome));
    await sleep(FEEDBACK_MS);
    return next;
  }

  return {
    unit: "Trial",
    figure: () => html("div", { class: "gallery" }, study.options.map(pictured)),
    play: (state) => ("cue" in state.view ? cue(state) : answer(state)),
  };
}

function associations(study) {
  const { choices, row } = keypad(study.options);
  let introduced = null;
  return {
    unit: "Block",
    figure: () => keypad(study.options).row,
    async play(state) {
      const { round, step } = state.progress;
      const block = state.progress.practice ? -1 - round : round;
      if (step === 0 && introduced !== block) {
        const set = Array.from({ length: state.view.set_size }, (_, index) => stimulus(block, index));
        await card("block", "Start", html("h1", {}, "New pictures"), html("p", {}, "Take a look, then learn the key for each."), html("div", { class: "gallery" }, set));
        introduced = block;
      }
      show("stimulus", prompt("Which key goes with this picture?"), stage(stimulus(block, state.view.stimulus)), row);
      const { value, button, rt_ms } = await timed(choices);
      button.classList.add("chosen");
      const next = await act(state, value, { rt_ms }).finally(() => button.classList.remove("chosen"));
      show("feedback", prompt(), stage(verdict(next.feedback.outcome)), row);
      await sleep(FEEDBACK_MS);
      return next;
    },
  };
}

export const TASKS = { grid, delayed_response: delayedResponse, associations };
