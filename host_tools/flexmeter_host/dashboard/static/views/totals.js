// The fleet's totals by day, week and home.

import { get, now, zone } from "../api.js";
import { chart } from "../chart.js";
import { h } from "../dom.js";
import { DAY_S, addDays, dayName, dayStart, kilo, localDay, noonOf, number, range, weekday } from "../format.js";
import { countBadges } from "../labels.js";
import { card, empty, heading, homeLink, table, toolbar } from "../parts.js";

const SPANS = [["", "Last 4 weeks"], ["13", "Last 13 weeks"], ["52", "Last 52 weeks"], ["all", "All time"]];
const kwh = (title, of) => [`${title}, kWh`, (each) => kilo(of(each)), "number"];
const DELIVERED = [kwh("Used less", (each) => each.decrease_wh), kwh("Used more", (each) => each.increase_wh)];

/** From a Monday, so that the first week is whole. */
function spanStart(weeks) {
  const today = localDay(now());
  return weeks === "all" ? null : dayStart(addDays(today, -weekday(today) - 7 * (Number(weeks) || 4)));
}

function periodChart(periods, step) {
  const first = periods[0].first_day;
  const columns = (noonOf(periods.at(-1).first_day) - noonOf(first)) / DAY_S / step + 1;
  const days = Array.from({ length: columns }, (_, index) => addDays(first, index * step));
  const byDay = new Map(periods.map((period) => [period.first_day, period]));
  const series = (of) => days.map((day) => (byDay.has(day) ? of(byDay.get(day)) : null));
  const [less, more] = [series((each) => each.decrease_wh), series((each) => each.increase_wh)];
  const inset = Math.max(0.14, 0.5 - columns / 20);
  return chart({
    title: "Energy delivered in each direction. The figures are in the table that follows.",
    unit: "kWh",
    columns,
    centred: true,
    labels: days.map((day) => dayName(day, false).slice(4)),
    tip: (i) => `${dayName(days[i])}\nUsed less ${kilo(less[i])} kWh\nUsed more ${kilo(more[i])} kWh`,
    layers: [
      { shape: "area", kind: "added", name: "Used more on request", inset, values: more.map((value) => value && -value) },
      { shape: "area", kind: "solid", name: "Used less on request", inset, values: less },
    ],
  });
}

function drawPeriods(periods, step) {
  if (!periods.length) return empty("No event has ended in this time.");
  return [periodChart(periods, step), table("Totals", [
    [step === 1 ? "Day" : "Week from", (each) => dayName(each.first_day)],
    ["Events", (each) => number(each.events), "number"],
    ...DELIVERED,
    kwh("Reduction", (each) => each.energy.reduction_wh),
    ["90% range", (each) => range(each.energy), "number"],
    kwh("Rebound", (each) => each.energy.rebound_wh),
    kwh("Net", (each) => each.energy.net_wh),
    ["Reports", (each) => countBadges(each.counts), "wide"],
  ], periods.toReversed())];
}

function drawHomes(filters, page) {
  if (!page.total) return empty("No home matches.");
  return [table("Totals by home", [
    ["Home", (each) => homeLink(each.home)],
    ["Counted", (each) => `${number(each.counted)} of ${number(each.events)}`, "number"],
    ["Missing", (each) => number(each.missing), "number"],
    ...DELIVERED,
    kwh("Rebound", (each) => each.rebound_wh),
    kwh("Net", (each) => each.net_wh),
  ], page.items), filters.pager(page)];
}

export function totals(filters) {
  const search = filters.search();
  const load = async () => {
    const { by, weeks } = filters.values;
    const from_s = spanStart(weeks);
    search.hidden = by !== "home";
    if (by === "home") return [by, await get("/totals/homes", { from_s, search: filters.values.search, ...filters.paging })];
    return [by, await get(by === "week" ? "/totals/weeks" : "/totals/days", { from_s, timezone: zone() })];
  };
  const draw = ([by, found]) => (by === "home" ? drawHomes(filters, found) : drawPeriods(found, by === "week" ? 7 : 1));
  return [
    heading("Totals", { about: "From the whole reports of homes that were asked to act." }),
    card(null, [
      toolbar(filters.select("by", "Total by", [["", "By day"], ["week", "By week"], ["home", "By home"]]), filters.select("weeks", "Time", SPANS), search),
      filters.live(load, draw),
      h("p.hint", null, "Reduction is what was used less, minus what was used more. Net is the reduction minus the rebound."),
    ]),
  ];
}
