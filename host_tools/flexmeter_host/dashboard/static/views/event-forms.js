// Creating, changing and cancelling an event.

import { now, path, post, send, zone } from "../api.js";
import { h } from "../dom.js";
import { SLOT_S, clock, hours, localStamp } from "../format.js";
import { DIRECTIONS, NAME, TARGET, audience, audienceField, confirm, dialog, input, numberOrNull, row, select } from "../forms.js";
import { state } from "../labels.js";

function fields(event, stage) {
  const time = (label, name, disabled) =>
    input(label, name, { type: "datetime-local", step: SLOT_S, min: "2000-01-01T00:00", required: true, disabled, value: localStamp(event[`${name}_s`]) });
  return [
    row(time("Start", "start", stage !== "planned"), time("End", "end", stage === "ended")),
    h("p.hint", null, `On quarters of an hour, in ${zone()}.`),
    row(
      select("Request", "direction", DIRECTIONS, { value: event.direction, disabled: stage !== "planned" }),
      input("Target, kW (optional)", "target_kw", { ...TARGET, value: event.target_w && event.target_w / 1000 })),
  ];
}

export function newEvent() {
  const start_s = Math.ceil((now() + SLOT_S) / 3600) * 3600;
  const content = [
    fields({ start_s, end_s: start_s + 3600, direction: "decrease" }, "planned"),
    audienceField(),
    input("Name (optional)", "id", { ...NAME, required: false }, "Without one, it is named after its start."),
  ];
  dialog("New event", content, "Create event", async (values) => {
    const group = audience(values);
    const id = values.id || [values.start.replace("T", "-").replace(":", ""), group].filter(Boolean).join("-").slice(0, 48);
    const event = await post("/events", { ...values, id, group, target_kw: numberOrNull(values.target_kw), timezone: zone() });
    location.hash = path`/events/${event.id}`;
    return `${event.id} is planned for ${hours(event)}`;
  });
}

export function changeEvent(event) {
  dialog(`Change ${event.id}`, fields(event, state(event)), "Save", async (values) => {
    // Only what was changed: a colleague may be changing the rest, and an hour can occur twice.
    const before = { start: localStamp(event.start_s), end: localStamp(event.end_s), direction: event.direction, target_kw: event.target_w && event.target_w / 1000 };
    const after = Object.entries({ ...values, target_kw: numberOrNull(values.target_kw) });
    const changes = Object.fromEntries(after.filter(([name, value]) => value !== before[name]));
    await send("PATCH", path`/events/${event.id}`, { ...changes, timezone: zone() });
    return `${event.id} is saved`;
  });
}

export function cancelEvent(event) {
  const [verb, text] = state(event) === "running"
    ? ["End event", "It ends with the present quarter of an hour, and is measured up to there."]
    : ["Cancel event", `Homes are told that the event of ${hours(event)} is off. This cannot be undone.`];
  confirm(`${verb} ${event.id}?`, text, verb, async () => {
    const after = await post(path`/events/${event.id}/cancel`);
    return after.cancelled ? `${event.id} is cancelled` : `${event.id} ends at ${clock(after.end_s)}`;
  });
}
