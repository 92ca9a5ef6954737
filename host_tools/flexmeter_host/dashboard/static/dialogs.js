// Forms that send something, and the dialogs that hold them. An outcome is never lost: it is shown
// also when its dialog was left, and what was typed outlasts a refusal and the end of a session.

import { server } from "./api.js";
import { h, put } from "./dom.js";
import { refresh } from "./live.js";
import { dismissToast, inFormTerms, toast } from "./messages.js";

let underWay = 0;
let suspended = [];

addEventListener("beforeunload", (event) => underWay && event.preventDefault());

function refusal(element, error) {
  const { text, controls } = inFormTerms(error.message, element);
  for (const control of controls) {
    control.setAttribute("aria-invalid", "true");
    control.closest("details")?.setAttribute("open", "");
  }
  return h("p.notice.bad", null, text);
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
    element.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"));
    put(problem);
    try {
      await submit(Object.fromEntries(new FormData(element)), element);
    } catch (error) {
      put(problem, refusal(element, error)).scrollIntoView({ block: "nearest" });
    }
    busy = false;
    element.removeAttribute("aria-busy");
  };
  const element = h("form", { onsubmit }, content, problem, h("div.actions", null, buttons));
  return element;
}

function open(element) {
  if (!server.caller) return suspended.includes(element) || suspended.push(element);
  if (element.open) return;
  document.body.append(element);
  element.showModal();
}

/**
 * `submit` resolves to the sentence that says what was done, or to `{ text, tone, go }`: `tone`
 * keeps the sentence on the screen, and `go` is the route that shows the result.
 */
export function dialog(title, content, verb, submit, kind = "primary") {
  let sending = false;
  const buttons = [
    h("span.muted.under-way", null, "Under way. Going back does not stop it."),
    h("button", { type: "button", onclick: () => element.close() }, "Go back"),
    h(`button.${kind}`, { type: "submit" }, verb),
  ];
  const done = async (...values) => {
    sending = true;
    underWay += 1;
    try {
      const outcome = await submit(...values);
      const { text, tone, go } = typeof outcome === "string" ? { text: outcome } : outcome;
      const waited = element.open;
      suspended = suspended.filter((each) => each !== element);
      element.close();
      toast(text, tone ?? (waited ? null : "info"));
      if (go && waited) location.hash = go;
      else refresh("main .live");
    } catch (error) {
      if (!element.open) dismissToast();
      open(element);
      throw error;
    } finally {
      sending = false;
      underWay -= 1;
    }
  };
  const onclose = () => {
    if (element.open) return; // a refusal has opened it again
    element.remove();
    if (sending) toast(`“${verb}” is still under way. Its outcome will be shown.`, "info");
  };
  const element = h("dialog", { "aria-label": title, onclose }, h("h2", null, title), form(content, buttons, done));
  open(element);
}

export const confirm = (title, text, verb, submit) => dialog(title, [text].flat().map((each) => each && h("p", null, each)), verb, submit, "danger");

export function closeDialogs() {
  document.querySelectorAll("dialog[open]").forEach((element) => element.close());
}

/** Takes the open dialogs off the screen while nobody is signed in. */
export function suspendDialogs() {
  suspended.push(...document.querySelectorAll("dialog[open]"));
  closeDialogs();
}

export function resumeDialogs({ discard }) {
  for (const element of suspended.splice(0)) if (!discard) open(element);
}
