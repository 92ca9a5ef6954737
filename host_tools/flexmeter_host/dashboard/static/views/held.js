// Lines that failed a check, the decisions on them, and the programme's rule.

import { get, path, post } from "../api.js";
import { h } from "../dom.js";
import { hours, kilo, moment, words } from "../format.js";
import { dialog, input, row, select } from "../forms.js";
import { delivery } from "../labels.js";
import { Filters, live } from "../live.js";
import { action, badge, card, empty, eventLink, heading, link, table } from "../parts.js";

const STATES = { held: ["Held", "bad"], released: ["Released", "good"], refused: ["Refused", "plain"] };
const ADJUSTMENTS = { none: "None", multiplicative: "Multiplicative", additive: "Additive", isone: "ISO New England's" };
const ANY = "Each home's choice";

function decide(line, verb, decision, text) {
  const { event, home, report } = line;
  const submit = ({ note }) => post("/held/decisions", { decision, event, homes: [home], report, note }).then(() => `${home} in ${event} is ${decision}`);
  const content = () => [h("p", null, text), input("Note for the record", "note", { maxlength: 500 })];
  return line.state !== decision && action(verb, () => dialog(`${verb} ${home} in ${event}?`, content(), verb, submit));
}

function drawLines(filters, [page, reasons]) {
  const chips = [
    filters.removable({ event: "Event", home: "Home" }),
    filters.chips("state", [["", "Waiting"], ["released", "Released"], ["refused", "Refused"], ["any", "All"]]),
  ];
  if (!page.total) return [chips, empty("There is no such line.")];
  return [chips, table("Held lines", [
    ["Home", (line) => link(path`/homes/${line.home}/events/${line.event}`, line.home)],
    ["Event", (line) => [eventLink(line.event), h("small.muted", null, hours(line))]],
    ["Why", (line) => [badge(...STATES[line.state]), line.faults.map((name) => h("small.muted", null, reasons[name]))], "wide"],
    ["Baseline, kWh", (line) => kilo(line.baseline_wh), "number"],
    ["Delivered, kWh", (line) => kilo(delivery(line, line).wh), "number"],
    ["", (line) => h("div.actions", null,
      decide(line, "Release", "released", "It will count in totals, and be paid. If its period is closed, the next one pays it as a correction."),
      decide(line, "Refuse", "refused", "It stays out of totals, and is not paid."))],
  ], page.items), filters.pager(page)];
}

function drawRecord(pages, page) {
  return page.total ? [table("Decisions", [
    ["When", (each) => moment(each.at_s)],
    ["Who", (each) => each.who],
    ["Decision", (each) => [badge(...STATES[each.decision]), h("small.muted", null, `${each.home} in ${each.event}`)]],
    ["Note", (each) => each.note, "wide"],
  ], page.items), pages.pager(page)] : empty("Nothing has been decided yet.");
}

function drawRules(rules) {
  return rules.length ? table("Rules", [
    ["From", (each) => (each.from_s ? moment(each.from_s) : "The start")],
    ["Method", (each) => each.method ?? ANY],
    ["Adjustment", (each) => ADJUSTMENTS[each.adjust] ?? each.adjust ?? ANY],
    ["Settings", (each) => (each.settings ? Object.entries(each.settings).map(([key, value]) => `${words(key)} ${value}`).join(", ") || "The defaults" : ANY)],
    ["Measured", (each) => (each.channel ? words(each.channel) : ANY)],
  ], rules) : empty("The programme names no method.", "Reports are paid on whichever their gateway uses.");
}

/** It starts from the latest rule, since what the form leaves empty is taken out of the rule. */
function setRule(last = {}) {
  // An adjustment belongs to its method.
  const oninput = ({ target }) => (target.form.elements.adjust.value = target.value === last.method ? last.adjust : "");
  const fields = [
    h("p", null, "Reports that are made in another way are held. It applies to all events after the last closed period."),
    input("Method", "method", { maxlength: 20, autocapitalize: "none", value: last.method, oninput }, "Such as mid4of6, thermal or p376. Empty leaves it to each home. pjm, caiso and nyiso are only day counts, not those operators' rules."),
    input("Pre-heating, quarter-hours", "preheat_slots", { type: "number", min: 0, max: 48 }, "Empty leaves the rule's settings as they are."),
    row(
      select("Adjustment", "adjust", [["", "The method's usual one"], ...Object.entries(ADJUSTMENTS)], { value: last.adjust }),
      select("Measured", "channel", [["", ANY], ["heat_pump", "The heat pump"], ["house", "The whole house"]], { value: last.channel })),
  ];
  dialog("Set the rule", fields, "Set", async ({ preheat_slots, ...values }) => {
    const rule = Object.fromEntries(Object.entries(values).filter(([, value]) => value));
    if (preheat_slots) rule.settings = { ...(await get("/rules")).at(-1)?.settings, preheat_slots: Number(preheat_slots) };
    await post("/rules", rule);
    return "The rule is set";
  });
}

export function held(filters) {
  const about = () => ({ event: filters.values.event, home: filters.values.home });
  const load = () => Promise.all([get("/held", { state: filters.values.state, ...about(), ...filters.paging }), get("/settlement/reasons"), filters.values]);
  const pages = new Filters();
  const record = pages.live(() => get("/held/decisions", { ...about(), ...pages.paging }), (page) => drawRecord(pages, page));
  filters.parts.push(record);
  return [
    heading("Held lines", { back: ["/settlement", "Settlement"], about: "A report that fails a check is neither totalled nor paid until you release it." }),
    card(null, filters.live(load, (found) => drawLines(filters, found))),
    card("Record", record),
    live(() => get("/rules"), (rules) => card("The programme's rule", drawRules(rules), action("Set the rule", () => setRule(rules.at(-1))))),
  ];
}
