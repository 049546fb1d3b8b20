// Pairs, in the browser. It is served as /pages/task.js.

import { seenFor } from "./attention.js";
import { nameless } from "./pictures.js";
import { act } from "./session.js";
import { Table } from "./table.js";
import { hinting } from "./tasks.js";
import { say } from "./words.js";

const [MATCH_MS, MISMATCH_MS] = [450, 900];

export function task(study) {
  const nameOf = (card) => say("card", { number: Number(card) + 1 });
  const [real, easy] = [study.positions, study.practice_positions].map(
    (positions) => new Table("cards", study.options, positions, (card) => ({ name: nameOf(card) })),
  );

  function faceUp(card, face, kind = "") {
    const content = nameless(face, { shape: face, hue: face, marking: Math.floor(face / 12) });
    return { kind: `open ${kind}`, name: `${nameOf(card)}: ${content.getAttribute("aria-label")}`, content };
  }

  function look(card, { gone, open, cue, hint }) {
    if (gone.includes(card)) return { kind: "gone", name: say("card_gone") };
    if (card === open) return faceUp(card, cue);
    if (card === hint?.card) return faceUp(card, hint.face, "marked");
    return card === hint?.action ? { kind: "marked" } : {};
  }

  function message({ gone, open, hint }) {
    if (hint && !gone.includes(hint.card)) return hinting(say(hint.kind === "memory" ? "pairs_reminder" : "pairs_suggestion"));
    return say(open === null ? "pairs_first" : "pairs_second");
  }

  return {
    unit: "game",
    async play(state) {
      const { view, progress } = state;
      const table = progress.practice ? easy : real;
      const tally = say("pairs_tally", { found: view.gone.length / 2, total: table.tiles.length / 2, flips: progress.step });
      const { value, rt_ms } = await table.ask(state, { looks: (card) => look(card, view), message: message(view), tally });
      const next = await act(state, value, { rt_ms });
      const { face, outcome } = next.feedback;
      if (view.open !== null) {
        const kind = face === view.cue ? "right" : "";
        if (view.hint) for (const { value: card } of table.tiles) table.draw(card, look(card, { ...view, hint: null }));
        table.draw(view.open, faceUp(view.open, view.cue, kind));
        table.draw(value, faceUp(value, face, kind));
        table.top.replaceChildren(say(kind ? "pairs_match" : "pairs_mismatch"));
        await seenFor(kind ? MATCH_MS : MISMATCH_MS);
      }
      if (outcome) await table.conclude(say(outcome === "correct" ? "pairs_done" : outcome), say("pairs_score", { flips: progress.step + 1 }));
      return next;
    },
  };
}
