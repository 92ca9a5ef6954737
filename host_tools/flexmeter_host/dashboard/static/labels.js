// What the API's names mean, in words and colours.

import { now, server } from "./api.js";
import { SLOT_S, kilo, number, range, words } from "./format.js";
import { badge, badges, notice } from "./parts.js";

const GRAVE = ["may_still_be_blocked", "restoring", "offline", "never_seen", "stale_device"];

// name: [text, tone, meaning]
export const MARKS = {
  counted: ["Counted", "good", "A whole report of a home that was asked to act"],
  missing: ["Missing", "bad", "No report has come. It is left out, not taken as zero"],
  incomplete: ["Incomplete", "warn", "Part of the event was not measured. It is left out"],
  no_baseline: ["No baseline", "warn", "Too little history, no temperature, or hours that events have hidden for too long. It is left out"],
  held: ["Held", "bad", "It failed a check. It is left out unless it is released"],
  provisional: ["Provisional", "info", "The rebound is still open"],
  late: ["Late", "warn", "The report came after it was due"],
  revised: ["Revised", "info", "It replaced a report with other figures"],
  conflict: ["Conflicting", "bad", "It came again with other content. The first stands"],
  opted_out: ["Opted out", "plain", "The household declined"],
  control: ["Control group", "plain", "It only measures"],
  resting: ["Resting", "plain", "The schedule's lot gave it this day off. It is not asked to act, and is not missing"],
};

const RECEIPTS = {
  accepted: ["Received", "good"],
  unsent: ["Unconfirmed: not sent yet", "plain", "An event goes out two weeks before its start, while the server runs"],
  sent: ["Unconfirmed", "warn", "Its gateway has not answered. It is sent again until it does"],
  not_needed: ["Never sent", "plain", "It was off before it went out, so there is nothing to confirm"],
  overlap: ["Refused: overlap", "bad", "Its gateway holds another event at that time. It is sent again"],
  too_many_events: ["Refused: too many events", "bad", "Its gateway holds 128 events. It is sent again as they end"],
};
const UNASKED = {
  steered: ["Acted all the same", "bad", "Its gateway heard too late that it was not to act, and steered the heat pump. That is not counted or paid"],
  maybe_steered: ["May have acted", "warn", "Its gateway had the event, and had not confirmed by the start that it is off, so it may have steered the heat pump"],
};
const STATES = { planned: ["Planned", "info"], running: ["Running", "good"], ended: ["Ended"], cancelled: ["Cancelled", "warn"] };

export const label = (known, name) => known[name] ?? [words(name), "warn"];
export const mark = (name) => badge(...MARKS[name]);
/** A code of one of the server's glossaries, in words. */
export const explained = (glossary, name) => server.glossary[glossary][name] ?? words(name);
export const problemTitle = (name) => server.glossary.problems[name]?.title ?? words(name);
export const problemTone = (name) => (GRAVE.includes(name) ? "bad" : "warn");
export const request = ({ direction }) => (direction === "decrease" ? "Use less" : "Use more");
export const sign = ({ direction }) => (direction === "decrease" ? 1 : -1);
const chosenFrom = (group) => `Homes chosen to the target${group ? ` from group ${group}` : ""}`;
export const audienceOf = (event) => ({ all: "All homes", homes: "Chosen homes", chosen: chosenFrom(event.group_name) })[event.audience] ?? `Group ${event.group_name}`;
export const hasOwnTimes = (event) => event.audience === "chosen" || event.release_slots > 0;
/** When its last home is released. */
export const overAt = (event) => event.end_s + (event.release_slots ?? 0) * SLOT_S;
export const stateBadge = (event) => badge(...STATES[state(event)]);

/** A report's or a total's energy in the direction that was asked for: positive where homes did as asked. */
export function delivery(event, { reduction_wh, low_wh, high_wh, net_wh }) {
  const turned = (energy_wh) => (energy_wh == null ? null : sign(event) * energy_wh);
  const [low, high] = sign(event) > 0 ? [low_wh, high_wh] : [high_wh, low_wh];
  return { title: sign(event) > 0 ? "Reduction" : "Increase", wh: turned(reduction_wh), low_wh: turned(low), high_wh: turned(high), net_wh: turned(net_wh) };
}

/** A report's rebound. Where none started in time, its zero is no measurement. */
export const reboundOf = ({ rebound_wh, rebound_found }) => (rebound_found === false ? "None found" : kilo(rebound_wh));

