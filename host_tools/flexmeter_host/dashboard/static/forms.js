// The fields of forms.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { live } from "./live.js";

export { confirm, dialog, form } from "./dialogs.js";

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
export const checkbox = (label, name, checked) => h("label.check", null, h("input", { type: "checkbox", name, checked }), h("span", null, label));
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
export function audienceField(chosen = null) {
  const load = () => Promise.all([get("/groups"), get("/fleet/summary")]);
  const draw = ([groups, summary]) => select("For", "group", [
    ["*", `All homes (${count(summary.homes, "home")})`],
    ...groups.map((group) => [group.name, `Group ${group.name} (${count(group.homes, "home")})`]),
    ...(chosen && !groups.some(({ name }) => name === chosen) ? [[chosen, `Group ${chosen} (no homes)`]] : []),
  ], { value: chosen });
  return live(load, draw, { still: true });
}

export function audience({ group }) {
  if (!group) throw new Error("The groups have not loaded, so it is not clear who this is for. Try again.");
  return group === "*" ? null : group;
}
