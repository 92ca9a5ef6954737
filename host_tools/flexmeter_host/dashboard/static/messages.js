// What the page says after an action: the outcome in a toast, and a refusal in the form's own terms.

import { h, put } from "./dom.js";

const READING_MS = 6000;
const MS_PER_LETTER = 60;
let toastTimer;

export const dismissToast = () => put(document.querySelector("#toast"));

/** A plain one goes once there was time to read it. One with a tone stays until it is dismissed. */
export function toast(text, tone = null) {
  const element = document.querySelector("#toast");
  clearTimeout(toastTimer);
  element.className = tone ?? "";
  put(element, h("span", null, text), tone && h("button.small", { type: "button", onclick: dismissToast }, "Dismiss"));
  if (!tone) toastTimer = setTimeout(dismissToast, READING_MS + MS_PER_LETTER * text.length);
}

// The server names what it wants as `key`, as `key=value`, or as "key:" before what is wrong with it.
const MENTION = /`(\w+)(?:=([^`]+))?`|(?<=^|: |\.)(\w+)(?=: )/g;
// The page makes these objects of a request itself, so their names mean nothing to its user.
const WRAPPER = /^(?:tariff: |(?:prices|file|events\.\d+)\.)/i;

/** Returns the text with the labels of the form's fields for the API's keys, and those fields. */
export function inFormTerms(text, form) {
  const controls = [];
  const relabelled = text.replace(WRAPPER, "").replace(MENTION, (whole, quoted, value, leading) => {
    const control = form.querySelector(`[name="${(quoted ?? leading).toLowerCase()}"]`);
    const label = control?.closest("label")?.querySelector("span")?.textContent.replace(" (optional)", "");
    if (!label) return whole;
    controls.push(control);
    const choice = [...(control.options ?? [])].find((option) => option.value === value)?.textContent ?? value;
    return choice ? `“${label}: ${choice}”` : `“${label}”`;
  });
  return { text: relabelled, controls };
}
