// Closed periods, and each home's statement.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import { count, dayName, hours, kilo, moment, money, number, words } from "../format.js";
import { explained } from "../labels.js";
import { live } from "../live.js";
import { action, badge, badges, card, download, empty, eventLink, folded, heading, homeLink, link, muted, notice, table, tiles, toolbar } from "../parts.js";
import { pricesCard } from "./prices.js";

export const KINDS = { rebate: "Rebate per kWh", hourly: "Hourly prices, less the rebound", shared_savings: "Shared savings" };

const TERMS = {
  rate_per_kwh: "Rate per kWh used less",
  increase_rate_per_kwh: "Rate per kWh used more",
  allow_negative: "An event may cost a home money",
  net_over_period: "A home's events are netted over the period",
  share: "Homes' share",
  a1: "a1",
  a2: "a2",
  a3: "a3",
};
const STILL = { still: true };
const days = (period) => `${dayName(period.first_day, false)} to ${dayName(period.last_day, true)}`;
const tariffName = ({ tariff }) => tariff.name || KINDS[tariff.kind];
const amount = (title, name) => [title, (each) => money(each[name]), "number"];
const eventName = (each, named) => [named, " ", each.corrects && badge("Correction", "info", `Of the period from ${each.corrects}`), h("small.muted", null, hours(each))];

/** Of a closed period, of one `home` in it, or of the `preview` of an open one. */
export function exports(id, { home, preview } = {}) {
  const button = (text, format, table) => download(text, path`/settlement/periods/${id}/export`, { format, table, home, preview });
  return [!home && button("Statements, CSV", "csv", "statements"), button("Lines, CSV", "csv", "lines"), button("Workbook, xlsx", "xlsx")];
}

// How a period's warning starts, and where it is cured.
const CURES = [["held lines", "Decide on them"], ["reports mix", "Set the programme's rule"]];

/** A closed period keeps its warnings as they were worded, codes included. */
function warning(text) {
  const namesEvents = /^(left out|earlier events)/.test(text);
  const cure = CURES.find(([start]) => text.startsWith(start));
  return notice("warn", namesEvents ? words(text[0]) + text.slice(1) : words(text), cure && [". ", link("/held", cure[1])]);
}

/** Of a closed period or a preview. */
export function periodSummary(period) {
  const own = period.events.filter((each) => !each.corrects);
  return [
    period.warnings.map(warning),
    tiles(
      ["Total", money(period.total), period.currency, `In ${count(period.homes, "statement")}`],
      ["For its events", money(period.events_amount), period.currency, count(own.length, "event")],
      ["Corrections", money(period.corrections_amount), period.currency, "Of earlier periods"],
      ["Paid for", kilo(own.reduce((sum, each) => sum + each.delivered_wh, 0)), "kWh", "Of the paid or netted events"]),
  ];
}

function tariffCard({ tariff }) {
  const { kind, name, tariff_version, ...terms } = tariff;
  const given = Object.entries(terms).filter(([, value]) => value != null);
  const shown = (value) => (typeof value === "boolean" ? (value ? "Yes" : "No") : String(value));
  return card("Tariff", h("ul.names", null, given.map(([key, value]) => h("li", null, muted(TERMS[key] ?? words(key)), ` ${shown(value)}`))), muted(KINDS[kind]));
}

export function eventsCard({ events, currency }) {
  const unpaid = ({ reasons }) => Object.entries(reasons).filter(([name]) => name !== "paid");
  const tone = (name) => (["control", "opted_out", "no_delivery", "direction_not_paid"].includes(name) ? "plain" : "warn");
  if (!events.length) return card("Events", empty("No event started in this period."));
  const rows = table("Amounts by event", [
    ["Event", (each) => eventName(each, eventLink(each.event))],
    ["Not paid", (each) => badges(unpaid(each).map(([name, n]) => badge(`${number(n)} ${explained("marks", name).toLowerCase()}`, tone(name)))), "wide"],
    ["Homes paid", (each) => `${number(each.paid)} of ${number(each.homes)}`, "number"],
    ["Paid for, kWh", (each) => kilo(each.delivered_wh), "number"],
    amount(`Amount, ${currency}`, "amount"),
  ], events);
  return card("Events", events.length > 8 ? folded(`Show ${count(events.length, "event")}`, rows) : rows);
}

