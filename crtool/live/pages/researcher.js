// Progress and estimates, kept up to date. The token is the link's fragment, which no server log sees.

import { html, notice, show, sleep, svg } from "./dom.js";

const REFRESH_MS = 2000;
const ask = (path) => fetch(`api/researcher/${path}`, { headers: { Authorization: `Bearer ${encodeURIComponent(location.hash.slice(1))}` } });
const figure = (value) => (value > 0 && value < 0.1 ? value.toPrecision(2) : value.toFixed(2));

async function download() {
  exporting.disabled = true;
  try {
    const response = await ask("export");
    if (!response.ok) throw new Error((await response.json()).detail);
    html("a", { href: URL.createObjectURL(await response.blob()), download: "study.csv" }).click();
  } catch (error) {
    alert(`The export failed. ${error.message}`);
  }
  exporting.disabled = false;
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

function row(session, rounds) {
  const { mean, interval } = session;
  const cells = [
    html("bdi", {}, session.participant),
    [html("progress", { max: rounds, value: session.done ? rounds : session.rounds }), session.done ? "Finished" : `${session.rounds} of ${rounds}`],
    mean === null ? "–" : figure(mean),
    mean === null ? "" : [range(mean, interval), interval.map(figure).join(" to ")],
    halfLife(session),
    String(session.focus_lost),
    ago(session.idle_seconds),
    html("code", {}, session.code),
  ];
  return html("tr", {}, cells.map((cell) => html("td", {}, cell)));
}

const exporting = html("button", { class: "primary", onclick: download }, "Export CSV");
const [counts, body, notes] = [html("div", { class: "counts" }), html("tbody"), html("div", { class: "notes" })];
const HEADS = ["Participant", "Progress", "θ", "90% interval", "Half-life", "Focus lost", "Last seen", "Code"];

function update({ title, rounds, sessions, notes: remarks }) {
  document.getElementById("title").textContent = title;
  const totals = {
    started: sessions.length,
    "active now": sessions.filter((one) => !one.done && one.idle_seconds < 60).length,
    finished: sessions.filter((one) => one.done).length,
  };
  counts.replaceChildren(...Object.entries(totals).map(([name, count]) => html("div", {}, html("b", {}, String(count)), name)));
  body.replaceChildren(...sessions.map((session) => row(session, rounds)));
  body.classList.toggle("timed", sessions.some((one) => "half_life" in one));
  notes.replaceChildren(...remarks.map((remark) => html("p", {}, remark)));
  if (body.isConnected) return;
  const table = html("table", {}, html("thead", {}, html("tr", {}, HEADS.map((head) => html("th", {}, head)))), body);
  show("progress", html("div", { class: "summary" }, counts, exporting), html("div", { class: "card sheet" }, table), notes);
}

for (;;) {
  try {
    const response = await ask("progress");
    const content = await response.json();
    notice(response.ok ? null : content.detail);
    // A redraw would undo a selection, such as of a code that is being copied.
    if (response.ok && getSelection().isCollapsed) update(content);
  } catch {
    notice("The server does not answer. Trying again…");
  }
  await sleep(REFRESH_MS);
}
