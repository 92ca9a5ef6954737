// An explanation as the server words it: sections of paragraphs and tables.

import { h } from "./dom.js";

const ROWS_SHOWN = 16;

function table({ header, rows, align, marked }, name, from, until) {
  const side = (index) => (align[index] === "r" ? "figure" : null);
  const cell = (text, index) => h(index ? "td" : "th", { class: side(index), scope: index ? null : "row", "data-name": header[index] }, text);
  const row = (cells, index) => h("tr", { class: marked.includes(from + index) ? "marked" : null }, cells.map(cell));
  // A phone has no room for a column of words beside several of figures.
  const kind = header.length > 3 && align.endsWith("l") ? ".worded" : "";
  return h(`table.sum${kind}`, { "aria-label": name },
    h("thead", null, h("tr", null, header.map((text, index) => h("th", { class: side(index), scope: "col" }, text)))),
    h("tbody", null, rows.slice(from, until).map(row)));
}

function block(each, name, more) {
  if (typeof each === "string") return h("p", null, each);
  const isLongList = each.rows.length > ROWS_SHOWN + 4 && each.align.endsWith("l");
  if (!isLongList) return table(each, name, 0);
  return [table(each, name, 0, ROWS_SHOWN), h("details", null, h("summary", null, more), table(each, name, ROWS_SHOWN))];
}

/** `more` labels the rest of a long list. */
export function section({ title, blocks }, more) {
  return h("section.card.explained", null, h("h2", null, title), blocks.map((each) => block(each, title, more)));
}
