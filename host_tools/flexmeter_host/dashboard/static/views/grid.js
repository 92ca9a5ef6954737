// The grid operator's events, which come by OpenADR.

import { get } from "../api.js";
import { h } from "../dom.js";
import { UNKNOWN, count, hours, moment, words } from "../format.js";
import { live } from "../live.js";
import { badge, card, empty, eventLink, facts, heading, link, notice, table } from "../parts.js";

const STATES = {
  new: ["New", "info"],
  taken: ["Taken", "good"],
  idle: ["Asks for nothing", "plain"],
  refused: ["Refused", "bad"],
  cancelled: ["Cancelled", "warn"],
};
const REPORT_TONES = { waiting: "plain", sent: "good", rejected: "bad" };
const small = (text) => text && h("small.muted", null, text);

/** `vtn` is null where there has never been one. */
export function gridNotices(vtn) {
  if (!vtn) return [];
  const refused = Object.values(vtn.refused).reduce((sum, each) => sum + each, 0);
  const name = () => link("/grid", "grid operator");
  return [
    vtn.is_running ? vtn.error && notice("bad", "The link to the ", name(), ` has a fault: ${vtn.error}.`)
      : vtn.is_awaited && notice("bad", "No server is taking the events of the ", name(), ", so changes and cancellations go unheard."),
    refused > 0 && notice("warn", link("/grid?state=refused", `${count(refused, "event")} of the grid operator`), refused === 1 ? " is" : " are", " refused."),
    vtn.reports.rejected && notice("warn", "The ", name(), ` has rejected ${count(vtn.reports.rejected, "report")}.`),
  ].filter(Boolean);
}

function drawLink(vtn) {
  if (!vtn) return empty("No grid operator is connected.", "Add an openadr section to the server's configuration to take its events.");
  return [gridNotices(vtn), facts(
    ["VTN", vtn.url],
    ["OpenADR", vtn.version],
    ["Server", vtn.is_running ? "Running" : "Stopped"],
    ["Last heard", vtn.heard_s == null ? "Never" : moment(vtn.heard_s)])];
}

function when(event) {
  if (event.start_s == null) return UNKNOWN;
  return event.end_s == null ? `From ${moment(event.start_s)}` : hours(event);
}

function drawEvents(filters, [page]) {
  return [
    filters.chips("state", [["", "All"], ["taken", "Taken"], ["refused", "Refused"], ["cancelled", "Cancelled"]]),
    page.total ? table("Grid events", [
      ["Grid event", (each) => [each.id, small(each.name), small(when(each))]],
      ["State", (each) => [badge(...STATES[each.state]), small(each.why), small(each.detail)], "wide"],
      ["Our events", (each) => each.events.map((id, index) => [index > 0 && ", ", eventLink(id)])],
      ["Report", (each) => [each.report && badge(words(each.report), REPORT_TONES[each.report] ?? "warn"), small(each.report_detail)], "wide"],
    ], page.items) : empty("There is no such event."),
    filters.pager(page),
  ];
}

export function grid(filters) {
  const load = () => Promise.all([get("/openadr/events", { state: filters.values.state, ...filters.paging }), filters.values]);
  return [
    heading("Grid operator", { back: ["/events", "Events"], about: "What the grid operator has asked for by OpenADR, and what became of it." }),
    card(null, live(() => get("/openadr"), drawLink)),
    card(null, filters.live(load, (found) => drawEvents(filters, found))),
  ];
}
