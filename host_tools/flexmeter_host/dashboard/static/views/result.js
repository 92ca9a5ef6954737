// One home in one event, and why its baseline is what it is.

import { get, path, withQuery, zone } from "../api.js";
import { h } from "../dom.js";
import { addDays, count, dayName, dayStart, duration, hours, kilo, localDay, moment, range, weekday, words } from "../format.js";
import { delivery, deliveryColumns, explained, outcomeBadges, receipt, request, state, unasked } from "../labels.js";
import { live } from "../live.js";
import { loadChart } from "../load-chart.js";
import { action, badge, card, empty, eventLink, facts, heading, link, muted, notice, table, tiles } from "../parts.js";
import { section } from "../sections.js";
import { optOut } from "./event-forms.js";

const WEEKS_SHOWN = 8;
const AUDITS = {
  match: ["Matches", "good"],
  differs: ["Differs", "bad"],
  pending: ["Waiting", "plain"],
};
const REBOUNDS = { open: "Not over yet", missing_data: "Not measured", no_baseline: "No baseline for it" };
const BASELINE_SECTIONS = ["steps", "adjustment", "days"];

/** The days on which the home had an event, for a report that does not tell. */
async function eventDays({ home, start_s }) {
  const from_s = Math.max(0, dayStart(addDays(localDay(start_s), -7 * WEEKS_SHOWN)));
  const earlier = await get(path`/homes/${home}/events`, { from_s, until_s: start_s, limit: 1000 });
  const held = earlier.items.filter((each) => each.receipt === "accepted" && !each.off);
  return held.flatMap((each) => [localDay(each.start_s), localDay(each.end_s - 1)]);
}

async function story({ outcome, explanation }) {
  const sections = await get(path`/events/${outcome.event}/homes/${outcome.home}/explanation`, { timezone: zone() });
  const listsDays = sections.some(({ name, blocks }) => name === "days" && blocks.some((block) => block.rows));
  return {
    sections,
    eventDays: explanation && !listsDays ? await eventDays(outcome) : null,
    reasons: outcome.hold ? await get("/settlement/reasons") : {},
  };
}

