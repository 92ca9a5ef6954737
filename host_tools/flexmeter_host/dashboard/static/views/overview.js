// The first page: what runs, what is next, and what needs attention.

import { get, now, path, zone } from "../api.js";
import { h } from "../dom.js";
import { DAY_S, UNKNOWN, ago, count, duration, hours, kilo, lastDays, number, range, spanOf } from "../format.js";
import { audienceOf, countBadges, delivery, problems, request, state } from "../labels.js";
import { live } from "../live.js";
import { deliveryChart, fleetChart } from "../load-chart.js";
import { action, badge, card, empty, eventLink, heading, homeLink, link, muted, tiles } from "../parts.js";
import { newEvent } from "./event-forms.js";
import { addHomes } from "./fleet.js";
import { warnings } from "./warnings.js";

const CHARTED = 3; // further running events get a line each
const coming = (limit) => get("/events", { from_s: now() + 1, with_cancelled: false, limit });
const list = (rows) => h("ul.list", null, rows.map((cells) => h("li", null, cells)));

function headline() {
  const lastWeek = () => get("/totals/days", { timezone: zone(), ...spanOf(lastDays(7)) });
  return live(() => Promise.all([get("/fleet/summary"), coming(1), lastWeek()]), ([fleet, { items: [next] }, days]) => {
    const sum = (of) => (days.some((day) => of(day) != null) ? days.reduce((total, day) => total + (of(day) ?? 0), 0) : null);
    const [expected, counted] = ["homes", "counted"].map((name) => sum((day) => day.counts[name]));
    const unwell = fleet.homes - fleet.healthy;
    return tiles(
      ["Homes well", number(fleet.healthy), `of ${number(fleet.homes)}`, unwell ? link("/homes?problem=any", `${number(unwell)} to look at`) : fleet.homes ? "None needs attention" : "None is added yet"],
      [link("/totals?weeks=1", "Reduced, last 7 days"), kilo(sum((day) => day.decrease_wh)), "kWh", sum((day) => day.increase_wh) == null ? "In requests to use less" : `${kilo(sum((day) => day.increase_wh))} kWh added on request`],
      ["Counted, last 7 days", number(counted), `of ${count(expected, "report")}`, expected ? `${number(sum((day) => day.counts.missing))} missing, in ${count(sum((day) => day.events), "event")}` : "No event has ended"],
      ["Next event", next ? `in ${duration(next.start_s - now())}` : UNKNOWN, null, next ? hours(next) : "None is planned"]);
  });
}

async function loadProgress({ id }) {
  const [progress, metered] = await Promise.all([get(path`/events/${id}/delivery`), get(path`/events/${id}/homes`, { only: "metered", limit: 0 })]);
  return { ...progress, metered: metered.total };
}

async function loadLatest() {
  const started = { until_s: now() + 1, newest_first: true, with_cancelled: false };
  // No event lasts over a day.
  const [recent, { items: [event] }] = await Promise.all([get("/events", { ...started, from_s: Math.max(0, now() - DAY_S), limit: 1000 }), get("/events", { ...started, limit: 1 })]);
  const running = recent.items.filter((each) => state(each) === "running");
  if (running.length) return { running, progress: await Promise.all(running.slice(0, CHARTED).map(loadProgress)) };
  return event ? { total: await get(path`/events/${event.id}/total`) } : { homes: (await get("/fleet/summary")).homes };
}

const about = (event, ...more) => h("p.summary", null, eventLink(event.id), muted(`${hours(event)} · ${request(event)} · ${audienceOf(event)}`), more);

function drawRunning(event, progress) {
  if (!progress) return about(event);
  // Nothing is sent to a home with no gateway, so it has received nothing.
  const { metered } = progress;
  const gateways = progress.homes - metered;
  const received = (gateways > 0 || !metered) && badge(`${number(progress.received - metered)} of ${count(gateways, "home")} received it`, gateways ? "info" : "warn");
  const unsent = metered > 0 && badge(`${count(metered, "home")} with no gateway`);
  const heard = progress.slots.some((slot) => slot.homes);
  const cause = metered && !gateways ? "They come with the meter files." : "Homes send them after each quarter of an hour.";
  return [about(event, received, unsent), heard ? deliveryChart(progress) : empty("No figures yet.", cause)];
}

function drawLatest({ running, progress, total, homes }) {
  if (homes === 0) {
    return card("Welcome", empty("The programme has no homes yet.", "Add them under the ids that their gateways use. To look around a simulated pilot first, run “flexmeter demo”.", action("Add homes", addHomes, "primary")));
  }
  if (running) return card("Running now", running.map((event, index) => drawRunning(event, progress[index])), muted(count(running.length, "event")));
  if (!total) return card("Latest event", empty("No event has run yet.", "An event asks homes to use less or more for a while. Its result will be here."));
  const { event, energy, counts } = total;
  if (!counts.counted) return card("Latest event", [about(event, countBadges(counts)), empty("No report counts yet.")]);
  const delivered = delivery(event, energy);
  const figure = muted(h("b", null, `${delivered.title} ${kilo(delivered.wh)} kWh`), delivered.low_wh != null && ` (${range(delivered)})`);
  return card("Latest event", [about(event, countBadges(counts)), fleetChart(total)], figure);
}

function attention() {
  const draw = ({ items }) => (items.length
    ? list(items.map((health) => [h("div", null, homeLink(health.home), h("small.muted", null, health.seen_s == null ? "Never heard" : `Heard ${ago(health.seen_s)}`)), problems(health)]))
    : empty("No home has a problem."));
  return card("Needs attention", live(() => get("/fleet/health", { problem: "any", limit: 4 }), draw), link("/homes", "All homes"));
}

function upcoming() {
  const draw = ({ items }) => (items.length
    ? list(items.map((event) => [h("div", null, eventLink(event.id), h("small.muted", null, `${hours(event)} · ${audienceOf(event)}`)), badge(request(event), "info")]))
    : empty("Nothing is planned.", null, link("/schedules", "Set up a weekly schedule")));
  return card("Coming up", live(() => coming(4), draw), link("/planned", "All planned"));
}

export function overview() {
  return [
    heading("Overview", { actions: action("New event", newEvent, "primary") }),
    warnings(),
    headline(),
    h("div.split", null, live(loadLatest, drawLatest), h("div", null, attention(), upcoming())),
  ];
}
