// What this browser remembers of one participant, and which of its tabs has the study.
// Where storage is forbidden, a reload starts afresh.

export const secret = () => Array.from(crypto.getRandomValues(new Uint8Array(24)), (byte) => byte.toString(16).padStart(2, "0")).join("");

function attempt(work) {
  try {
    return work();
  } catch {
    return null;
  }
}

export class Memo {
  // The newest tab has the study. `displaced` is called when another takes it.
  constructor(key, displaced) {
    const [claim, tab] = [`tab/${key}`, secret()];
    attempt(() => localStorage.setItem(claim, tab));
    this.key = key;
    this.values = attempt(() => JSON.parse(localStorage.getItem(key))) ?? {};
    this.isDisplaced = false;
    const check = () => {
      if (this.isDisplaced || (attempt(() => localStorage.getItem(claim)) ?? tab) === tab) return;
      this.isDisplaced = true;
      displaced();
    };
    // A tab that was frozen hears of no change in storage.
    for (const event of ["storage", "pageshow", "focus", "visibilitychange"]) addEventListener(event, check, true);
  }

  keep(values) {
    this.values = values ? { ...this.values, ...values } : {};
    if (!this.isDisplaced) attempt(() => localStorage.setItem(this.key, JSON.stringify(this.values)));
  }
}
