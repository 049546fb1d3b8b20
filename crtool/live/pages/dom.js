// Building pages. Text only ever enters one as a text node, so none of it can be markup.

const SMALLEST_PX = 12;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") for (const one of Object.entries(value)) node.style.setProperty(...one); // the page's policy bars the attribute
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => child !== false && child != null));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const screen = document.getElementById("screen");

export function show(name, ...children) {
  screen.dataset.screen = name;
  screen.replaceChildren();
  fill(screen, {}, children);
  screen.toggleAttribute("data-playing", screen.querySelector(".prompt") !== null); // a task fills the window, and never scrolls
  scrollTo(0, 0);
  for (const kind of [".slot", ".option", ".tile"]) fit([...screen.querySelectorAll(kind)]);
}

// Long labels shrink together until each is whole in its box. Only then are words broken.
function fit(boxes) {
  const overflows = (box) => box.scrollWidth > box.clientWidth + 1 || box.scrollHeight > box.clientHeight + 1;
  const restyle = (style) => boxes.forEach((box) => Object.assign(box.style, style));
  if (!boxes.some((box) => box.querySelector(".word"))) return;
  restyle({ fontSize: "", overflowWrap: "normal" });
  let size = parseFloat(getComputedStyle(boxes[0]).fontSize);
  while (size > SMALLEST_PX && boxes.some(overflows)) restyle({ fontSize: `${(size = Math.max(SMALLEST_PX, 0.9 * size))}px` });
  restyle({ overflowWrap: "anywhere" });
}

export function notice(message) {
  Object.assign(document.getElementById("notice"), { textContent: message ?? "", hidden: !message });
}

// A signal ends it early.
export const sleep = (ms, signal) =>
  new Promise((resolve) => {
    setTimeout(resolve, signal?.aborted ? 0 : ms);
    signal?.addEventListener("abort", resolve);
  });

// The time of the frame that paints what was just drawn. A hidden page paints none.
export const painted = () =>
  Promise.race([new Promise(requestAnimationFrame), sleep(100)]).then(() => performance.now());

export function animate(node, frames, duration) {
  if (!matchMedia("(prefers-reduced-motion: reduce)").matches) node.animate(frames, { duration, easing: "ease-out" });
}
