// Learning associations, in the browser. It is served as /pages/task.js.

import { seenFor } from "./attention.js";
import { html, show } from "./dom.js";
import { card, timed } from "./input.js";
import { nameless, word } from "./pictures.js";
import { act } from "./session.js";
import { FEEDBACK_MS, keypad, prompt, stage, verdict } from "./tasks.js";
import { say } from "./words.js";

export function task(study) {
  const keys = () => keypad(study.options, { picture: word });
  const { choices, row } = keys();
  let introduced = null;

  // Within a block no two stimuli share a shape. The next block has other shapes, colours and markings.
  function stimulus(block, index) {
    const turn = block + 840; // practice blocks are negative
    const number = (block < 0 ? study.rounds - 1 - block : block) * study.largest_set_size + index;
    return nameless(number, { shape: 5 * turn + index, hue: 3 * turn + index, marking: turn });
  }

  return {
    unit: "block",
    figure: () => keys().row,
    async play(state) {
      const { round, step } = state.progress;
      const block = state.progress.practice ? -1 - round : round;
      if (step === 0 && introduced !== block) {
        const set = Array.from({ length: state.view.set_size }, (_, index) => stimulus(block, index));
        await card("block", say("start"), html("h1", {}, say("associations_new")), html("p", {}, say("associations_look")), html("div", { class: "gallery" }, set));
        introduced = block;
      }
      show("stimulus", prompt(say("associations_question")), stage(stimulus(block, state.view.stimulus)), row);
      const { value, button, rt_ms } = await timed(choices);
      button.classList.add("chosen");
      const next = await act(state, value, { rt_ms }).finally(() => button.classList.remove("chosen"));
      show("feedback", prompt(), stage(verdict(next.feedback.outcome)), row);
      await seenFor(FEEDBACK_MS);
      return next;
    },
  };
}