export function statementsTable(page, name) {
  if (!page.total) return empty("No statement matches.");
  return table("Statements", [
    ["Home", (each) => [name(each), each.source !== "gateway" && [" ", badge(each.source === "both" ? "Partly meter files" : "Meter files")]]],
    ["Events paid", (each) => `${number(each.paid)} of ${number(each.events)}`, "number"],
    ["Paid for, kWh", (each) => kilo(each.delivered_wh), "number"],
    amount("For events", "events_amount"),
    amount("Corrections", "corrections_amount"),
    ["Total", (each) => h("b", null, money(each.total)), "number"],
  ], page.items);
}

export function periods() {
  const draw = (all) => (all.length ? table("Closed periods", [
    ["Period", (each) => [link(path`/settlement/${each.id}`, days(each)), h("small.muted", null, `Closed ${moment(each.closed_s)}`)]],
    ["Tariff", tariffName, "wide"],
    ["Homes", (each) => number(each.homes), "number"],
    amount("Corrections", "corrections_amount"),
    ["Total", (each) => h("b", null, `${money(each.total)} ${each.currency}`), "number"],
  ], all.toReversed()) : empty("No period is closed yet.", "Choose its days and a tariff, and check the preview. Nothing is stored until you close it."));
  const about = "A closed period never changes. A late report makes a correction in the next.";
  return [
    heading("Settlement", { about, actions: action("Settle a period", () => (location.hash = "/settlement/new"), "primary") }),
    live(() => get("/held", { limit: 0 }), ({ total }) => notice(total ? "warn" : "info", link("/held", total ? `${count(total, "line")} held for your decision` : "No line is held"))),
    card(null, live(() => get("/settlement/periods"), draw, STILL)),
  ];
}

export function period(filters, id) {
  const draw = (found) => [
    heading(days(found), { back: ["/settlement", "Settlement"], about: [badge("Closed", "good"), `${tariffName(found)} · ${found.timezone}`], actions: exports(id) }),
    periodSummary(found),
    tariffCard(found),
    found.tariff.kind === "hourly" && pricesCard(found),
    eventsCard(found),
  ];
  const load = () => get(path`/settlement/periods/${id}/statements`, { search: filters.values.search, ...filters.paging });
  const drawPage = (page) => [statementsTable(page, ({ home }) => link(path`/settlement/${id}/${home}`, home)), filters.pager(page)];
  return [
    live(() => get(path`/settlement/periods/${id}`), draw, STILL),
    card("Statements", [toolbar(filters.search()), filters.live(load, drawPage, STILL)]),
  ];
}

export function statement(_, id, home) {
  const draw = ([{ statement: own, currency, lines }, reasons]) => {
    const ifAny = (title, name) => lines.some((line) => /[1-9]/.test(line[name])) && amount(title, name);
    const why = (line) => [line.reason === "paid" ? badge("Paid", "good") : muted(reasons[line.reason]), " ", badges(line.flags.map((flag) => badge(explained("marks", flag), flag === "meter_file" ? "plain" : "warn")))];
    return [
      heading(`Statement of ${home}`, { back: [path`/settlement/${id}`, `Period from ${dayName(id, true)}`], about: h("span", null, "See also ", homeLink(home)), actions: exports(id, { home }) }),
      tiles(
        ["Total", money(own.total), currency, own.total.startsWith("-") ? "Owed by the home" : "Owed to the home"],
        ["For its events", money(own.events_amount), currency, `${number(own.paid)} of ${count(own.events, "event")} paid`],
        ["Corrections", money(own.corrections_amount), currency, "Of earlier periods"],
        ["Paid for", kilo(own.delivered_wh), "kWh", "Of the paid or netted events"]),
      card(null, table("Lines", [
        ["Event", (line) => eventName(line, link(path`/homes/${home}/events/${line.event}`, line.event))],
        ["Outcome", why, "wide"],
        ["Delivered, kWh", (line) => kilo(line.delivered_wh), "number"],
        amount("Credit", "credit"),
        ifAny("Penalty", "penalty"),
        ifAny("Waived", "waived"),
        ifAny("Settled before", "settled_before"),
        ["Amount", (line) => h("b", null, money(line.amount)), "number"],
      ], lines)),
    ];
  };
  return live(() => Promise.all([get(path`/settlement/periods/${id}/statements/${home}`), get("/settlement/reasons")]), draw, STILL);
}