/** The explanation is costly, so it is fetched again only when the outcome has changed. */
function loader(home, event) {
  let kept = {};
  return async () => {
    const found = await get(path`/events/${event}/homes/${home}`);
    const key = JSON.stringify(found.outcome);
    if (key !== kept.key) kept = { key, story: await story(found) };
    return { ...found, ...kept.story };
  };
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
  return card(`${count(used.length, "day")} behind the baseline of ${dayName(day)}`, [
    h("div.calendar", { "aria-hidden": "true" }, ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"].map((name) => h("b", null, name)), cells),
    h("ul.legend", { "aria-hidden": "true" }, key("used", "Used"), key("had-event", "Had an event"), key("own", "This event")),
  ]);
}

function homeChart(outcome, { baseline_w, actual_w, unadjusted_w, rebound, preheat }) {
  const after = baseline_w.length ? rebound : { baseline_w: [], actual_w: [] };
  return loadChart({
    event: outcome,
    energy: outcome,
    baseline_w: [...baseline_w, ...after.baseline_w],
    actual_w: [...actual_w, ...after.actual_w],
    unadjusted_w: unadjusted_w ?? [],
    before: preheat,
    preheat_w: preheat?.actual_w.map((value, i) => (value == null ? null : value - preheat.baseline_w[i])),
    rebound_w: after.actual_w.map((value, i) => (i < after.first || value == null ? null : value - after.baseline_w[i])),
  });
}

function record({ outcome, explanation: { control, channel, others }, audit, reports }) {
  const { title } = delivery(outcome, outcome);
  const [change, changeRange] = deliveryColumns(title, ([, each]) => [outcome, each]);
  const methods = Object.entries(others);
  return [
    outcome.source === "gateway" && card("What the gateway did", facts(
      ["Measured", channel === "house" ? "The whole house" : "The heat pump"],
      ["Asked the pump", control.asked ? request({ direction: control.asked }) : "No"],
      control.asked && [control.contacts ? "The contact was closed for" : "The pump confirmed it for", duration(control.confirmed_s)],
      control.asked && control.contacts && ["The pump's power", control.followed == null ? "Could not show an effect" : control.followed ? "Followed" : badge("Did not follow", "warn")],
      control.reason && [control.asked ? "Why not throughout" : "Why not", explained("pump_reasons", control.reason)],
      audit && ["Audit from shared intervals", [badge(...(AUDITS[audit.outcome] ?? [words(audit.outcome), "warn"])), audit.details.map((line) => h("small.muted", null, line))]])),
    methods.length > 0 && card("By other methods", table("Other methods", [
      ["Method", ([name]) => name],
      [change[0], (row) => (row[1].status === "ok" ? change[1](row) : words(row[1].status)), "number"],
      changeRange,
    ], methods), muted("Not paid on")),
    card("Reports", table("Reports in order of arrival", [
      ["Arrived", (each) => moment(each.arrived_s)],
      ["Report", (each) => [badge(`${words(each.stage)}, revision ${each.rev}`, each.stands ? "good" : "plain"), !each.stands && h("small.muted", null, "Superseded")]],
      [`${title}, kWh`, (each) => kilo(delivery(outcome, each).wh), "number"],
    ], reports)),
  ];
}

function noReport(outcome) {
  if (outcome.off || outcome.role === "resting") return empty("This home is not in the event, so it has no result.", unasked(outcome) && `${unasked(outcome)[2]}.`, receipt(outcome));
  if (outcome.source === "meter") return empty("There is no report yet.", "It is made once meter files cover the event. It is not taken as zero.");
  const text = state(outcome) === "ended" ? "A gateway keeps its report until the server has it, so it may still come. It is not taken as zero." : "The gateway reports when the event has ended.";
  return empty("There is no report yet.", text, receipt(outcome));
}

function figures(outcome, { method, rebound, baseline_w }) {
  const change = delivery(outcome, outcome);
  const isNoneFound = rebound.status === "closed" && !rebound.actual_w.length;
  // Without a baseline, a rule such as p376 puts the measurement in its place.
  const isStandIn = !baseline_w.length && outcome.baseline_wh != null;
  const noRange = isStandIn ? "Nothing counts as delivered" : change.wh == null ? "There is no result" : "Too little history for a range";
  return tiles(
    [change.title, kilo(change.wh), "kWh", change.low_wh == null ? noRange : `90% range ${range(change)}`],
    ["Baseline", kilo(outcome.baseline_wh), "kWh", isStandIn ? `Set equal to the actual, by ${method}` : `What it would have used, by ${method}`],
    ["Actual", kilo(outcome.actual_wh), "kWh", "What the meter measured"],
    outcome.preheat_slots > 0 && ["Pre-heat", kilo(outcome.preheat_wh), "kWh", outcome.preheat_wh == null ? "Not measured" : "Over the baseline, beforehand"],
    isNoneFound ? ["Rebound", "None found", null, "It made up for nothing just after"]
      : ["Rebound", kilo(outcome.rebound_wh), "kWh", REBOUNDS[rebound.status] ?? "Over the baseline, afterwards"]);
}

function draw(found) {
  const { outcome, explanation, sections } = found;
  const { home, event } = outcome;
  const top = heading(`${home} in ${event}`, {
    back: [path`/homes/${home}`, home],
    about: [outcomeBadges(outcome), `${hours(outcome)} · ${request(outcome)}`, h("span", null, "All homes in ", eventLink(event))],
    actions: state(outcome) !== "ended" && !outcome.off && outcome.role === "participant" && action("Opt out", () => optOut(outcome)),
  });
  const shown = (wanted) => sections.filter(({ name }) => wanted(name)).map((each) => section(each, "Show the older days"));
  if (!explanation) return [top, card(null, noReport(outcome)), state(outcome) === "ended" && shown((name) => name === "payment")];
  const missedOptOut = outcome.role === "opted_out" && outcome.source === "gateway" && explanation.control.reason !== "opted_out";
  return [
    top,
    outcome.hold && notice(outcome.hold === "released" ? "info" : "bad", h("b", null, `${words(outcome.hold)}. `), outcome.faults.map((name) => `${found.reasons[name]} `), link(withQuery("/held", { state: "any", event, home }), "Decide, or see the record")),
    unasked(outcome) && notice("warn", `${unasked(outcome)[2]}.`),
    missedOptOut && notice("warn", "The gateway had not heard of the opt-out when it reported, so it may have steered the heat pump all the same."),
    explanation.warnings.map((text) => notice("warn", text)),
    figures(outcome, explanation),
    card("Load", homeChart(outcome, explanation)),
    h("div.pair", null,
      h("div", null,
        shown((name) => BASELINE_SECTIONS.includes(name)),
        found.eventDays && Object.entries(explanation.days_used).map(([day, used]) => calendar(day, used, found.eventDays))),
      h("div", null, shown((name) => name === "payment"), shown((name) => ["preheat", "rebound"].includes(name)), record(found))),
  ];
}

export const result = (_, home, event) => live(loader(home, event), draw);
