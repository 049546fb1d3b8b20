// Progress and estimates, kept up to date. The token is the link's fragment, which no server log sees.

import { html, notice, show, sleep, svg } from "./dom.js";

const REFRESH_MS = 2000;
const ask = (path) => fetch(`api/researcher/${path}`, { headers: { Authorization: `Bearer ${encodeURIComponent(location.hash.slice(1))}` } });
const figure = (value) => (value > 0 && value < 0.1 ? value.toPrecision(2) : value.toFixed(2));

const DOWNLOADS = {
  export: ["Export responses", "study.csv"],
  participants: ["Participants and codes", "participants.csv"],
  copy: ["Safe copy of the study", "study-copy.sqlite"],
};

async function download(name, button) {
  button.disabled = true;
  try {
    const response = await ask(name);
    if (!response.ok) throw new Error((await response.json()).detail);
    html("a", { href: URL.createObjectURL(await response.blob()), download: DOWNLOADS[name][1] }).click();
  } catch (error) {
    alert(`The download failed. ${error.message}`);
  }
  button.disabled = false;
}

function ago(seconds) {
  if (seconds < 60) return "just now";
  return seconds < 7200 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

const range = (mean, [low, high]) =>
  svg(
    "svg",
    { class: "range", viewBox: "-4 0 108 12", "aria-hidden": "true" },
    svg("path", { d: "M0 6H100" }),
    svg("path", { class: "interval", d: `M${100 * low} 6H${100 * high}` }),
    svg("circle", { cx: 100 * mean, cy: 6, r: 3.5 }),
  );

function duration(seconds) {
  const [size, unit] = [[3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Number((seconds / size).toPrecision(2))} ${unit}`;
}

function halfLife({ half_life: life, half_life_interval: ends, half_life_bound: bound }) {
  if (life === undefined) return "";
  const [low, high] = ends.map(duration);
  return { lower: `longer than ${low}`, upper: `shorter than ${high}`, none: "unknown" }[bound] ?? `${duration(life)} (${low} to ${high})`;
}

// Each is a heading and a session's cell. A column that is empty for everyone is left out.
const COLUMNS = {
  Participant: (one) => html("bdi", {}, one.participant),
  Arm: (one) => one.arm ?? "",
  Progress: ({ done, rounds, planned_rounds: planned }) => [html("progress", { max: planned, value: done ? planned : rounds }), done ? "Finished" : `${rounds} of ${planned}`],
  θ: ({ mean }) => (mean === null ? "–" : figure(mean)),
  "90% credible interval": ({ mean, interval }) => (mean === null ? "–" : [range(mean, interval), interval.map(figure).join(" to ")]),
  "Half-life": halfLife,
  "Focus lost": (one) => String(one.focus_lost),
  "Last seen": (one) => ago(one.idle_seconds),
  Code: (one) => html("code", {}, one.code),
};

// Only what has changed is replaced, so that a code stays selected while it is being copied.
function patch(parent, fresh) {
  fresh.forEach((node, index) => {
    const old = parent.children[index];
    if (!old) parent.append(node);
    else if (node.tagName === "TR") patch(old, [...node.children]);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.children.length > fresh.length) parent.lastElementChild.remove();
}

const buttons = Object.entries(DOWNLOADS).map(([name, [label]]) =>
  html("button", { class: "secondary", onclick: (event) => download(name, event.currentTarget) }, label),
);
const [counts, head, body, notes] = [html("div", { class: "counts" }), html("thead"), html("tbody"), html("div", { class: "notes" })];

function update({ title, sessions, notes: remarks }) {
  document.getElementById("title").textContent = title;
  const totals = {
    started: sessions.length,
    "active now": sessions.filter((one) => !one.done && one.idle_seconds < 60).length,
    finished: sessions.filter((one) => one.done).length,
  };
  const columns = Object.entries(COLUMNS).filter(([, cell]) => sessions.some((one) => cell(one) !== ""));
  patch(counts, Object.entries(totals).map(([name, count]) => html("div", {}, html("b", {}, String(count)), name)));
  patch(head, [html("tr", {}, columns.map(([heading]) => html("th", {}, heading)))]);
  patch(body, sessions.map((one) => html("tr", {}, columns.map(([, cell]) => html("td", {}, cell(one))))));
  patch(notes, remarks.map((remark) => html("p", {}, remark)));
  if (body.isConnected) return;
  const summary = html("div", { class: "summary" }, counts, html("div", { class: "actions" }, buttons));
  show("progress", summary, html("div", { class: "card sheet" }, html("table", {}, head, body)), notes);
}

for (;;) {
  try {
    const response = await ask("progress");
    const content = await response.json();
    notice(response.ok ? null : content.detail);
    if (response.ok) update(content);
    else if (response.status === 401) show("locked");
  } catch {
    notice("The server does not answer, so this may be out of date. Trying again…");
  }
  await sleep(REFRESH_MS);
}
