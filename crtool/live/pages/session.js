// The conversation with the server, which outlasts dropped connections.

import { attention } from "./attention.js";
import { notice, sleep } from "./dom.js";

const TIMEOUT_MS = 10000;
const UNATTENDED_MS = 600000;

// `ended`: this tab sends nothing more. `shared`: whoever sits here next may be someone else.
export const conversation = { ended: false, shared: false };
let lastReply = Date.now(); // by the wall clock, which runs on while a laptop sleeps
const never = new Promise(() => {});

class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// Tries until the server answers. Sending anything twice is safe.
export async function request(path, body, timeout = TIMEOUT_MS) {
  const sending = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  for (let wait = 250; !conversation.ended; wait = Math.min(2 * wait, 3000)) {
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), timeout);
    try {
      const response = await fetch(`api/${path}`, { ...sending, signal: patience.signal });
      if (response.status < 500 && ![408, 429].includes(response.status)) {
        const content = await response.json();
        lastReply = Date.now();
        if (attention.offline) notice(null); // any other notice is not this request's to clear
        attention.offline = false;
        if (response.ok) return content;
        throw new Refusal(response.status, content.detail);
      }
    } catch (error) {
      if (error instanceof Refusal) throw error;
    } finally {
      clearTimeout(timer);
    }
    attention.lost = attention.offline = true;
    notice(document.getElementById("notice").dataset.reconnecting);
    await sleep(wait);
  }
  return never;
}

export async function act(state, action, measured = {}) {
  if (conversation.shared && Date.now() - lastReply - (measured.delay_ms ?? 0) > UNATTENDED_MS) {
    location.reload(); // which asks who they are
    return never;
  }
  const body = { turn: state.turn, action, focus_lost: attention.lost || document.hidden };
  for (const [name, value] of Object.entries(measured)) body[name] = typeof value === "number" ? Math.max(0, Math.round(value)) : value;
  attention.lost = !document.hasFocus();
  return request(`sessions/${state.session}/actions`, body);
}
