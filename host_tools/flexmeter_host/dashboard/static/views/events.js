// The lists of events.

import { get, now } from "../api.js";
import { h } from "../dom.js";
import { hours, kilo } from "../format.js";
import { audienceOf, countBadges, deliveryColumns, request, state, stateBadge } from "../labels.js";
import { action, card, empty, eventLink, heading, link, table, tabs } from "../parts.js";
import { cancelEvent, changeEvent, newEvent } from "./event-forms.js";
import { warnings } from "./warnings.js";

const NAMED = ["Event", (event) => [eventLink(event.id), h("small.muted", null, hours(event))]];
const TARGET = ["Target, kW", (event) => kilo(event.target_w), "number"];

function top(filters) {
  return [
    heading("Events", { about: "Requests to use less or more, and what came of them.", actions: [h("a.button", { href: "#/target" }, "Meet a target"), action("New event", newEvent, "primary")] }),
    tabs(filters.route, ["/events", "So far"], ["/planned", "Planned"], ["/grid", "Grid operator"]),
    warnings(),
  ];
}

export function pastEvents(filters) {
  const query = () => ({ until_s: now() + 1, newest_first: true, with_cancelled: !filters.values.cancelled, ...filters.paging });
  const load = () => Promise.all([get("/totals/events", query()), filters.values]);
  const ofEvent = ([title, cell, kind]) => [title, (total) => cell(total.event), kind];
  const draw = ([page]) => [
    filters.chips("cancelled", [["", "All"], ["no", "Without cancelled ones"]]),
    page.total ? table("Events so far", [
      ofEvent(NAMED),
      ["Reports", ({ event, counts }) => (state(event) === "ended" ? countBadges(counts) : stateBadge(event)), "wide"],
      ofEvent(["Request", request]),
      ...deliveryColumns("Delivered", (total) => [total.event, total.energy]),
      ["Delivered, kW", (total) => kilo(total.delivered_w), "number"],
      ofEvent(TARGET),
    ], page.items) : empty("No event has run yet.", null, link("/planned", "See what is planned")),
    filters.pager(page),
  ];
  return [top(filters), card(null, filters.live(load, draw))];
}

export function upcomingEvents(filters) {
  const load = () => Promise.all([get("/events", { from_s: now() + 1, with_cancelled: Boolean(filters.values.cancelled), ...filters.paging }), filters.values]);
  const draw = ([page]) => [
    filters.chips("cancelled", [["", "Planned"], ["yes", "With cancelled ones"]]),
    page.total ? table("Planned events", [
      NAMED,
      ["Request", request],
      ["For", (event) => [audienceOf(event), event.schedule && h("small.muted", null, `Schedule ${event.schedule}`)]],
      TARGET,
      ["", (event) => (event.cancelled ? stateBadge(event) : [action("Change", () => changeEvent(event), "small"), action("Cancel", () => cancelEvent(event), "small")]), "buttons"],
    ], page.items) : empty("Nothing is planned.", "Create a single event, or let a schedule create them every week.", link("/schedules", "Schedules")),
    filters.pager(page),
  ];
  return [top(filters), card(null, filters.live(load, draw))];
}
