// A participant's way through a study: consent, instructions, practice, the task and the completion code.

import { attention, cover, present } from "./attention.js";
import { html, notice, show } from "./dom.js";
import { card, overlay } from "./input.js";
import { Memo, secret } from "./memo.js";
import { takePictures } from "./pictures.js";
import { conversation, request } from "./session.js";
import { task as taskOf } from "./task.js";
import { phrase, prose, say, texts } from "./words.js";

const PICTURES_MS = 300000;
const element = (id) => document.getElementById(id);
const link = new URLSearchParams(location.search);
const label = link.get("participant") || link.get("PROLIFIC_PID");
const front = await request("study");
Object.assign(texts, front.texts);
const memo = new Memo(`crtool/${front.id}/${label ?? ""}`, giveWay);
const message = (key, ...more) => html("section", { class: "card centred" }, html("p", {}, say(key)), more);

// The task's own screen leaves the page, so nothing that it still draws is seen.
function giveWay() {
  conversation.ended = true;
  cover();
  const button = html("button", { class: "primary", onclick: () => location.reload() }, say("continue_here"));
  document.body.replaceChildren(html("main", { id: "screen", "data-screen": "elsewhere" }, message("other_tab", button)));
}

// The key is kept before it is sent, so that a lost reply or a reload comes to the same session.
async function enrol(participant) {
  if (participant) {
    memo.keep(null);
    memo.keep({ joining: { participant, consent: true, key: secret() } });
  }
  try {
    return await request("sessions", memo.values.joining);
  } catch (refusal) {
    memo.keep(null);
    throw refusal;
  }
}

function consent() {
  return new Promise((resolve) => {
    const name = html("input", { id: "participant", maxlength: 100, autocomplete: "off" });
    const agreed = html("input", { type: "checkbox" });
    const problem = html("p", { class: "problem", "aria-live": "assertive" });
    const button = html("button", { class: "primary" }, say("continue"));
    async function onsubmit(event) {
      event.preventDefault();
      const lacking = !(label || name.value.trim()) ? "id_needed" : !agreed.checked && "agreement_needed";
      problem.textContent = lacking ? say(lacking) : "";
      if (lacking) return;
      button.disabled = true;
      try {
        resolve(await enrol(label || name.value));
      } catch (refusal) {
        problem.textContent = say(refusal.status === 403 ? "full" : "id_refused");
        button.disabled = false;
      }
    }
    const form = html(
      "form",
      { class: "card", onsubmit },
      prose(front.consent),
      !label && html("label", { class: "field" }, say("participant_id"), name),
      html("label", { class: "agree" }, agreed, say("agree")),
      problem,
      html("div", { class: "actions" }, button),
    );
    show("consent", form);
  });
}

// The session that this browser has, if it is still the same person's.
async function resumed() {
  const { session, joining } = memo.values;
  if (!session && !joining) return null;
  let state;
  try {
    state = await (session ? request(`sessions/${session}`) : enrol());
  } catch (refusal) {
    if (session ? refusal.status !== 404 : !refusal.status) throw refusal; // any other refusal must not lose a session
    memo.keep(null);
    return null;
  }
  if (label || state.done) return state;
  const { participant } = await request(`sessions/${state.session}/study`);
  const labels = [phrase("continue_as", { participant: html("bdi", {}, participant) }), say("start_afresh")];
  return (await card("who", labels, html("h1", {}, say("welcome_back")), html("p", {}, say("who")))) === 0 ? state : null;
}

function showProgress({ practice, round, rounds, step, steps }, unit, mayEndEarly) {
  const place = { unit: say(practice ? "practice" : unit), number: round + 1, total: rounds };
  element("place").textContent = say(mayEndEarly && !practice ? "place_up_to" : "place", place);
  Object.assign(element("progress"), { hidden: false, value: (round + (steps ? step / steps : 0)) / rounds });
}

// The pages that come before practice and before the task itself.
async function introduce({ turn, progress }, instructions) {
  const isOpening = turn === 0 || (!progress.practice && progress.round === 0 && progress.step === 0);
  if (!isOpening || memo.values.introduced === turn) return;
  element("place").textContent = "";
  if (turn === 0) await card("instructions", say(progress.practice ? "start_practice" : "start"), instructions());
  else await card("ready", say("start"), html("h1", {}, say("practice_over")), html("p", {}, say("now_it_counts")));
  memo.keep({ introduced: turn });
  attention.lost = false;
}

function finish({ code, url }) {
  element("place").textContent = say("finished");
  element("help").hidden = true;
  Object.assign(element("progress"), { hidden: false, value: 1 });
  const again = () => (memo.keep(null), location.reload());
  show(
    "done",
    html(
      "section",
      { class: "card centred" },
      html("h1", {}, say("thanks")),
      html("p", {}, say("your_code")),
      html("p", { id: "code" }, code),
      url ? html("a", { class: "primary", href: url }, say("return")) : html("p", {}, say("note_code")),
      !label && html("p", {}, html("button", { class: "quiet", onclick: again }, say("another_participant"))),
    ),
  );
}

async function run() {
  const pictures = request("pictures", undefined, PICTURES_MS).then(takePictures);
  conversation.shared = !label;
  let state = await resumed();
  if (!state && front.full) return show("full", message("full"));
  attention.lost = state !== null;
  state ??= await consent();
  memo.keep({ session: state.session });
  show("loading", message("loading"));
  const [study] = await Promise.all([request(`sessions/${state.session}/study`), pictures]);
  const task = taskOf(study);
  const instructions = () => [prose(study.instructions), task.figure?.()];
  while (!state.done) {
    element("screen").dataset.turn = state.turn;
    await introduce(state, instructions);
    await present();
    Object.assign(element("help"), { hidden: false, onclick: () => overlay(say("close"), instructions()) });
    showProgress(state.progress, task.unit, study.may_end_early);
    try {
      state = await task.play(state);
    } catch (error) {
      if (error.status === 409) return location.reload(); // the session has moved on elsewhere
      throw error;
    }
  }
  finish(state.completion);
}

run().catch((error) => {
  if (memo.isDisplaced) return;
  notice(say("failed"));
  throw error;
});
