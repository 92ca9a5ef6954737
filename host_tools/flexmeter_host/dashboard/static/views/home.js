// One home: its health and its events.

import { get, now, path, post, server, withQuery } from "../api.js";
import { h } from "../dom.js";
import { ago, count, dayName, duration, hours, kilo, moment, money, number } from "../format.js";
import { TARGET, confirm, dialog, input, numberOrNull } from "../forms.js";
import { deliveryColumns, explained, outcomeBadges, problemTone, problems, receipt, request } from "../labels.js";
import { live } from "../live.js";
import { action, badge, badges, card, empty, facts, heading, link, muted, notice, table } from "../parts.js";
import { householdLink } from "./link.js";
import { changed, coverage, readUntil, steering } from "./fleet.js";

/** A home has no result in an event that is off for it, so that link leads to its line in the event. */
export function resultLink({ home, event, off, role }, text) {
  return link(off || role === "resting" ? withQuery(path`/events/${event}`, { search: home }) : path`/homes/${home}/events/${event}`, text);
}

function setRating({ id, rating_w }) {
  const field = input("Rating, kW", "rating_kw", { ...TARGET, value: rating_w && rating_w / 1000 }, "The most that it can use; a report beyond it is held. Empty is 30 for a heat pump and 60 for a house.");
  dialog(`Rating of ${id}`, field, "Save", async (values) => {
    await post("/ratings", { homes: [id], rating_kw: numberOrNull(values.rating_kw) });
    return `${id} is rated ${values.rating_kw ? `at ${values.rating_kw} kW` : "as usual"}`;
  });
}

function actions(home, gateway) {
  const { id, control, retired } = home;
  const ask = (verb, text, route) => action(verb, () => dialog(`${verb}?`, h("p", null, text), verb, () => post(route, { homes: [id] }).then(changed)));
  const retire = () => post(path`/homes/${id}/retire`).then(changed);
  if (retired) return ask("Bring back", `${id} will get the events that have not started.`, "/homes");
  return [
    !gateway?.control_group && (control
      ? ask("Leave the control group", `${id} will act on the events that have not started.`, "/control-group/remove")
      : ask("Move to the control group", `${id} will only measure the events that have not started, and is not paid for them.`, "/control-group/add")),
    action("Set rating", () => setRating(home)),
    action("Retire", () => confirm(`Retire ${id}?`, "It leaves all events to come. Its reports stay, and it is listed under Retired.", "Retire", retire)),
  ];
}

function problemNotice({ causes }, name) {
  const { title, meaning, cure } = server.glossary.problems[name];
  return notice(problemTone(name), h("b", null, `${title}. `), `${meaning} ${cure}`, (causes[name] ?? []).map((text) => h("small", null, text)));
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
    problems(health),
    home.source === "meter" && muted(readUntil(health)),
    home.control && badge("Control group"),
    home.groups.map((group) => link(withQuery("/homes", { group }), badge(`Group ${group}`, "info"))));
  const warnings = health.problems.filter((name) => !home.retired || name === "may_still_be_blocked");
  return [
    heading(home.id, { back: ["/homes", "Homes"], about, actions: actions(home, gateway) }),
    warnings.map((name) => problemNotice(health, name)),
    gateway?.control_group && notice("info", "Its gateway is set up as a control, so the home stays in the control group until a technician changes that at the gateway."),
    pump(health),
    gateway && home.source === "gateway" && h("div.pair", null,
      card("Gateway", facts(
        ["Last heard", ago(health.seen_s)],
        ["Version", `${health.version ?? "unknown"} on ${gateway.platform ?? "an unknown platform"}`],
        ["Clock", gateway.clock && explained("clocks", gateway.clock)],
        ["Coverage, last 24 h", coverage(health)],
        ["Running for", duration(gateway.uptime_s)],
        ["Pump control", steering(health.control)],
        ["Shares its intervals", gateway.share_intervals ? "Yes" : "No"],
        home.rating_w && ["Rating", `${kilo(home.rating_w)} kW`],
        ["Added", moment(home.registered_s)])),
      card("Devices, when last heard", facts(
        ...Object.entries(gateway.devices).map(device),
        gateway.outbox_bytes > 0 && ["Reports waiting", `${number(gateway.outbox_bytes)} bytes`],
        gateway.control_error && ["Last error of control", gateway.control_error],
        gateway.dropped.last && ["Last message that it dropped", String(gateway.dropped.last)],
        gateway.faults.last && ["Last fault", String(gateway.faults.last)]))),
  ];
}

function drawEvents(filters, page) {
  const chips = filters.chips("show", [["", "So far"], ["planned", "Planned"]]);
  if (!page.total) return [chips, empty(filters.values.show ? "Nothing is planned for this home." : "This home has had no event yet.")];
  const planned = Boolean(filters.values.show);
  return [chips, table("This home's events", [
    ["Event", (each) => [resultLink(each, each.event), h("small.muted", null, hours(each))]],
    ["Request", request],
    ["Receipt", receipt],
    ["Report", outcomeBadges],
    ...(planned ? [] : deliveryColumns()),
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
  const load = () => get(path`/homes/${id}/events`, { [filters.values.show ? "from_s" : "until_s"]: now() + 1, with_cancelled: true, ...filters.paging });
  return [
    live(() => get(path`/homes/${id}`), drawHome),
    card("Events", filters.live(() => Promise.all([load(), filters.values]), ([page]) => drawEvents(filters, page)), muted("Open one to see why its baseline is what it is")),
    live(() => Promise.all([get(path`/settlement/homes/${id}`), get("/settlement/periods")]), drawStatements, { still: true }),
    householdLink(id),
  ];
}
