// Creating, changing and cancelling an event, and opting a home out of one.

import { get, now, path, post, send, zone } from "../api.js";
import { h, put } from "../dom.js";
import { SLOT_S, clockAfter, duration, hours, instantsOf, localStamp } from "../format.js";
import { DIRECTIONS, NAME, TARGET, audience, audienceField, checkbox, confirm, dialog, input, numberOrNull, row, select } from "../forms.js";
import { overAt, state } from "../labels.js";

/** In the hour that the clock shows twice, it also asks which of the two is meant. */
export function timeField(label, name, time_s, disabled) {
  const which = h("div");
  const offer = (stamp) => {
    const instants = instantsOf(stamp);
    const choices = [["0", "Before the clocks go back"], ["1", "After the clocks go back"]];
    put(which, instants.length === 2 && select(`${label}: this time occurs twice`, `${name}_pass`, choices, { value: String(instants.indexOf(time_s)), disabled }));
  };
  const value = localStamp(time_s);
  offer(value);
  const limits = { step: SLOT_S, min: "2000-01-01T00:00", max: "2099-12-31T00:00" };
  return h("div", null, input(label, name, { type: "datetime-local", ...limits, required: true, disabled, value, oninput: ({ target }) => offer(target.value) }), which);
}

/** Undefined for a field that cannot be changed. */
export function timeOf(values, name) {
  if (!values[name]) return undefined;
  const time_s = instantsOf(values[name])[values[`${name}_pass`] ?? 0];
  if (time_s == null) throw new Error(`${name}: the clocks skip ${values[name].slice(11)} that night. Choose an earlier or a later time.`);
  return time_s;
}

export const stampOf = (time_s) => new Date(time_s * 1000).toISOString();

export function releaseField(minutes, disabled) {
  const steps = Array.from({ length: 16 }, (_, i) => [String(15 * i + 15), `In steps over ${duration((i + 1) * SLOT_S)}`]);
  return select("Release after the end", "release_minutes", [["0", "All at once"], ...steps], { value: String(minutes || 0), disabled });
}

function fields(event, stage) {
  const chosen = event.audience === "chosen";
  return [
    row(timeField("Start", "start", event.start_s, stage !== "planned"), timeField("End", "end", event.end_s, stage === "ended")),
    h("p.hint", null, `On quarters of an hour, in ${zone()}.`),
    row(
      select("Request", "direction", DIRECTIONS, { value: event.direction, disabled: stage !== "planned" || chosen }),
      input(chosen ? "Target, kW" : "Target, kW (optional)", "target_kw", { ...TARGET, required: chosen, value: event.target_w && event.target_w / 1000 })),
    releaseField(15 * event.release_slots, stage === "ended"),
    !chosen && h("p.hint", null, "Steps flatten the rebound. A home starts late where its step would hold it longer than the event, and over 2 hours."),
    chosen && stage === "planned" && [checkbox("Take what is reachable, if the target is not", "allow_short"), h("p.hint", null, "The homes are chosen again.")],
  ];
}

/** A change is only stored here. It holds in a home once that home's gateway has confirmed it. */
async function stored(event, text) {
  const receipts = await get(path`/events/${event.id}/receipts`).catch(() => null);
  return receipts?.unheard === 0 ? text : `${text}. That is unconfirmed until the gateways answer`;
}

export function newEvent() {
  const start_s = Math.ceil((now() + SLOT_S) / 3600) * 3600;
  const content = [
    fields({ start_s, end_s: start_s + 3600, direction: "decrease" }, "planned"),
    audienceField(),
    input("Name (optional)", "id", { ...NAME, required: false }, "Without one, it is named after its start."),
    checkbox("Allow a start that has passed", "allow_past"),
    h("p.hint", null, "Homes then measure the time that has passed. Their reports are held for your decision."),
  ];
  dialog("New event", content, "Create event", async (values) => {
    const event = await post("/events", {
      id: values.id || null,
      start: stampOf(timeOf(values, "start")),
      end: stampOf(timeOf(values, "end")),
      direction: values.direction,
      group: audience(values),
      target_kw: numberOrNull(values.target_kw),
      release_minutes: Number(values.release_minutes),
      allow_past: Boolean(values.allow_past),
      timezone: zone(),
    });
    return { text: `${event.id} is ${state(event) === "planned" ? "planned" : "entered"} for ${hours(event)}`, go: path`/events/${event.id}` };
  });
}

export function changeEvent(event) {
  dialog(`Change ${event.id}`, fields(event, state(event)), "Save", async (values) => {
    // Only what was changed: a colleague may be changing the rest.
    const before = { start: event.start_s, end: event.end_s, direction: event.direction, target_kw: event.target_w && event.target_w / 1000, release_minutes: 15 * event.release_slots };
    const after = { start: timeOf(values, "start"), end: timeOf(values, "end"), direction: values.direction, target_kw: numberOrNull(values.target_kw), release_minutes: numberOrNull(values.release_minutes) ?? undefined };
    const changed = Object.entries(after).filter(([name, value]) => value !== undefined && value !== before[name]);
    if (!changed.length) return `Nothing was changed in ${event.id}`;
    const changes = changed.map(([name, value]) => [name, name === "start" || name === "end" ? stampOf(value) : value]);
    if (values.allow_short) changes.push(["allow_short", true]);
    return stored(await send("PATCH", path`/events/${event.id}`, Object.fromEntries(changes)), `${event.id} is saved`);
  });
}

export function cancelEvent(event) {
  const [verb, text] = state(event) === "running"
    ? ["End event", "It ends with the present quarter of an hour, and is measured up to there."]
    : ["Cancel event", `Homes are told that the event of ${hours(event)} is off. This cannot be undone.`];
  confirm(`${verb} ${event.id}?`, [text, "A home whose gateway is silent follows the event until it hears of this."], verb, async () => {
    const after = await post(path`/events/${event.id}/cancel`);
    return stored(after, after.cancelled ? `${event.id} is cancelled` : `${event.id} ends at ${clockAfter(now(), overAt(after))}`);
  });
}

export function optOut({ home, event, source }) {
  const pump = source === "meter" ? "" : ", and its heat pump is left alone once its gateway has confirmed";
  const text = `It is not paid for this event${pump}. This cannot be undone.`;
  confirm(`Opt ${home} out?`, text, "Opt out", async () => {
    await post(path`/events/${event}/homes/${home}/opt-out`);
    return `${home} sits out ${event}${source === "meter" ? "" : ". That is unconfirmed until its gateway answers"}`;
  });
}
