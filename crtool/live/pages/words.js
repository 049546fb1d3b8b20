// The catalogue's entries, and the researcher's prose.

import { html } from "./dom.js";

export const texts = {};

// The parts of an entry. A value may be a node, such as a picture.
export const phrase = (key, values = {}) => texts[key].split(/\{(\w+)\}/).map((part, index) => (index % 2 ? values[part] : part));
export const say = (key, values) => phrase(key, values).join("");

const TARGET = String.raw`(?:https?:\/\/|mailto:)(?:[^\s()<>]|\([^\s()]*\))+`;
const INLINE = new RegExp(
  String.raw`\[([^\]]+)\]\((${TARGET})\)|(${TARGET})|(\b[\w.+-]{1,64}@[\w-]+(?:\.[\w-]+)+)|\*\*(.+?)\*\*`,
  "g",
);

// A link opens beside the study, which stays where it is.
const link = (href, label) => html("a", { href, target: "_blank", rel: "noopener noreferrer" }, label);

function inline(line) {
  const nodes = [];
  let done = 0;
  for (const found of line.matchAll(INLINE)) {
    const [whole, label, target, bare, address, strong] = found;
    const url = bare?.replace(/[.,;:!?"'»“”]+$/, ""); // the sentence's own punctuation
    nodes.push(line.slice(done, found.index));
    nodes.push(strong ? html("b", {}, inline(strong)) : link(target ?? url ?? `mailto:${address}`, label ?? url ?? address));
    done = found.index + (url ?? whole).length;
  }
  return [...nodes, line.slice(done)];
}

// Blank lines part paragraphs, and any other line break is kept. "# " starts a heading, and "- " or "1. " an item.
export function prose(text) {
  const nodes = [];
  let open = null;
  for (const line of text.split(/\r\n|\r|\n/).map((line) => line.trim())) {
    const [, number, item] = line.match(/^(?:[-*•]|(\d{1,4})[.)])\s+(.*)/) ?? [];
    if (/^#+ /.test(line)) {
      nodes.push(html(nodes.length ? "h2" : "h1", {}, line.replace(/^#+ /, "")));
      open = null;
    } else if (item) {
      const list = number ? "ol" : "ul";
      if (nodes[nodes.length - 1]?.localName !== list) nodes.push(html(list));
      nodes[nodes.length - 1].append((open = html("li", { value: number }, inline(item))));
    } else if (!line) open = null;
    else if (open) open.append(html("br"), ...inline(line));
    else nodes.push((open = html("p", {}, inline(line))));
  }
  return nodes;
}
