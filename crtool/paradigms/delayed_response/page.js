// Delayed response, in the browser. It is served as /pages/task.js.

import { seenFor, watched } from "./attention.js";
import { animate, html, painted, show, sleep } from "./dom.js";
import { card, choice, timed } from "./input.js";
import { thing } from "./pictures.js";
import { act } from "./session.js";
import { FEEDBACK_MS, fixation, keypad, prompt, stage, verdict } from "./tasks.js";
import { say } from "./words.js";

const FIXATION_MS = 400;
const GAP_MS = 500; // the filler ends this long before the choice, so that a late tap on it is no answer

export function task(study) {
  const frame = (name, words, content, ...more) => show(name, prompt(words), content && stage(content), more);

  function slots(contents, probe) {
    const columns = Math.ceil(Math.sqrt(contents.length));
    const style = { "--columns": columns, "--rows": Math.ceil(contents.length / columns) };
    return html("div", { class: "slots", style }, contents.map((content, place) => html("div", { class: place === probe ? "slot probed" : "slot" }, content)));
  }

  // Odd or even, one digit after another, so that the cue cannot be rehearsed.
  async function filler(ms, away) {
    const [tally, over] = [{ filler_answers: 0, filler_correct: 0 }, new AbortController()];
    const choices = [["odd", "arrowleft", "←"], ["even", "arrowright", "→"]].map(([value, key, sign]) => {
      const label = [html("span", { class: "word" }, say(value)), html("kbd", { class: "shortcut" }, sign)];
      return { value, keys: [key], button: html("button", { class: "option", "data-action": value }, label) };
    });
    const digit = html("div", { class: "digit" });
    frame("filler", say("filler_question"), digit, html("div", { class: "options", dir: "ltr", style: { "--columns": 2 } }, choices.map(({ button }) => button)));
    sleep(ms, away).then(() => over.abort());
    for (let number = 0; ; ) {
      digit.textContent = number = 1 + ((number + Math.floor(7 * Math.random())) % 8); // never the same twice
      const chosen = await choice(choices, over.signal);
      if (!chosen) return tally;
      const isRight = (chosen.value === "odd") === (number % 2 === 1);
      tally.filler_answers += 1;
      tally.filler_correct += isRight;
      animate(chosen.button, [{ background: isRight ? "#9fe0c6" : "#f3b393" }, {}], 400);
    }
  }

  // The choice and what was measured; or null, if they were away for any of it.
  async function trial({ cue, cue_ms }, { delay_ms, options, probe, set_size }, away) {
    const items = [cue].flat();
    frame("cue", say(items.length > 1 ? "trial_remember_set" : "trial_remember"), slots(items.map(thing)));
    await painted();
    await sleep(cue_ms, away);
    frame("delay", "", fixation());
    const went = await painted();
    const filled = study.filler && delay_ms > 2 * GAP_MS ? await filler(delay_ms - GAP_MS, away) : {};
    frame("delay", "", fixation());
    await sleep(went + delay_ms - performance.now(), away);
    if (away.aborted) return null;
    const { choices, row } = keypad(options ?? study.options, { byPlace: study.shuffle });
    if (set_size > 1) frame("choice", say("trial_question_set"), slots(items.map((_, place) => (place === probe ? "?" : "")), probe), row);
    else frame("choice", say("trial_question"), null, row);
    const chosen = await timed(choices, away);
    return chosen && [chosen.value, { rt_ms: chosen.rt_ms, delay_ms: chosen.onset - went, ...filled }];
  }

  async function abandon(state) {
    frame("delay", "", fixation());
    const next = await act(state, null, { interrupted: true });
    await card("interrupted", say("continue"), html("h1", {}, say("trial_interrupted")), html("p", {}, say("trial_stay")));
    return next;
  }

  return {
    unit: "trial",
    figure: () => html("div", { class: "gallery" }, study.options.map(thing)),
    // The cue's turn is answered before it is shown. So a reload finds it gone, and the network is no part of the delay.
    async play(state) {
      if (!("cue" in state.view)) return abandon(state);
      frame("fixation", "", fixation());
      const waiting = await act(state, state.actions[0]);
      await seenFor(FIXATION_MS);
      const answer = await watched((away) => trial(state.view, waiting.view, away));
      if (!answer) return abandon(waiting);
      const next = await act(waiting, ...answer);
      frame("feedback", "", verdict(next.feedback.outcome));
      await seenFor(FEEDBACK_MS);
      return next;
    },
  };
}
