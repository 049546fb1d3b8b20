// The conversation with the server, which outlasts reloads and dropped connections.

import { notice, sleep } from "./dom.js";

const TIMEOUT_MS = 10000;

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// Tries until the server answers. Sending a turn twice is safe.
export async function request(path, body) {
  const sending = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  for (let wait = 250; ; wait = Math.min(2 * wait, 3000)) {
    try {
      const response = await fetch(`api/${path}`, { ...sending, signal: AbortSignal.timeout(TIMEOUT_MS) });
      if (response.status < 500 && ![408, 429].includes(response.status)) {
        const content = await response.json();
        notice(null);
        if (response.ok) return content;
        throw new Refusal(response.status, content.detail);
      }
    } catch (error) {
      if (error instanceof Refusal) throw error;
    }
    attention.lost = true;
    notice("Reconnecting… Please keep this page open. You will carry on where you were.");
    await sleep(wait);
  }
}

// Whether the participant has been away, or kept waiting, since their last answer.
export const attention = { lost: false };
addEventListener("blur", () => (attention.lost = true));
document.addEventListener("visibilitychange", () => (attention.lost = true));

// What this browser remembers of one participant. Where storage is forbidden, a reload starts afresh.
export class Memo {
  constructor(key) {
    this.key = key;
    try {
      this.values = JSON.parse(localStorage.getItem(key)) ?? {};
    } catch {
      this.values = {};
    }
  }

  keep(values) {
    this.values = values && { ...this.values, ...values };
    try {
      if (values) localStorage.setItem(this.key, JSON.stringify(this.values));
      else localStorage.removeItem(this.key);
    } catch {
      // The session goes on without it.
    }
    this.values ??= {};
  }
}

export async function act(state, action, timings) {
  const body = { turn: state.turn, action, focus_lost: attention.lost || document.hidden };
  for (const [name, ms] of Object.entries(timings)) body[name] = ms === null ? null : Math.max(0, Math.round(ms));
  attention.lost = !document.hasFocus();
  return request(`sessions/${state.session}/actions`, body);
}
