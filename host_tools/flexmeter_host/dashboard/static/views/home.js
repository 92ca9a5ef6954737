// One home: its health and its events.

import { get, now, path, post, withQuery } from "../api.js";
import { h } from "../dom.js";
import { ago, count, dayName, duration, hours, kilo, moment, money, number, range, words } from "../format.js";
import { confirm, dialog } from "../forms.js";
import { PROBLEMS, label, outcomeBadges, problems, receipt, request, state } from "../labels.js";
import { live } from "../live.js";
import { action, badge, badges, card, empty, facts, heading, link, muted, notice, table } from "../parts.js";

export const resultLink = (outcome, text) => link(path`/homes/${outcome.home}/events/${outcome.event}`, text);

export const FIGURES = [
  ["Reduction, kWh", (each) => kilo(each.reduction_wh), "number"],
  ["90% range", range, "number"],
  ["Rebound, kWh", (each) => kilo(each.rebound_wh), "number"],
];

function actions({ id, control, retired }, gateway) {
  const ask = (verb, text, route, done) =>
    action(verb, () => dialog(`${verb}?`, h("p", null, text), verb, () => post(route, { homes: [id] }).then(() => `${id} ${done}`)));
  const retire = () => post(path`/homes/${id}/retire`).then(() => `${id} is retired`);
  if (retired) return ask("Bring back", `${id} will get the events that have not started.`, "/homes", "is back");
  return [
    !gateway?.control_group && (control
      ? ask("Leave the control group", `${id} will act on the events that have not started.`, "/control-group/remove", "has left the control group")
      : ask("Move to the control group", `${id} will only measure the events that have not started, and is not paid for them.`, "/control-group/add", "is in the control group")),
    action("Retire", () => confirm(`Retire ${id}?`, "It leaves all events to come. Its reports stay.", "Retire", retire)),
  ];
}

function device([name, { ok, age_s, errors, error }]) {
  if (ok == null) return [name, [badge("Unknown"), h("small.muted", null, "Its gateway is away", error && `. Last error: ${error}`)]];
  const reading = age_s == null ? "No reading yet" : age_s < 60 ? "Fresh reading" : `Reading ${duration(age_s)} old`;
  return [name, [badge(ok ? "Answers" : "Silent", ok ? "good" : "bad"), h("small.muted", null, `${reading}, ${count(errors, "error")}`, error && `. Last: ${error}`)]];
}

function pump({ home, problems: found, setpoints }) {
  const allClear = () => confirm(`Is all well at ${home}?`, "Confirm only when someone has seen the heat pump run normally, with its setpoints as they were. The earlier values are then forgotten.", "All clear",
    () => post(path`/homes/${home}/all-clear`).then(() => `${home} is all clear`));
  const alarmed = found.includes("may_still_be_blocked");
  if (!alarmed && !setpoints.length) return null;
  return card("Heat pump", setpoints.length ? table("Changed setpoints", [
    ["Register", (each) => [String(each.address), h("small.muted", null, each.profile)]],
    ["Earlier value", (each) => h("b", null, String(each.earlier)), "number"],
    ["Changed to", (each) => String(each.ours), "number"],
  ], setpoints) : h("p", null, "The gateway has told of no changed setpoint."), alarmed && action("All clear", allClear));
}

function drawHome({ home, health, gateway }) {
  const about = badges(
    home.retired ? badge("Retired") : problems(health),
    home.control && badge("Control group"),
    home.groups.map((group) => link(withQuery("/homes", { group }), badge(`Group ${group}`, "info"))));
  const warnings = health.problems.filter((name) => !home.retired || name === "may_still_be_blocked").map((name) => label(PROBLEMS, name));
  return [
    heading(home.id, { back: ["/homes", "Homes"], about, actions: actions(home, gateway) }),
    warnings.map(([text, tone, meaning]) => notice(tone, h("b", null, `${text}. `), meaning)),
    pump(health),
    gateway && h("div.pair", null,
      card("Gateway", facts(
        ["Last heard", ago(health.seen_s)],
        ["Version", `${health.version ?? "unknown"} on ${gateway.platform ?? "an unknown platform"}`],
        ["Clock", gateway.clock && words(gateway.clock)],
        ["Coverage, last 24 h", health.coverage_pct == null ? null : `${health.coverage_pct}%`],
        ["Running for", duration(gateway.uptime_s)],
        ["Shares its intervals", gateway.share_intervals ? "Yes" : "No"],
        home.rating_w && ["Rating", `${kilo(home.rating_w)} kW`],
        ["Added", moment(home.registered_s)])),
      card("Devices, when last heard", facts(
        ...Object.entries(gateway.devices).map(device),
        gateway.outbox_bytes > 0 && ["Reports waiting", `${number(gateway.outbox_bytes)} bytes`],
        gateway.faults.last && ["Last fault", String(gateway.faults.last)]))),
  ];
}

function drawEvents(filters, page) {
  const chips = filters.chips("show", [["", "So far"], ["planned", "Planned"]]);
  if (!page.total) return [chips, empty(filters.values.show ? "Nothing is planned for this home." : "This home has had no event yet.")];
  const planned = state(page.items[0] ?? {}) === "planned";
  return [chips, table("This home's events", [
    ["Event", (each) => [resultLink(each, each.event), h("small.muted", null, hours(each))]],
    ["Request", request],
    planned ? ["Receipt", (each) => badges(each.role !== "participant" && badge(words(each.role)), receipt(each.receipt))] : ["Report", outcomeBadges],
    ...(planned ? [] : FIGURES),
  ], page.items), filters.pager(page)];
}

function drawStatements([statements, periods]) {
  const currency = (id) => periods.find((period) => period.id === id)?.currency;
  return statements.length > 0 && card("Statements", table("This home's statements", [
    ["Period from", (each) => link(path`/settlement/${each.period}/${each.home}`, dayName(each.period, true))],
    ["Events paid", (each) => `${number(each.paid)} of ${number(each.events)}`, "number"],
    ["Total", (each) => `${money(each.total)} ${currency(each.period)}`, "number"],
  ], statements.toReversed()));
}

export function home(filters, id) {
  const load = () => get(path`/homes/${id}/events`, { [filters.values.show ? "from_s" : "until_s"]: now() + 1, ...filters.paging });
  return [
    live(() => get(path`/homes/${id}`), drawHome),
    card("Events", filters.live(() => Promise.all([load(), filters.values]), ([page]) => drawEvents(filters, page)), muted("Open one to see why its baseline is what it is")),
    live(() => Promise.all([get(path`/settlement/homes/${id}`), get("/settlement/periods")]), drawStatements, { still: true }),
  ];
}
