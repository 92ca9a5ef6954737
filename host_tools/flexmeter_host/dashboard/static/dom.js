// Builds elements. Strings only ever become text nodes, and the page's policy forbids innerHTML.

function fill(element, properties, children) {
  for (const [name, value] of Object.entries(properties ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return put(element, children);
}

/** Replaces an element's children. Lists are flattened, and null and false are left out. */
export function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((each) => each != null && each !== false));
  return element;
}

/** `tag` may carry classes, as in "p.muted". */
export function h(tag, properties, ...children) {
  const [name, ...classes] = tag.split(".");
  return fill(document.createElement(name), { class: classes.join(" ") || null, ...properties }, children);
}

export function svg(name, properties, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", name), properties, children);
}

/** Like `put`, but the keyboard's place and what was unfolded survive. */
export function redraw(element, content) {
  const controls = () => [...element.querySelectorAll("a, button, input, select, summary, [tabindex]")];
  const details = () => [...element.querySelectorAll("details")];
  const focused = document.activeElement;
  const place = controls().indexOf(focused);
  const open = details().map((each) => each.open);
  put(element, content);
  details().forEach((each, index) => (each.open = open[index] ?? each.open));
  if (place < 0) return;
  const same = [controls()[place], ...controls()].find((each) => each?.textContent === focused.textContent);
  (same ?? controls()[place] ?? document.querySelector("main")).focus({ preventScroll: true });
}
