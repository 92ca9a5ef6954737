// The fleet's totals by day, week and home.

import { get, zone } from "../api.js";
import { chart } from "../chart.js";
import { h } from "../dom.js";
import { DAY_S, addDays, count, dayName, kilo, lastDays, noonOf, number, range, spanOf } from "../format.js";
import { countBadges, warningsOf } from "../labels.js";
import { card, empty, heading, homeLink, table, toolbar } from "../parts.js";
import { loadLot, lotCard } from "./lot.js";

const SPANS = [["1", "Last 7 days"], ["", "Last 4 weeks"], ["13", "Last 13 weeks"], ["52", "Last 52 weeks"], ["all", "All time"], ["chosen", "Chosen days"]];
const kwh = (title, of) => [`${title}, kWh`, (each) => kilo(of(each)), "number"];
const DELIVERED = [kwh("Used less", (each) => each.decrease_wh), kwh("Used more", (each) => each.increase_wh)];
const aside = (howMany, text) => howMany > 0 && h("small.muted", null, text);

/** Pre-heat where any row has one, rebound and net. `of` turns a row into its energy and its counts. */
function netColumns(rows, of) {
  const column = (title, cell) => [`${title}, kWh`, (each) => cell(...of(each)), "number"];
  const hasPreheat = rows.map(of).some(([energy, counts]) => energy.preheat_wh != null || counts.no_preheat > 0);
  return [
    ...(hasPreheat ? [column("Pre-heat", (energy, { no_preheat }) => [kilo(energy.preheat_wh), aside(no_preheat, `${number(no_preheat)} unknown`)])] : []),
    column("Rebound", (energy, { rebound_not_found: none }) => [kilo(energy.rebound_wh), aside(none, `None found in ${number(none)}`)]),
    column("Net", (energy, { no_rebound }) => [kilo(energy.net_wh), aside(no_rebound, `${count(no_rebound, "rebound")} unknown`)]),
  ];
}

/** The first and the last day that the filters stand for. */
function daysOf({ weeks, from, to }) {
  if (weeks === "chosen") return [from, to].map((day) => (/^20\d\d-\d\d-\d\d$/.test(day) && noonOf(day) ? day : null));
  return weeks === "all" ? [null, null] : lastDays(7 * (/^[1-9]\d{0,2}$/.test(weeks) ? weeks : 4));
}

/** A choice of usual spans, and the two days, which always show what is totalled. */
function spanFields(filters) {
  const show = () => daysOf(filters.values).forEach((day, index) => (days[index].value = day ?? ""));
  const choose = () => {
    spans.value = "chosen";
    filters.set({ weeks: "chosen", from: days[0].value, to: days[1].value });
  };
  const days = ["from", "to"].map((name) => h("input", { type: "date", name, min: "2000-01-01", max: "2099-12-31", onchange: choose }));
  const spans = filters.select("weeks", "Time", SPANS);
  spans.addEventListener("change", () => (spans.value === "chosen" ? choose() : show()));
  show();
  return [spans, h("label", null, "From", days[0]), h("label", null, "To", days[1])];
}

/** A week that the span cuts says so. */
function periodName({ first_day }, step, [first, last]) {
  const [from, to] = [[first_day, first].filter(Boolean).sort().at(-1), [addDays(first_day, step - 1), last].filter(Boolean).sort()[0]];
  const whole = from === first_day && to === addDays(first_day, step - 1);
  return [dayName(first_day), !whole && h("small.muted", null, `Only ${dayName(from)} to ${dayName(to)}`)];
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

function drawPeriods([periods, [sum]], step, days) {
  if (!periods.length) return empty("No event has ended in this time.");
  return [warningsOf(sum), periodChart(periods, step), table("Totals", [
    [step === 1 ? "Day" : "Week from", (each) => periodName(each, step, days)],
    ["Events", (each) => number(each.events), "number"],
    ...DELIVERED,
    kwh("Less minus more", (each) => each.energy.reduction_wh),
    ["90% range", (each) => range(each.energy), "number"],
    ...netColumns(periods, (each) => [each.energy, each.counts]),
    ["Reports", (each) => countBadges(each.counts), "wide"],
  ], periods.toReversed(), sum && ["Sum", sum])];
}

function drawHomes(filters, [page, sum]) {
  if (!page.total) return empty("No home matches.");
  return [table("Totals by home", [
    ["Home", (each) => homeLink(each.home)],
    ["Counted", (each) => `${number(each.counted)} of ${number(each.events)}`, "number"],
    ["Missing", (each) => number(each.missing), "number"],
    ...DELIVERED,
    ...netColumns([...page.items, sum], (each) => [each, each]),
  ], page.items, [`Sum of ${count(page.total, "home")}`, sum]), filters.pager(page)];
}

/** The events' totals are stored, so the sum of all homes need not read every report again. */
async function sumOfHomes(span, search) {
  if (search) return get("/totals/homes/sum", { ...span, search });
  const [sum] = await get("/totals/sum", { ...span, timezone: zone() });
  return sum ? { ...sum, ...sum.energy, ...sum.counts, events: sum.counts.homes } : { events: 0, counted: 0, missing: 0 };
}

export function totals(filters) {
  const search = filters.search();
  const load = async () => {
    const { by, search: text } = filters.values;
    const days = daysOf(filters.values);
    const span = spanOf(days);
    search.hidden = by !== "home";
    if (days[1] && days[0] > days[1]) return { days };
    const query = { ...span, timezone: zone() };
    const parts = by === "home"
      ? [get("/totals/homes", { ...span, search: text, ...filters.paging }), sumOfHomes(span, text)]
      : [get(by === "week" ? "/totals/weeks" : "/totals/days", query), get("/totals/sum", query)];
    return { by, days, found: await Promise.all(parts) };
  };
  const loadCheck = async () => {
    const days = daysOf(filters.values);
    return days[1] && days[0] > days[1] ? [] : loadLot(spanOf(days));
  };
  const draw = ({ by, days, found }) => {
    if (!found) return empty("The last day is before the first.", "Change one of them.");
    return by === "home" ? drawHomes(filters, found) : drawPeriods(found, by === "week" ? 7 : 1, days);
  };
  return [
    heading("Totals", { about: "From the whole reports of homes that were asked to act." }),
    card(null, [
      toolbar(filters.select("by", "Total by", [["", "By day"], ["week", "By week"], ["home", "By home"]]), spanFields(filters), search),
      filters.live(load, draw),
      h("p.hint", null, "Net is what was used less, minus what was used more, the rebound and any pre-heat. A rebound or pre-heat that is unknown is not taken off, and is counted. Sums are made before rounding."),
    ]),
    filters.live(loadCheck, lotCard, { still: true }),
  ];
}
