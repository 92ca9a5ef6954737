// Weekly schedules.

import { get, path, post, send, zone } from "../api.js";
import { h } from "../dom.js";
import { SLOT_S, count, dayName, number } from "../format.js";
import { DIRECTIONS, NAME, TARGET, audience, audienceField, confirm, dialog, input, numberOrNull, row, select } from "../forms.js";
import { request } from "../labels.js";
import { live } from "../live.js";
import { action, card, empty, heading, link } from "../parts.js";
import { warnings } from "./warnings.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const two = (n) => String(n).padStart(2, "0");
const clockOf = (minute) => `${two(Math.floor(minute / 60) % 24)}:${two(minute % 60)}`;
const USUAL = { weekdays: [0, 1, 2, 3, 4], start_minute: 17 * 60, end_minute: 19 * 60, direction: "decrease" };

function entryFields({ weekdays, start_minute, end_minute, direction, target_kw } = USUAL) {
  const time = (label, name, minute) => input(label, name, { type: "time", step: SLOT_S, required: true, value: clockOf(minute) });
  const day = (name, index) => h("label.day", null, h("input", { type: "checkbox", name: "day", value: name, checked: weekdays.includes(index) }), name);
  const element = h("fieldset", { "aria-label": "A weekly event" },
    h("div.days", null, DAYS.map(day), h("button.small", { type: "button", onclick: () => element.remove() }, "Remove")),
    row(
      time("Start", "start", start_minute),
      time("End", "end", end_minute),
      select("Request", "direction", DIRECTIONS, { value: direction }),
      input("Target, kW", "target_kw", { ...TARGET, placeholder: "optional", value: target_kw })));
  return element;
}

/** Entries that differ only in their day share one set of fields. */
function byTime(entries) {
  const groups = Map.groupBy(entries, ({ weekday, ...rest }) => JSON.stringify(rest));
  return [...groups.values()].map((alike) => ({ ...alike[0], weekdays: alike.map((entry) => entry.weekday) }));
}

function readEntry(fieldset) {
  const days = [...fieldset.querySelectorAll(".day :checked")].map((box) => box.value).join(",");
  if (!days) throw new Error("Choose at least one day for each event.");
  const [start, end, direction, target] = ["start", "end", "direction", "target_kw"].map((name) => fieldset.elements[name].value);
  return { days, start, end, direction, target_kw: numberOrNull(target) };
}

/** The fields of a schedule, and a function that makes the API's body of their values. */
function scheduleFields({ entries, group, first_day, last_day, rest_one_in, rest_seed = 0, timezone = zone() }) {
  const times = h("div", null, entries ? byTime(entries).map((entry) => entryFields(entry)) : entryFields());
  const content = [
    audienceField(group),
    times,
    h("p", null, h("button.small", { type: "button", onclick: () => times.appendChild(entryFields()).elements[0].focus() }, "Add another time")),
    row(input("First day (optional)", "first_day", { type: "date", value: first_day }), input("Last day (optional)", "last_day", { type: "date", value: last_day })),
    row(
      input("Rest one home in", "rest_one_in", { type: "number", min: 2, max: 30, placeholder: "no rest days", value: rest_one_in }, "Each day, by lot. Baselines need this where the same hours are called on most days; 5 is advised."),
      input("Seed of the lot", "rest_seed", { type: "number", min: 0, value: rest_seed }, "Schedules with the same lot rest the same homes.")),
    h("p.hint", null, `Times are in ${timezone}, and follow its clock changes. An end before the start is on the next day.`),
  ];
  const read = (values) => ({ events: [...times.children].map(readEntry), timezone, group: audience(values), first_day: values.first_day || null, last_day: values.last_day || null,
    rest_one_in: numberOrNull(values.rest_one_in), rest_seed: Number(values.rest_seed) });
  return [content, read];
}

/** The schedule is stored by now, so a warning that cannot be loaded must not look like a failure. */
async function withWarning(name, text) {
  const { crowded } = await get("/warnings").catch(() => ({ crowded: [] }));
  return crowded.some((each) => each.schedule === name) ? { text: `${text}. See the warning about its baselines`, tone: "warn" } : text;
}

function newSchedule() {
  const [content, read] = scheduleFields({});
  dialog("New weekly schedule", [input("Name", "name", { ...NAME, maxlength: 32 }), content], "Create schedule", async (values) => {
    const made = await post("/schedules", { name: values.name, ...read(values) });
    return withWarning(values.name, `${values.name} is set up, with ${count(made.length, "event")} so far`);
  });
}

function changeSchedule(schedule) {
  const [content, read] = scheduleFields(schedule);
  const kept = h("p", null, "Events that have not started follow the change. Opt-outs stay, and a cancelled event stays cancelled.");
  dialog(`Change ${schedule.name}`, [kept, content], "Save", async (values) => {
    const done = await send("PATCH", path`/schedules/${schedule.name}`, read(values));
    return withWarning(schedule.name, `${schedule.name} is saved: ${count(done.changed, "event")} changed, ${number(done.created)} created and ${number(done.cancelled)} cancelled`);
  });
}

function week({ entries }) {
  const block = (entry) => h(`li.${entry.direction}`, null,
    h("b", null, `${clockOf(entry.start_minute)}–${clockOf(entry.end_minute)}${entry.end_minute >= 24 * 60 ? " next day" : ""}`),
    h("small", null, request(entry), entry.target_kw != null && `, ${number(entry.target_kw, entry.target_kw % 1 ? 2 : 0)} kW`));
  return h("div.week", null, DAYS.map((name, index) => h("div", null, h("h3", null, name), h("ul", null, entries.filter((entry) => entry.weekday === index).map(block)))));
}

function drawSchedule(schedule) {
  const { name, group, timezone, first_day, last_day, rest_one_in } = schedule;
  const text = ["Its events that have not started are cancelled. Past events stay.", "To keep their opt-outs and cancellations, go back and choose Change."];
  const remove = () => confirm(`Remove ${name}?`, text, "Remove schedule", async () => {
    const { cancelled_events } = await send("DELETE", path`/schedules/${name}`);
    return `${name} is removed, and ${count(cancelled_events, "event")} cancelled`;
  });
  const about = `${group ? `Group ${group}` : "All homes"} · From ${dayName(first_day)}${last_day ? ` to ${dayName(last_day)}` : ""} · ${timezone}${rest_one_in ? ` · One home in ${rest_one_in} rests each day` : ""}`;
  return card(name, [h("p.muted", null, about), week(schedule)], h("div.actions", null, action("Change", () => changeSchedule(schedule), "small"), action("Remove", remove, "small")));
}

export function schedules() {
  const none = () => card(null, empty("There is no schedule.", "A schedule repeats the same events every week, in local time."));
  const about = [h("span", null, "Their events are created two weeks ahead. You can change or cancel each under ", link("/planned", "Planned"), ".")];
  return [
    heading("Schedules", { about, actions: action("New schedule", newSchedule, "primary") }),
    warnings(),
    live(() => get("/schedules"), (all) => (all.length ? all.map(drawSchedule) : none())),
  ];
}
