// What the paradigms' pages share. Each exports `task`, which gives a figure for its instructions, and `play`,
// which takes a turn and returns the next.

import { choice, html, painted } from "./dom.js";
import { mark } from "./pictures.js";

export const FEEDBACK_MS = 700;
const VERDICTS = { correct: "Correct", wrong: "Not right", timeout: "Out of moves" };

export const verdict = (outcome) => html("div", { class: `verdict ${outcome}`, role: "status" }, mark(outcome), VERDICTS[outcome]);
export const captioned = (picture, name) => html("figure", { class: "thing" }, picture, html("figcaption", {}, name));
export const fixation = () => html("div", { class: "fixation", "aria-hidden": "true" }, "+");
export const stage = (...content) => html("div", { class: "stage" }, ...content);
export const prompt = (...content) => html("div", { class: "prompt", "aria-live": "polite" }, ...content);

export async function timed(choices) {
  const onset = painted();
  const chosen = await choice(choices);
  return { ...chosen, onset: await onset, rt_ms: chosen.at - (await onset) };
}

// A row of buttons. Options named by one character each are their own keys; others are numbered.
export function keypad(options, picture) {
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
