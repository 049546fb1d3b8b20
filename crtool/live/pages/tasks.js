// What the paradigms' pages share. Each exports `task`, which gives the name of a round, any figure for its
// instructions, and `play`, which takes a turn and returns a later one.

import { html } from "./dom.js";
import { mark, thing } from "./pictures.js";
import { say } from "./words.js";

export const FEEDBACK_MS = 700;

export const verdict = (outcome) => html("div", { class: `verdict ${outcome}`, role: "status" }, mark(outcome), say(outcome));
export const fixation = () => html("div", { class: "fixation", "aria-hidden": "true" }, "+");
export const stage = (...content) => html("div", { class: "stage" }, ...content);
export const prompt = (...content) => html("div", { class: "prompt", "aria-live": "polite" }, ...content);
export const hinting = (...content) => html("span", { class: "hint" }, ...content);

// Buttons in rows. Options named by one character each are their own keys, unless the keys go by place.
export function keypad(options, { byPlace = false, picture = thing } = {}) {
  const ownKeys = !byPlace && options.every((name) => /^[a-z0-9]$/i.test(name));
  const places = byPlace && options.some((name) => /^\d+$/.test(name)) ? "abcdefghij" : "1234567890"; // never the key 1 for a 3
  const choices = options.map((value, index) => {
    const key = ownKeys ? value.toLowerCase() : places[index];
    const button = html(
      "button",
      { class: "option", "data-action": value, "aria-label": value, "aria-disabled": "true" },
      picture(value),
      !ownKeys && key && html("kbd", { class: "shortcut" }, key),
    );
    return { value, button, keys: key ? [key] : [] };
  });
  const [isShort, isNarrow] = [options.every((name) => name.length <= 3), innerWidth < 560];
  const most = (isShort ? 4 : 2) + (isNarrow ? 0 : 2) + Math.floor(options.length / 16);
  const columns = Math.ceil(options.length / Math.ceil(options.length / most));
  return { choices, row: html("div", { class: "options", style: { "--columns": columns } }, choices.map(({ button }) => button)) };
}
