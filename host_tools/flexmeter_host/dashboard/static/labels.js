// What the API's names mean, in words and colours.

import { now } from "./api.js";
import { number, words } from "./format.js";
import { badge, badges } from "./parts.js";

// name: [text, tone, meaning]
export const PROBLEMS = {
  may_still_be_blocked: ["May still be blocked", "bad", "Its gateway went away during a request, so the heat pump may still be blocked or boosted. Call the household."],
  restoring: ["Pump not restored", "bad", "The heat pump has not confirmed that it is back to normal after a request. Call the household."],
  offline: ["Offline", "bad", "Its connection broke, or it has been silent for 45 minutes. It keeps measuring, and reports when it is back."],
  never_seen: ["Never seen", "bad", "It has not connected yet. Check its network and its login at the broker."],
  stale_device: ["Stale device", "bad", "A meter or heat pump does not answer. Check its cable and its power."],
  clock: ["Clock", "warn", "Its clock is not trusted, or is over 5 minutes off. Check that it reaches a time server."],
  version: ["Version", "warn", "It runs another version than the server."],
  low_coverage: ["Low coverage", "warn", "Less than 95% of the last 24 hours was measured."],
  counter_mismatch: ["Counter mismatch", "warn", "A device's power and its energy counter disagree. Check the profile and the wiring."],
  stale_temperature: ["Stale temperature", "warn", "It has had no outdoor temperature for 6 hours."],
  faults: ["Faults", "warn", "The gateway has survived errors, or found damaged records."],
};

export const MARKS = {
  counted: ["Counted", "good", "A whole report of a home that was asked to act"],
  missing: ["Missing", "bad", "No report has come. It is left out, not taken as zero"],
  incomplete: ["Incomplete", "warn", "Part of the event was not measured. It is left out"],
  no_baseline: ["No baseline", "warn", "Too little history, or no temperature. It is left out"],
  held: ["Held", "bad", "It failed a check. It is left out unless it is released"],
  provisional: ["Provisional", "info", "The rebound is still open"],
  late: ["Late", "warn", "The report came after it was due"],
  revised: ["Revised", "info", "It replaced a report with other figures"],
  conflict: ["Conflicting", "bad", "It came again with other content. The first stands"],
  opted_out: ["Opted out", "plain", "The household declined"],
  control: ["Control group", "plain", "It only measures"],
};

const RECEIPTS = {
  accepted: ["Received", "good"],
  unsent: ["Not sent yet", "plain", "An event goes out two weeks before its start, while the server runs"],
  sent: ["Sent, no answer", "warn"],
  overlap: ["Refused: overlap", "bad"],
  too_many_events: ["Refused: too many events", "bad"],
};
const STATES = { planned: ["Planned", "info"], running: ["Running", "good"], ended: ["Ended"], cancelled: ["Cancelled", "warn"] };

export const label = (known, name) => known[name] ?? [words(name), "warn"];
export const mark = (name) => badge(...MARKS[name]);
export const receipt = (name) => badge(...label(RECEIPTS, name));
export const request = ({ direction }) => (direction === "decrease" ? "Use less" : "Use more");
export const sign = ({ direction }) => (direction === "decrease" ? 1 : -1);
export const audienceOf = (event) => ({ all: "All homes", homes: "Chosen homes" })[event.audience] ?? `Group ${event.group_name}`;
export const stateBadge = (event) => badge(...STATES[state(event)]);

export function state(event) {
  if (event.cancelled) return "cancelled";
  return now() < event.start_s ? "planned" : now() < event.end_s ? "running" : "ended";
}

export function problems(health) {
  return badges(health.problems.length ? health.problems.map((name) => badge(...label(PROBLEMS, name))) : badge("Well", "good"));
}

/** One home's report for one event. */
export function outcomeBadges(outcome) {
  const { role, status } = outcome;
  const due = status !== "missing" || state(outcome) === "ended";
  return badges(
    role !== "participant" && mark(role),
    !due && badge("Not due yet"),
    due && status !== "ok" && badge(...label(MARKS, status)),
    status === "ok" && role === "participant" && mark(["held", "refused"].includes(outcome.hold) ? "held" : "counted"),
    outcome.hold && outcome.hold !== "held" && badge(words(outcome.hold), "info"),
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
  return badges(found.length ? found : counts.homes ? badge("Complete", "good") : badge("No homes"));
}
