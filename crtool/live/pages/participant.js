// A participant's way through a study: consent, instructions, practice, the task and the completion code.

import { card, html, notice, prose, show } from "./dom.js";
import { Memo, Refusal, attention, request } from "./session.js";
import { task as taskOf } from "./task.js";

const link = new URLSearchParams(location.search);
const label = link.get("participant") || link.get("PROLIFIC_PID");
const study = await request("study");
const memo = new Memo(`crtool/${study.id}/${label ?? ""}`);
const task = taskOf(study, memo);
const element = (id) => document.getElementById(id);

function consent() {
  return new Promise((resolve) => {
    const name = html("input", { id: "participant", required: true, maxlength: 100, autocomplete: "off" });
    const button = html("button", { class: "primary" }, "Continue");
    async function onsubmit(event) {
      event.preventDefault();
      button.disabled = true;
      try {
        resolve(await request("sessions", { participant: label || name.value, consent: true }));
      } catch (refusal) {
        notice(refusal.message);
        button.disabled = false;
      }
    }
    const form = html(
      "form",
      { class: "card", onsubmit },
      prose(study.consent),
      !label && html("label", { class: "field" }, "Your participant ID", name),
      html("label", { class: "agree" }, html("input", { type: "checkbox", required: true }), "I have read this, and I agree to take part."),
      html("div", { class: "actions" }, button),
    );
    show("consent", form);
  });
}

async function resumed() {
  if (!memo.values.session) return null;
  try {
    return await request(`sessions/${memo.values.session}`);
  } catch (refusal) {
    if (refusal.status !== 404) throw refusal;
    memo.keep(null);
    return null;
  }
}

function showProgress({ practice, round, rounds, step, steps }) {
  element("place").textContent = `${practice ? "Practice" : task.unit} ${round + 1} of ${rounds}`;
  Object.assign(element("progress"), { hidden: false, value: (round + (steps ? step / steps : 0)) / rounds });
}

// The pages that come before practice and before the task itself.
async function introduce({ turn, progress }) {
  const isOpening = turn === 0 || (!progress.practice && progress.round === 0 && progress.step === 0);
  if (!isOpening || memo.values.introduced === turn) return;
  element("place").textContent = "";
  if (turn === 0) await card("instructions", progress.practice ? "Start the practice" : "Start", prose(study.instructions), task.figure());
  else await card("ready", "Start", html("h1", {}, "That was the practice"), html("p", {}, "From now on your answers count. Please stay on this page until the end."));
  memo.keep({ introduced: turn });
  attention.lost = false;
}

function finish({ code, url }) {
  element("place").textContent = "Finished";
  Object.assign(element("progress"), { hidden: false, value: 1 });
  const again = () => (memo.keep(null), location.reload());
  show(
    "done",
    html(
      "section",
      { class: "card centred" },
      html("h1", {}, "Thank you!"),
      html("p", {}, "Your answers have been saved. Your completion code is"),
      html("p", { id: "code" }, code),
      url ? html("a", { class: "primary", href: url }, "Return to complete the study") : html("p", {}, "Note it down before you close this page."),
      !label && html("p", {}, html("button", { class: "quiet", onclick: again }, "Start again as another participant")),
    ),
  );
}

async function run() {
  document.title = element("title").textContent = study.title;
  let state = await resumed();
  attention.lost = state !== null;
  state ??= await consent();
  memo.keep({ session: state.session });
  while (!state.done) {
    element("screen").dataset.turn = state.turn;
    await introduce(state);
    showProgress(state.progress);
    try {
      state = await task.play(state);
    } catch (error) {
      if (error.status !== 409) throw error;
      state = await request(`sessions/${state.session}`); // another tab has moved on
      attention.lost = true;
    }
  }
  finish(state.completion);
}

run().catch((error) => {
  notice(`${error instanceof Refusal ? error.message : "Something went wrong."} Reload this page to carry on.`);
  throw error;
});
