// Parts of the page that fetch their own data, and keep it fresh.

import { now, withQuery } from "./api.js";
import { h, redraw } from "./dom.js";
import { number, words } from "./format.js";

export const PAGE = 25;

/** `draw` gets what `load` resolves to. A `still` part is costly, and is not refreshed by the clock. */
export function live(load, draw, { still = false } = {}) {
  const part = h("div.live", { "aria-busy": "true", "data-still": still }, h("p.loading", null, "Loading…"));
  let shown = null;
  let turn = 0;
  part.reload = async () => {
    const mine = ++turn;
    try {
      const data = await load();
      if (mine !== turn) return;
      const state = JSON.stringify([data, still || Math.floor(now() / 60)]);
      if (state !== shown) redraw(part, draw(data));
      shown = state;
    } catch (error) {
      if (mine !== turn) return;
      if (error.status === 401 && shown) return; // it comes back as it is once the user has signed in again
      if (error.status === undefined) console.error(error);
      shown = null;
      const retry = h("button", { type: "button", onclick: () => refresh() }, "Try again");
      redraw(part, h("div.empty.failed", { role: "alert" }, h("p", null, error.message), error.status !== 404 && retry));
    }
    part.removeAttribute("aria-busy");
  };
  part.reload();
  return part;
}

export function refresh(selector = ".live") {
  return Promise.all([...document.querySelectorAll(selector)].map((part) => part.reload()));
}

/** A view's filters. They live in the address, so that Back and a bookmark keep them, unless `route` is null. */
export class Filters {
  constructor(route = null, query = []) {
    this.route = route;
    this.values = Object.fromEntries(query);
    this.parts = [];
  }

  get paging() {
    return { limit: PAGE, offset: Math.max(0, parseInt(this.values.offset) || 0) };
  }

  live(...how) {
    this.parts.push(live(...how));
    return this.parts.at(-1);
  }

  set(changes) {
    if (this.route && location.hash.slice(1).split("?")[0] !== this.route) return; // typed just before leaving
    this.values = { ...this.values, offset: null, ...changes };
    if (this.route) history.replaceState(null, "", `#${withQuery(this.route, this.values)}`);
    this.parts.forEach((part) => part.reload());
  }

  /** The choices, and the value that is on where it is none of them: no filter may be on unseen. */
  offered(name, choices) {
    const value = this.values[name] ?? "";
    return choices.some(([each]) => each === value) ? choices : [...choices, [value, words(value)]];
  }

  /** Shows the filters that only a link sets, each as a button that takes it off. `labels` is by name. */
  removable(labels) {
    const chip = ([name, label]) => this.values[name] &&
      h("button.chip", { type: "button", "aria-pressed": "true", title: "Remove this filter", onclick: () => this.set({ [name]: null }) }, `${label} ${this.values[name]} ×`);
    return Object.keys(labels).some((name) => this.values[name]) && h("div.chips", null, Object.entries(labels).map((each) => chip(each) || null));
  }

  search() {
    let timer;
    const oninput = ({ target }) => {
      clearTimeout(timer);
      timer = setTimeout(() => this.set({ search: target.value.trim() }), 200);
    };
    const label = "Search homes";
    return h("input", { type: "search", placeholder: label, "aria-label": label, maxlength: 100, value: this.values.search, oninput });
  }

  select(name, label, choices) {
    const options = this.offered(name, choices).map(([value, text]) => h("option", { value, selected: value === (this.values[name] ?? "") }, text));
    return h("select", { "aria-label": label, onchange: ({ target }) => this.set({ [name]: target.value }) }, options);
  }

  /** One of them is on. Each choice is [value, text, count, tone]. */
  chips(name, choices) {
    const chip = ([value, text, n, tone = "plain"]) => {
      const on = String((this.values[name] ?? "") === value);
      const onclick = () => this.set({ [name]: value });
      return h(`button.chip.${tone}`, { type: "button", "aria-pressed": on, onclick }, text, n != null && [" ", h("b", null, number(n))]);
    };
    return h("div.chips", { role: "group", "aria-label": "Filter" }, this.offered(name, choices).map(chip));
  }

  pager({ items, total, offset }) {
    if (!offset && items.length === total) return null;
    const turn = (text, to, possible) =>
      h("button", { type: "button", "aria-disabled": String(!possible), onclick: () => possible && this.set({ offset: to || null }) }, text);
    const last = Math.floor((total - 1) / PAGE) * PAGE;
    return h("div.pager", null,
      h("span.muted", null, items.length ? `${number(offset + 1)}–${number(offset + items.length)} of ${number(total)}` : "Past the end of the list"),
      turn("Previous", Math.max(0, Math.min(offset - PAGE, last)), offset > 0),
      turn("Next", offset + PAGE, offset + items.length < total));
  }
}
