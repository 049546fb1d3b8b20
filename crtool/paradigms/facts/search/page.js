// A search, in the browser. It is served as /pages/task.js.

import { seenFor } from "./attention.js";
import { svg } from "./dom.js";
import { CIRCLE, framed, mark, outlined, own, thing } from "./pictures.js";
import { act } from "./session.js";
import { Table } from "./table.js";
import { hinting } from "./tasks.js";
import { say } from "./words.js";

const OPEN_MS = 600;

export function task(study) {
  // Numbers on the boxes would invite counting in place of remembering.
  const isLabelled = own.size > 0 || study.options.some((place) => !/^\d+$/.test(place));
  const nameOf = (place) => say("box", { name: place });
  const table = new Table("boxes", study.options, study.positions, (place) => ({ name: nameOf(place), content: isLabelled ? thing(place) : null }));
  const coin = () => framed(say("search_found"), outlined(CIRCLE, "#f5b52e"), svg("circle", { cx: 50, cy: 50, r: 27, fill: "none", stroke: "#a86f00", "stroke-width": 4 }));
  const emptied = (place, kind) => ({ kind: `open ${kind}`, name: `${nameOf(place)}: ${say("search_empty")}`, content: mark("wrong") });

  function look(place, { forced, hint }) {
    if (place === hint?.place) return emptied(place, "marked");
    return place === forced || place === hint?.action ? { kind: "marked" } : {};
  }

  function message({ forced, hint }) {
    if (hint) return hinting(say(hint.kind === "memory" ? "search_reminder" : "search_suggestion"));
    return say(forced === null ? "search_choose" : "search_open_marked");
  }

  return {
    unit: "round",
    async play(state) {
      const { view, progress } = state;
      const tallied = (found) => say("search_tally", { found, total: study.options.length });
      const { value, rt_ms } = await table.ask(state, { looks: (place) => look(place, view), message: message(view), tally: tallied(view.found) });
      const next = await act(state, value, { rt_ms });
      const { reward, outcome } = next.feedback;
      const found = view.found + (reward > 0);
      for (const place of study.options) table.draw(place);
      table.draw(value, reward > 0 ? { kind: "open right", content: coin() } : emptied(value, "wrong"));
      table.top.replaceChildren(say(reward > 0 ? "search_found" : "search_empty"));
      table.tally.textContent = tallied(found);
      await seenFor(OPEN_MS);
      if (outcome) await table.conclude(say(outcome === "correct" ? "search_done" : outcome), say("search_score", { found, returns: progress.step + 1 - found }));
      return next;
    },
  };
}
