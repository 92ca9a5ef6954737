// One home in one event, and why its baseline is what it is.

import { get, path, post, withQuery } from "../api.js";
import { h } from "../dom.js";
import { addDays, count, dayName, dayStart, duration, hours, kilo, localDay, moment, range, weekday, words } from "../format.js";
import { confirm } from "../forms.js";
import { outcomeBadges, receipt, request, state } from "../labels.js";
import { live } from "../live.js";
import { loadChart } from "../load-chart.js";
import { action, badge, card, empty, eventLink, facts, folded, heading, link, muted, notice, table, tiles } from "../parts.js";

const WEEKS_SHOWN = 8;
const AUDITS = {
  match: ["Matches", "good"],
  differs: ["Differs", "bad"],
  pending: ["Waiting", "plain"],
};
const REBOUNDS = { open: "Not over yet", missing_data: "Not measured", no_baseline: "No baseline for it" };

async function load(home, event) {
  const found = await get(path`/events/${event}/homes/${home}`);
  const until_s = found.outcome.start_s;
  const from_s = Math.max(0, dayStart(addDays(localDay(until_s), -7 * WEEKS_SHOWN)));
  const earlier = await get(path`/homes/${home}/events`, { from_s, until_s, limit: 1000 });
  const held = earlier.items.filter((each) => each.receipt === "accepted");
  const reasons = found.outcome.hold ? await get("/settlement/reasons") : {};
  return { ...found, reasons, eventDays: held.flatMap((each) => [localDay(each.start_s), localDay(each.end_s - 1)]) };
}

function calendar(day, used, eventDays) {
  const oldest = [used[0] ?? day, addDays(day, -7 * (WEEKS_SHOWN - 1))].sort().at(-1);
  const monday = addDays(oldest, -weekday(oldest));
  const cells = [];
  for (let each = monday; each <= day; each = addDays(each, 1)) {
    const [kind, text] = each === day ? ["own", "this event"] : used.includes(each) ? ["used", "used"] : eventDays.includes(each) ? ["had-event", "had an event"] : ["other", "not used"];
    const [, number, month] = dayName(each, false).split(" ");
    cells.push(h(`span.${kind}`, { title: `${dayName(each)}: ${text}` }, each === monday || number === "1" ? `${number} ${month}` : number));
  }
  const key = (kind, text) => h("li", null, h(`i.key.${kind}`), text);
  const listed = used.map((each) => dayName(each)).join(", ");
  return [
    h("h3", null, `${count(used.length, "day")} behind the baseline of ${dayName(day)}`),
    h("div.calendar", { "aria-hidden": "true" }, ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"].map((name) => h("b", null, name)), cells),
    h("ul.legend", { "aria-hidden": "true" }, key("used", "Used"), key("had-event", "Had an event"), key("own", "This event")),
    used.length > 10 ? folded("List them", h("p.muted", null, listed)) : h("p.muted", null, listed),
  ];
}

function why({ method, reasons, days_used }, eventDays) {
  return card("Why this baseline", [
    h("p", null, "The baseline estimates what this home would have used with no request."),
    reasons.map((text) => h("p", null, text)),
    Object.entries(days_used).map(([day, used]) => calendar(day, used, eventDays)),
  ], badge(method, "info"));
}

function homeChart(outcome, { baseline_w, actual_w, unadjusted_w, rebound }) {
  const after = baseline_w.length ? rebound : { baseline_w: [], actual_w: [] };
  return loadChart({
    event: outcome,
    energy: outcome,
    baseline_w: [...baseline_w, ...after.baseline_w],
    actual_w: [...actual_w, ...after.actual_w],
    unadjusted_w: unadjusted_w ?? [],
    rebound_w: after.actual_w.map((value, i) => (i < after.first || value == null ? null : value - after.baseline_w[i])),
  });
}

function record({ explanation: { control, channel, others }, audit, reports }) {
  const methods = Object.entries(others);
  return [
    card("What the gateway did", facts(
      ["Measured", channel === "house" ? "The whole house" : "The heat pump"],
      ["Asked the pump", control.asked ? request({ direction: control.asked }) : "No"],
      control.asked && ["The pump confirmed it for", duration(control.confirmed_s)],
      control.reason && [control.asked ? "Why not throughout" : "Why not", words(control.reason)],
      audit && ["Audit from shared intervals", [badge(...(AUDITS[audit.outcome] ?? [words(audit.outcome), "warn"])), audit.details.map((line) => h("small.muted", null, line))]])),
    methods.length > 0 && card("By other methods", table("Other methods", [
      ["Method", ([name]) => name],
      ["Reduction, kWh", ([, each]) => (each.status === "ok" ? kilo(each.reduction_wh) : words(each.status)), "number"],
      ["90% range", ([, each]) => range(each), "number"],
    ], methods), muted("Not paid on")),
    card("Reports", table("Reports in order of arrival", [
      ["Arrived", (each) => moment(each.arrived_s)],
      ["Report", (each) => [badge(`${words(each.stage)}, revision ${each.rev}`, each.stands ? "good" : "plain"), !each.stands && h("small.muted", null, "Superseded")]],
      ["Reduction, kWh", (each) => kilo(each.reduction_wh), "number"],
    ], reports)),
  ];
}

function draw(found) {
  const { outcome, explanation } = found;
  const { home, event } = outcome;
  const optOut = () => confirm(`Opt ${home} out?`, "Its heat pump is left alone in this event, and it is not paid for it. This cannot be undone.", "Opt out",
    () => post(path`/events/${event}/homes/${home}/opt-out`).then(() => `${home} sits out ${event}`));
  const over = state(outcome) === "ended";
  const top = heading(`${home} in ${event}`, {
    back: [path`/homes/${home}`, home],
    about: [outcomeBadges(outcome), `${hours(outcome)} · ${request(outcome)}`, h("span", null, "All homes in ", eventLink(event))],
    actions: !over && outcome.role === "participant" && action("Opt out", optOut),
  });
  if (!explanation) {
    const text = over ? "A gateway keeps its report until the server has it, so it may still come. It is not taken as zero." : "The gateway reports when the event has ended.";
    return [top, card(null, empty("There is no report yet.", text, receipt(outcome.receipt)))];
  }
  return [
    top,
    outcome.hold && notice(outcome.hold === "released" ? "info" : "bad", h("b", null, `${words(outcome.hold)}. `), outcome.faults.map((name) => `${found.reasons[name]} `), link(withQuery("/held", { state: "any", event, home }), "Decide, or see the record")),
    explanation.warnings.map((text) => notice("warn", text)),
    tiles(
      ["Reduction", kilo(outcome.reduction_wh), "kWh", outcome.low_wh == null ? "Too little history for a range" : `90% range ${range(outcome)}`],
      ["Baseline", kilo(outcome.baseline_wh), "kWh", "What it would have used"],
      ["Actual", kilo(outcome.actual_wh), "kWh", "What the meter measured"],
      ["Rebound", kilo(outcome.rebound_wh), "kWh", REBOUNDS[explanation.rebound.status] ?? "Made up for afterwards"]),
    card("Load", homeChart(outcome, explanation)),
    h("div.pair", null, why(explanation, found.eventDays), h("div", null, record(found))),
  ];
}

export const result = (_, home, event) => live(() => load(home, event), draw);
