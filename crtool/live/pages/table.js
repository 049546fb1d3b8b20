// A table of cards or boxes. They are opened by a tap, or by the arrow keys and Enter or the space bar.

import { animate, html, show } from "./dom.js";
import { Queue, card, isPlain, offer } from "./input.js";
import { prompt } from "./tasks.js";
import { say } from "./words.js";

const WAYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Table {
  // `closed` gives the name of a closed tile, and what is on it.
  constructor(kind, values, positions, closed) {
    Object.assign(this, { kind, positions, closed, top: prompt(), tally: html("p", { class: "tally" }), place: 0 });
    this.tiles = positions.map(([x, y], place) => {
      const attributes = { "data-action": values[place], style: { "--x": x, "--y": y }, onfocus: () => (this.place = place) };
      return { value: values[place], button: html("button", attributes), keys: [] };
    });
    const [columns, rows] = [0, 1].map((axis) => 1 + Math.max(...positions.map((at) => at[axis])));
    this.node = html("div", { class: `table ${kind}`, style: { "--columns": columns, "--rows": rows } }, this.tiles.map(({ button }) => button));
    this.queue = new Queue(this.tiles, ({ button }) => (offer(button, false), button.classList.add("pressed")));
    addEventListener("keydown", (event) => this.steer(event));
  }

  steer(event) {
    if (!this.node.isConnected || !isPlain(event)) return;
    if (event.key === "Enter" && event.repeat) event.preventDefault(); // a held key is one answer
    if (!(event.key in WAYS)) return;
    event.preventDefault();
    const [[dx, dy], [x, y]] = [WAYS[event.key], this.positions[this.place]];
    const costs = this.positions.map(([u, v]) => {
      const [along, across] = [(u - x) * dx + (v - y) * dy, Math.abs((u - x) * dy + (v - y) * dx)];
      return along > 0.01 ? along + 2 * across : Infinity;
    });
    const least = Math.min(...costs);
    this.tiles[least < Infinity ? costs.indexOf(least) : this.place].button.focus({ preventScroll: true, focusVisible: true });
  }

  // How a tile looks: {kind, name, content}. What it showed before leaves the page.
  draw(value, look = {}) {
    const { button } = this.tiles.find((tile) => tile.value === value);
    const { kind = "", name, content } = { ...this.closed(value), ...look };
    const turns = button.classList.contains("open") !== kind.includes("open");
    const isPressed = this.queue.waiting.some((one) => one.value === value);
    button.className = `tile ${kind} ${isPressed ? "pressed" : ""}`;
    button.setAttribute("aria-label", name);
    button.replaceChildren(content ?? "");
    if (turns && !kind.includes("gone")) animate(button, [{ transform: "scaleX(0.1)" }, {}], 140);
  }

  // Shows a turn, and waits for one of its actions.
  ask({ actions }, { looks, message, tally }) {
    this.queue.keep((value) => actions.includes(value));
    for (const { value, button } of this.tiles) {
      this.draw(value, looks(value));
      offer(button, actions.includes(value) && !button.classList.contains("pressed"));
    }
    this.top.replaceChildren(message);
    this.tally.textContent = tally;
    if (!this.node.isConnected) show(this.kind, this.top, this.node, this.tally);
    if (!this.node.contains(document.activeElement)) this.tiles[this.place].button.focus({ preventScroll: true });
    return this.queue.next();
  }

  async conclude(heading, score) {
    await card("result", say("continue"), html("h1", {}, heading), html("p", {}, score));
    this.queue.keep(() => false);
    this.place = 0;
  }
}