/** What the server doubts about a total, as sentences. */
export const warningsOf = (total) => (total?.warnings ?? []).map((text) => notice("warn", `${text.replace(/^homes/, "Homes")}.`));

/** Columns for a table's rows, which `of` turns into an event and its energy. */
export function deliveryColumns(title = "Delivered", of = (row) => [row, row]) {
  return [
    [`${title}, kWh`, (row) => kilo(delivery(...of(row)).wh), "number"],
    ["90% range", (row) => range(delivery(...of(row))), "number"],
    ["Rebound, kWh", (row) => reboundOf(of(row)[1]), "number"],
  ];
}

/** Where a home was no longer to act, and its gateway did not hear of that in time: [text, tone, meaning]. */
export const unasked = (outcome) => (outcome.unasked && outcome.start_s <= now() ? UNASKED[outcome.unasked] : null);

/** Whether a home's gateway has confirmed the last thing that it was told about an event. */
export function receipt(outcome) {
  const { receipt: name, role, off, source } = outcome;
  // An unanswered cancellation stays that while the event runs: the operator can still step in.
  const isAwaited = name !== "accepted" && name !== "not_needed" && now() < outcome.end_s;
  if (unasked(outcome) && !isAwaited) return badge(...unasked(outcome));
  if (role === "resting" && (name === "not_needed" || name === "accepted")) return badge("No event", "plain", "It rests on this day");
  if (source === "meter") return badge("No gateway", "plain", "It is measured from meter files, so nothing is sent to it");
  const news = { cancelled: "Cancellation", withdrawn: "Removal" }[off] ?? { opted_out: "Opt-out", resting: "Rest" }[role];
  // An answer that comes after the end does not show that the news was heard in time.
  if (news && name === "accepted" && outcome.end_s <= now()) return badge("Answered", "plain", "Its gateway has answered since. A report tells what the heat pump did");
  if (news && name === "accepted") return badge(`${news} confirmed`, "good");
  if (news && name !== "not_needed") return badge(`${news} unconfirmed`, "warn", "Until its gateway answers, the heat pump may still follow the event");
  return badge(...label(RECEIPTS, name));
}

export function state(event) {
  if (event.cancelled || event.off === "cancelled") return "cancelled";
  return now() < event.start_s ? "planned" : now() < overAt(event) ? "running" : "ended";
}

const fromMeter = (text = "Meter files") => badge(text, "plain", "It has no gateway. The server makes its reports from meter files");

export function problems(health) {
  const shown = health.problems.filter((name) => !health.retired || name === "may_still_be_blocked");
  const found = [health.retired && badge("Retired"), health.source === "meter" && fromMeter(), ...shown.map((name) => badge(problemTitle(name), problemTone(name)))].filter(Boolean);
  return badges(found.length ? found : badge("Well", "good"));
}

/** One home's report for one event. */
export function outcomeBadges(outcome) {
  const { role, status, off } = outcome;
  if (off) return badges(off === "cancelled" ? stateBadge(outcome) : badge("Taken out", "plain", "It was retired, or left the event's group"));
  if (role === "resting") return badges(mark(role));
  const due = status !== "missing" || state(outcome) === "ended";
  return badges(
    role !== "participant" && mark(role),
    !due && badge("Not due yet"),
    due && status !== "ok" && badge(...label(MARKS, status)),
    status === "ok" && role === "participant" && mark(["held", "refused"].includes(outcome.hold) ? "held" : "counted"),
    outcome.hold && outcome.hold !== "held" && badge(words(outcome.hold), "info"),
    outcome.source === "meter" && fromMeter(),
    outcome.stage === "provisional" && mark("provisional"),
    outcome.late && mark("late"),
    outcome.revised && mark("revised"),
    outcome.conflicts > 0 && mark("conflict"),
    outcome.audit === "differs" && badge("Audit differs", "bad"));
}

/** All that keeps a total from being whole and final. */
export function countBadges(counts) {
  const shown = ["missing", "incomplete", "no_baseline", "held", "provisional", "late", "revised", "conflict"];
  const found = shown.filter((name) => counts[name]).map((name) => {
    const [text, ...rest] = MARKS[name];
    return badge(`${number(counts[name])} ${text.toLowerCase()}`, ...rest);
  });
  return badges(found.length ? found : counts.homes ? badge("Complete", "good") : badge("No homes", "warn"), counts.metered > 0 && fromMeter(`${number(counts.metered)} from meter files`));
}
