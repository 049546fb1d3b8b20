// Learning associations, in the browser. It is served as /pages/task.js.

import { card, html, show, sleep } from "./dom.js";
import { stimulus } from "./pictures.js";
import { act } from "./session.js";
import { FEEDBACK_MS, keypad, prompt, stage, timed, verdict } from "./tasks.js";

export function task(study) {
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
