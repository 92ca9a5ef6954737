// The pieces that every view is made of.

import { address, fetchFile, path, server } from "./api.js";
import { h } from "./dom.js";
import { UNKNOWN } from "./format.js";
import { toast } from "./messages.js";

export const link = (route, ...text) => h("a", { href: `#${route}` }, text);
export const homeLink = (id) => link(path`/homes/${id}`, id);
export const eventLink = (id) => link(path`/events/${id}`, id);
export const badge = (text, tone = "plain", title = null) => h(`span.badge.${tone}`, { title }, text);
export const badges = (...list) => h("span.badges", null, list);
export const muted = (...text) => h("span.muted", null, text);
export const notice = (tone, ...text) => h(`p.notice.${tone}`, null, text);
export const toolbar = (...controls) => h("div.toolbar", null, controls);

/** A button that changes something. A read-only login does not get it. */
export function action(text, onclick, kind = "plain") {
  return server.caller.read_only ? null : h(`button.${kind}`, { type: "button", onclick }, text);
}

/** A link to a file of the API. A refusal is said on the page, and not saved or shown as JSON. */
export function download(text, route, query) {
  const href = address(route, query);
  const onclick = async (event) => {
    event.preventDefault();
    element.setAttribute("aria-busy", "true");
    try {
      const { name, blob } = await fetchFile(href);
      const saved = h("a", { href: URL.createObjectURL(blob), download: name });
      saved.click();
      setTimeout(() => URL.revokeObjectURL(saved.href), 60_000);
    } catch (error) {
      if (error.status !== 401) toast(error.message, "bad");
    }
    element.removeAttribute("aria-busy");
  };
  const element = h("a.button", { href, onclick }, text);
  return element;
}

export function heading(title, { back, about, actions } = {}) {
  document.title = `${title} · flexmeter`;
  return h("div.heading", null,
    h("div", null, back && h("p.back", null, link(back[0], `← ${back[1]}`)), h("h1", null, title), about && h("p.about", null, about)),
    actions && h("div.actions", null, actions));
}

export function card(title, content, aside) {
  return h("section.card", null, title && h("div.card-head", null, h("h2", null, title), aside), content);
}

export function empty(title, text, ...actions) {
  return h("div.empty", null, h("p.lead", null, title), text && h("p", null, text), actions);
}

/** Each is [label, value, unit, note]. */
export function tiles(...list) {
  const tile = ([label, value, unit, note]) =>
    h("div.tile", null, h("dt", null, label), h("dd.value", null, value, unit && value !== UNKNOWN && h("small", null, ` ${unit}`)), h("dd.muted", null, note));
  return h("dl.tiles", null, list.filter(Boolean).map(tile));
}

/** Each is [label, value]. */
export function facts(...list) {
  return h("dl.facts", null, list.filter(Boolean).map(([label, value]) => h("div", null, h("dt", null, label), h("dd", null, value ?? UNKNOWN))));
}

/** A column is [title, cell of a row, kind]. On a phone each row becomes a block of labelled cells. `sum` is [title, row]. */
export function table(name, columns, rows, sum = null) {
  columns = columns.filter(Boolean);
  const cell = (row) => ([title, content, kind], index) =>
    h(index ? "td" : "th", { class: kind, scope: index ? null : "row", "data-label": index && title ? title : null }, content(row));
  return h("div.table", null, h("table", { "aria-label": name },
    h("thead", null, h("tr", null, columns.map(([title, , kind]) => h(title ? "th" : "td", { class: kind, scope: title ? "col" : null }, title)))),
    h("tbody", null, rows.map((row) => h("tr", null, columns.map(cell(row))))),
    sum && h("tfoot", null, h("tr", null, columns.with(0, [null, () => sum[0]]).map(cell(sum[1]))))));
}

/** Each is [route, text]. */
export function tabs(current, ...list) {
  const tab = ([route, text]) => h("a", { href: `#${route}`, "aria-current": route === current && "page" }, text);
  return h("nav.tabs", { "aria-label": "Views" }, list.map(tab));
}

export const folded = (summary, ...content) => h("details", null, h("summary", null, summary), content);
