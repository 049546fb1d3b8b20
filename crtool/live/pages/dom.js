// Building pages. Text only ever enters one as a text node, so none of it can be markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child !== false && child != null));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function show(name, ...children) {
  const screen = document.getElementById("screen");
  screen.dataset.screen = name;
  screen.replaceChildren();
  fill(screen, {}, children);
}

export function notice(message) {
  Object.assign(document.getElementById("notice"), { textContent: message ?? "", hidden: !message });
}

// Blank lines part paragraphs. "# " starts a heading, and "- " an item of a list.
export function prose(text) {
  const nodes = [];
  let open = null;
  for (const line of text.split(/\r?\n/).map((line) => line.trim())) {
    if (/^#+ /.test(line)) {
      nodes.push(html(nodes.length ? "h2" : "h1", {}, line.replace(/^#+ /, "")));
      open = null;
    } else if (line.startsWith("- ")) {
      if (nodes.at(-1)?.tagName !== "UL") nodes.push(html("ul"));
      nodes.at(-1).append((open = html("li", {}, line.slice(2))));
    } else if (!line) open = null;
    else if (open) open.append(` ${line}`);
    else nodes.push((open = html("p", {}, line)));
  }
  return nodes;
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

// The time of the frame that paints what was just drawn. A hidden page paints none.
export const painted = () =>
  Promise.race([new Promise(requestAnimationFrame), sleep(100)]).then(() => performance.now());

// Wait for one of `choices`, each {value, button, keys}, by key, touch or click.
export function choice(choices) {
  return new Promise((resolve) => {
    const waiting = new AbortController();
    const options = { signal: waiting.signal };
    const take = (chosen, event) => {
      event.preventDefault();
      waiting.abort();
      for (const { button } of choices) button.setAttribute("aria-disabled", "true");
      resolve({ ...chosen, at: event.timeStamp });
    };
    for (const one of choices) {
      one.button.removeAttribute("aria-disabled");
      one.button.addEventListener("click", (event) => take(one, event), options);
    }
    const pressed = (event) => {
      const chosen = choices.find(({ keys }) => keys.includes(event.key.toLowerCase()));
      if (!chosen || event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.repeat) event.preventDefault(); // a held key is one answer
      else take(chosen, event);
    };
    addEventListener("keydown", pressed, options);
  });
}

export async function card(name, label, ...content) {
  const button = html("button", { class: "primary" }, label);
  show(name, html("section", { class: "card" }, ...content, html("div", { class: "actions" }, button)));
  scrollTo(0, 0);
  await choice([{ button, keys: ["enter"] }]);
}
