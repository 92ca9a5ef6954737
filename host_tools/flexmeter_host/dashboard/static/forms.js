// Dialogs and their fields.

import { get } from "./api.js";
import { h, put } from "./dom.js";
import { count } from "./format.js";
import { live, refresh } from "./live.js";

export const NAME = {
  required: true,
  maxlength: 48,
  pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]*",
  title: "Letters, digits, '.', '_' or '-', starting with a letter or digit",
  autocapitalize: "none",
};
export const DIRECTIONS = [["decrease", "Use less"], ["increase", "Use more"]];
export const TARGET = { type: "number", min: 0.001, step: "any", inputmode: "decimal" };

export const field = (label, control, hint) => h("div.field", null, h("label", null, h("span", null, label), control), hint && h("small.muted", null, hint));
export const input = (label, name, properties, hint) => field(label, h("input", { name, autocomplete: "off", ...properties }), hint);
export const row = (...fields) => h("div.row", null, fields);
export const checkbox = (label, name, checked) => h("label.check", null, h("input", { type: "checkbox", name, checked }), label);
export const numberOrNull = (text) => (text ? Number(text) : null);
export const names = (text) => text.split(/[\s,;]+/).filter(Boolean);

export function select(label, name, choices, { value, ...properties } = {}) {
  const options = choices.map(([each, text]) => h("option", { value: each, selected: each === value }, text));
  return field(label, h("select", { name, "aria-label": label, ...properties }, options));
}

export function homesField() {
  const area = h("textarea", { name: "homes", rows: 4, required: true, autocapitalize: "none", spellcheck: "false" });
  return field("Homes", area, "Their ids, separated by spaces, commas or lines.");
}

/** The field `group`: a group's name, or "*" for all homes. Until it has loaded, nothing is sent. */
export function audienceField() {
  const load = () => Promise.all([get("/groups"), get("/fleet/summary")]);
  const draw = ([groups, summary]) => select("For", "group", [
    ["*", `All homes (${count(summary.homes, "home")})`],
    ...groups.map((group) => [group.name, `Group ${group.name} (${count(group.homes, "home")})`]),
  ]);
  return live(load, draw, { still: true });
}

export function audience({ group }) {
  if (!group) throw new Error("The groups have not loaded, so it is not clear who this is for. Try again.");
  return group === "*" ? null : group;
}

let toastTimer;

export function toast(text) {
  const element = put(document.querySelector("#toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => put(element), 6000);
}

/** `submit` gets the fields' values. What it throws is shown in the form, which keeps them. */
export function form(content, buttons, submit) {
  const problem = h("div", { role: "alert" });
  let busy = false;
  const onsubmit = async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    element.setAttribute("aria-busy", "true");
    put(problem);
    try {
      await submit(Object.fromEntries(new FormData(element)), element);
    } catch (error) {
      put(problem, h("p.notice.bad", null, error.message)).scrollIntoView({ block: "nearest" });
    }
    busy = false;
    element.removeAttribute("aria-busy");
  };
  const element = h("form", { onsubmit }, content, problem, h("div.actions", null, buttons));
  return element;
}

/** `submit` resolves to the sentence that confirms what was done. */
export function dialog(title, content, verb, submit, kind = "primary") {
  const buttons = [
    h("button", { type: "button", onclick: () => element.close() }, "Go back"),
    h(`button.${kind}`, { type: "submit" }, verb),
  ];
  const done = async (...values) => {
    const sentence = await submit(...values);
    element.close();
    toast(sentence);
    refresh("main .live");
  };
  const element = h("dialog", { "aria-label": title, onclose: () => element.remove() }, h("h2", null, title), form(content, buttons, done));
  document.body.append(element);
  element.showModal();
}

export const confirm = (title, text, verb, submit) => dialog(title, h("p", null, text), verb, submit, "danger");
