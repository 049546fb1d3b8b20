// Delayed response, in the browser. It is served as /pages/task.js.

import { html, painted, show, sleep } from "./dom.js";
import { thing } from "./pictures.js";
import { act, attention } from "./session.js";
import { FEEDBACK_MS, captioned, fixation, keypad, prompt, stage, timed, verdict } from "./tasks.js";

const FIXATION_MS = 400;

export function task(study, memo) {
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
