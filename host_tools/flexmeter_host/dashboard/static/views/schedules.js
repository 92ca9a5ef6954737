// Weekly schedules.

import { get, path, post, send, zone } from "../api.js";
import { h } from "../dom.js";
import { SLOT_S, count, dayName, number } from "../format.js";
import { DIRECTIONS, NAME, TARGET, audience, audienceField, confirm, dialog, input, numberOrNull, row, select } from "../forms.js";
import { request } from "../labels.js";
import { live } from "../live.js";
import { action, card, empty, heading, link } from "../parts.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const two = (n) => String(n).padStart(2, "0");
const clockOf = (minute) => `${two(Math.floor(minute / 60) % 24)}:${two(minute % 60)}`;

function entryFields() {
  const time = (label, name, value) => input(label, name, { type: "time", step: SLOT_S, required: true, value });
  const day = (name, index) => h("label.day", null, h("input", { type: "checkbox", name: "day", value: name, checked: index < 5 }), name);
  const element = h("fieldset", { "aria-label": "A weekly event" },
    h("div.days", null, DAYS.map(day), h("button.small", { type: "button", onclick: () => element.remove() }, "Remove")),
    row(time("Start", "start", "17:00"), time("End", "end", "19:00"), select("Request", "direction", DIRECTIONS), input("Target, kW", "target_kw", { ...TARGET, placeholder: "optional" })));
  return element;
}

function readEntry(fieldset) {
  const days = [...fieldset.querySelectorAll(".day :checked")].map((box) => box.value).join(",");
  if (!days) throw new Error("Choose at least one day for each event.");
  const [start, end, direction, target] = ["start", "end", "direction", "target_kw"].map((name) => fieldset.elements[name].value);
  return { days, start, end, direction, target_kw: numberOrNull(target) };
}

function newSchedule() {
  const entries = h("div", null, entryFields());
  const content = [
    row(input("Name", "name", { ...NAME, maxlength: 32 }), audienceField()),
    entries,
    h("p", null, h("button.small", { type: "button", onclick: () => entries.appendChild(entryFields()).elements[0].focus() }, "Add another time")),
    row(input("First day (optional)", "first_day", { type: "date" }), input("Last day (optional)", "last_day", { type: "date" })),
    h("p.hint", null, `Times are in ${zone()}, and follow its clock changes.`),
  ];
  dialog("New weekly schedule", content, "Create schedule", async (values) => {
    const made = await post("/schedules", {
      name: values.name,
      events: [...entries.children].map(readEntry),
      timezone: zone(),
      group: audience(values),
      first_day: values.first_day || null,
      last_day: values.last_day || null,
    });
    return `${values.name} is set up, with ${count(made.length, "event")} so far`;
  });
}

function week({ entries }) {
  const block = (entry) => h(`li.${entry.direction}`, null,
    h("b", null, `${clockOf(entry.start_minute)}–${clockOf(entry.end_minute)}`),
    h("small", null, request(entry), entry.target_kw != null && `, ${number(entry.target_kw, entry.target_kw % 1 ? 2 : 0)} kW`));
  return h("div.week", null, DAYS.map((name, index) => h("div", null, h("h3", null, name), h("ul", null, entries.filter((entry) => entry.weekday === index).map(block)))));
}

function drawSchedule(schedule) {
  const { name, group, timezone, first_day, last_day } = schedule;
  const remove = () => confirm(`Remove ${name}?`, "Its events that have not started are cancelled. Past events stay.", "Remove schedule", async () => {
    const { cancelled_events } = await send("DELETE", path`/schedules/${name}`);
    return `${name} is removed, and ${count(cancelled_events, "event")} cancelled`;
  });
  const about = `${group ? `Group ${group}` : "All homes"} · From ${dayName(first_day)}${last_day ? ` to ${dayName(last_day)}` : ""} · ${timezone}`;
  return card(name, [h("p.muted", null, about), week(schedule)], action("Remove", remove, "small"));
}

export function schedules() {
  const none = () => card(null, empty("There is no schedule.", "A schedule repeats the same events every week, in local time."));
  const about = [h("span", null, "Their events are created two weeks ahead. You can change or cancel each under ", link("/planned", "Planned"), ".")];
  return [
    heading("Schedules", { about, actions: action("New schedule", newSchedule, "primary") }),
    live(() => get("/schedules"), (all) => (all.length ? all.map(drawSchedule) : none())),
  ];
}
