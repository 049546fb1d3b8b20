// Answers by key, touch or click. A choice is {value, button, keys}, and is on offer unless its button is disabled.

import { attention, cover, isAway, present } from "./attention.js";
import { html, painted, show, sleep } from "./dom.js";

const GUARD_MS = 700; // so that a double press does not skip a page
const STALE_MS = 5000; // an answer that was given ahead is dropped once it is this old

export const offer = (button, isOffered) => (isOffered ? button.removeAttribute("aria-disabled") : button.setAttribute("aria-disabled", "true"));

// A key is the Latin letter or the digit that it types. One that types neither, as on a Cyrillic keyboard or in
// AZERTY's top row, is the one in its place on a US keyboard.
function nameOf({ key = "", code }) {
  const isCharacter = [...key].length === 1 || key === "Dead" || key === "Process";
  const place = isCharacter && !/^[a-z0-9]$/i.test(key) && code.match(/^(?:Key|Digit|Numpad)(\w)$/)?.[1];
  return (place || key).toLowerCase();
}

export const isPlain = (event) => !(event.ctrlKey || event.metaKey || event.altKey || isAway());

function listen(choices, take, signal) {
  const taking = (chosen, event) => {
    if (!chosen.button.hasAttribute("aria-disabled") && !attention.offline) take({ ...chosen, at: event.timeStamp });
  };
  for (const one of choices) one.button.addEventListener("click", (event) => taking(one, event), { signal });
  const pressed = (event) => {
    const having = (name) => choices.find(({ keys }) => keys.includes(name));
    const chosen = having(nameOf(event)) ?? having(event.code);
    const pressesFocused = ["Enter", " "].includes(event.key) && event.target.matches?.("a, button:not([data-action])");
    if (!chosen?.button.isConnected || !isPlain(event) || pressesFocused) return;
    event.preventDefault();
    if (!event.repeat) taking(chosen, event); // a held key is one answer
  };
  addEventListener("keydown", pressed, { signal });
}

// Waits for one of them. It gives null if the signal is aborted first.
export function choice(choices, signal) {
  return new Promise((resolve) => {
    const waiting = new AbortController();
    const take = (chosen) => {
      waiting.abort();
      for (const { button } of choices) offer(button, false);
      resolve(chosen);
    };
    for (const { button } of choices) offer(button, true);
    listen(choices, take, waiting.signal);
    signal?.addEventListener("abort", () => take(null), { signal: waiting.signal });
    if (signal?.aborted) take(null);
  });
}

export async function timed(choices, signal) {
  const onset = painted();
  const chosen = await choice(choices, signal);
  return chosen && { ...chosen, onset: await onset, rt_ms: chosen.at - (await onset) };
}

// Keeps the answers that come while the last is on its way to the server. Those have no response time.
export class Queue {
  constructor(choices, joined) {
    this.waiting = [];
    listen(choices, (chosen) => {
      this.waiting.push(chosen);
      joined?.(chosen);
      this.wake?.();
    });
  }

  keep(isKept) {
    this.waiting = this.waiting.filter((one) => performance.now() - one.at < STALE_MS && isKept(one.value));
  }

  async next() {
    await present();
    const onset = await painted();
    while (!this.waiting.length) await new Promise((resolve) => (this.wake = resolve));
    const chosen = this.waiting.shift();
    return { ...chosen, rt_ms: chosen.at < onset ? null : chosen.at - onset };
  }
}

const sheet = (content, buttons) => html("section", { class: "card" }, content, html("div", { class: "actions" }, buttons));

// A page to read. It gives the place of the label that was chosen; Enter takes a lone one.
export async function card(name, labels, ...content) {
  const choices = [labels].flat().map((label, value, all) => {
    const button = html("button", { class: value ? "secondary" : "primary", "aria-disabled": "true" }, label);
    return { value, button, keys: all.length === 1 ? ["enter"] : [] };
  });
  show(name, sheet(content, choices.map(({ button }) => button)));
  await sleep(GUARD_MS);
  return (await choice(choices)).value;
}

// A page that lies over the task until it is closed.
export function overlay(label, ...content) {
  const uncover = cover();
  const beneath = document.querySelectorAll("header, main");
  const close = () => {
    page.remove();
    for (const part of beneath) part.style.visibility = "";
    uncover();
  };
  const button = html("button", { class: "primary", onclick: close }, label);
  const onkeydown = (event) => event.key === "Escape" && close();
  const page = html("div", { class: "overlay", role: "dialog", tabindex: -1, onkeydown }, sheet(content, button));
  for (const part of beneath) part.style.visibility = "hidden";
  document.body.append(page);
  button.focus({ preventScroll: true });
}
