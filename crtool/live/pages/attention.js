// Whether the participant can see the task. They cannot while it is hidden, or covered by another page of ours.

import { sleep } from "./dom.js";

const changes = new EventTarget();
let covers = 0;

// `lost`: they have been away, or kept waiting, since their last answer. `offline`: they are waiting now.
export const attention = { lost: false, offline: false };
export const isAway = () => document.hidden || covers > 0;

function changed() {
  attention.lost = true;
  changes.dispatchEvent(new Event("change"));
}

addEventListener("blur", () => (attention.lost = true));
document.addEventListener("visibilitychange", changed);

// The task is out of sight until the function that this gives is called.
export function cover() {
  covers += 1;
  changed();
  return () => ((covers -= 1), changed());
}

export async function present() {
  while (isAway()) await new Promise((resolve) => changes.addEventListener("change", resolve, { once: true }));
}

// Runs `work` with a signal, which is aborted if they go away before it ends.
export async function watched(work) {
  const watch = new AbortController();
  const check = () => isAway() && watch.abort();
  changes.addEventListener("change", check);
  check();
  try {
    return await work(watch.signal);
  } finally {
    changes.removeEventListener("change", check);
  }
}

// Waits until what is on the screen has been in sight for this long, without a break.
export async function seenFor(ms) {
  do await present();
  while (await watched((away) => sleep(ms, away).then(() => away.aborted)));
}
