// A household's private link: making, printing and revoking it.

import { get, path, post, send } from "../api.js";
import { h, svg } from "../dom.js";
import { moment } from "../format.js";
import { confirm, dialog, select } from "../forms.js";
import { live } from "../live.js";
import { action, card, notice } from "../parts.js";

function qrCode(rows) {
  const modules = rows.flatMap((row, y) => [...row.matchAll(/1+/g)].map((run) => `M${run.index} ${y}h${run[0].length}v1H${run.index}z`));
  return svg("svg", { viewBox: `0 0 ${rows.length} ${rows.length}`, role: "img", "aria-label": "The link as a QR code", "shape-rendering": "crispEdges" },
    svg("path", { d: modules.join(""), fill: "#000" }));
}

function showLetter({ home, url, qr_rows, letter: [title, ...paragraphs], warnings }, language) {
  const element = h("dialog", { "aria-label": `The link of ${home}`, onclose: () => element.remove() },
    h("h2", null, `The link of ${home}`),
    notice("info", "Print or copy it now. It is not kept, so it cannot be shown again."),
    warnings.map((text) => notice("warn", text)),
    h("div.letter", { lang: language || "en" }, h("h3", null, title), paragraphs.map((text) => h("p", null, text)), qrCode(qr_rows), h("code", null, url)),
    h("div.actions", null,
      h("button.primary", { type: "button", onclick: () => print() }, "Print"),
      h("a.button", { href: url, target: "_blank", rel: "noreferrer" }, "Open"),
      h("button", { type: "button", onclick: () => element.close() }, "Close")));
  document.body.append(element);
  element.showModal();
}

function draw([{ home, made_s }, languages]) {
  const route = path`/homes/${home}/link`;
  const hasOne = made_s != null;
  const verb = hasOne ? "Make a new link" : "Make a link";
  const make = () => dialog(`${verb} for ${home}?`, [
    hasOne && notice("warn", "The household's present link and calendar stop working at once."),
    h("p", null, "Whoever has the link sees this home's events, results and statements, and can opt it out of an event."),
    select("Language", "language", [["", "That of the phone, with a letter in English"], ...Object.entries(languages)]),
  ], verb, async ({ language }) => {
    showLetter(await post(route, { language: language || null, replace: hasOne }), language);
    return `${home} has a new link`;
  });
  const revoke = () => confirm(`Revoke the link of ${home}?`, "The household's page and calendar stop working at once.", "Revoke",
    () => send("DELETE", route).then(() => `The link of ${home} is revoked`));
  return card("The household's page", [
    h("p", null, hasOne ? `Its private link was made on ${moment(made_s)}. To print it again, make a new one.` : "This home has no link. With one, the household sees its events, results and statements on a phone."),
    h("div.actions", null, action(verb, make), hasOne && action("Revoke", revoke)),
  ]);
}

export const householdLink = (home) => live(() => Promise.all([get(path`/homes/${home}/link`), get("/languages")]), draw);
