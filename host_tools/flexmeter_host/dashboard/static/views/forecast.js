// What the fleet will use and can shed in a coming window.

import { get, now, post, server, withQuery, zone } from "../api.js";
import { chart } from "../chart.js";
import { h } from "../dom.js";
import { fileFields, uploaded } from "../file-fields.js";
import { SLOT_S, addDays, clock, count, duration, hours, instantsOf, kilo, localDay, moment, words } from "../format.js";
import { audience, audienceField, dialog, form, input, row } from "../forms.js";
import { action, badge, card, empty, folded, heading, homeLink, notice, table, tiles, toolbar } from "../parts.js";
import { timeField, timeOf } from "./event-forms.js";

const windowOf = ({ event, start_s, end_s, group }) => (event ? { event } : start_s && { start_s: Number(start_s), end_s: Number(end_s), group: group || null });
const isValid = (time_s) => time_s > 0 && time_s < 4e9;

function loadWeather() {
  const unit = input("Unit", "temperature_unit", { maxlength: 1 }, "C, F or K, where the file does not say.");
  const content = [fileFields("Temperatures", "file", "Times and outdoor temperature, up to the window's end.", unit), audienceField()];
  dialog("Load a weather forecast", content, "Load", async (values) => {
    const file = await uploaded(values, "file", "temperature_unit");
    const { until_s, notes } = await post("/forecast/weather/file", { file, station: audience(values), timezone: zone() });
    return { text: [`The weather forecast goes until ${moment(until_s)}. Press Forecast to ask the gateways again`, ...notes].join(". "), tone: "info" };
  });
}

function question(filters) {
  const { start_s, end_s, group, shed_pct } = filters.values;
  const tomorrow_s = instantsOf(`${addDays(localDay(now()), 1)}T17:00`)[0];
  const [from_s, until_s] = isValid(start_s) && isValid(end_s) ? [Number(start_s), Number(end_s)] : [tomorrow_s, tomorrow_s + 7200];
  const share = input("Share shed, % (optional)", "shed_pct", { type: "number", min: 0, max: 100, step: "any", value: shed_pct }, "Assumed only until an event has shown it.");
  const fields = [row(timeField("Start", "start", from_s), timeField("End", "end", until_s)), row(audienceField(group), share)];
  return form(fields, h("button.primary", { type: "submit" }, "Forecast"), async (values) => {
    const window = { start_s: timeOf(values, "start"), end_s: timeOf(values, "end"), group: audience(values) };
    if (!server.caller.read_only) await post("/forecast/offers", window);
    filters.set({ ...window, event: null, only: null, shed_pct: values.shed_pct });
  });
}

function figures({ total, start_s, end_s, events, direction, is_uneven }) {
  const mean = (energy_wh) => kilo(energy_wh == null ? null : (energy_wh * 3600) / (end_s - start_s));
  const basis = events ? `By ${count(events, "earlier event")}` : total.shed_wh == null ? "No event has shown it. Assume a share above" : "Assumed: no event has shown it";
  const sheds = direction === "decrease";
  return tiles(
    ["Expected load", mean(total.baseline_wh), "kW", `${count(total.homes, "home")}; at least ${mean(total.firm_wh)} kW nine times in ten`],
    sheds && ["Can be shed", mean(total.shed_wh), "kW", basis],
    sheds && ["Firm", mean(total.firm_shed_wh), "kW", is_uneven ? "Only as a mean: not every home sheds for the whole window. Meet a target shows what holds throughout" : "Shed nine times in ten, if the weather comes true"],
    sheds && ["Rebound", kilo(total.rebound_wh), "kWh", total.rebound_wh == null ? "None has been measured yet" : `After ${kilo(total.shed_wh)} kWh shed`]);
}

function slots({ start_s, total: { load_w, shed_w } }) {
  const times = Array.from({ length: load_w.length + 1 }, (_, i) => clock(start_s + i * SLOT_S));
  return [
    chart({
      title: "Expected load and what can be shed, by quarter of an hour. The figures are in the table that follows.",
      unit: "kW",
      columns: load_w.length,
      labels: times,
      tip: (i) => `${times[i]}\nLoad ${kilo(load_w[i])} kW\nCan be shed ${kilo(shed_w?.[i])} kW`,
      layers: [
        shed_w && { shape: "area", kind: "delivered", name: "Can be shed", values: load_w.map((each, i) => each - shed_w[i]), from: load_w },
        { shape: "steps", kind: "baseline", name: "Expected load", values: load_w },
      ],
    }),
    folded("Show as a table", table("Forecast by quarter of an hour", [
      ["From", (i) => times[i]],
      ["Load, kW", (i) => kilo(load_w[i]), "number"],
      ["Can be shed, kW", (i) => kilo(shed_w?.[i]), "number"],
    ], [...load_w.keys()])),
  ];
}

function homes(filters, { homes: page, left_out, total }) {
  const kwh = (title, key) => [`${title}, kWh`, (each) => kilo(each.total?.[key]), "number"];
  const causes = Object.fromEntries(left_out.map((each) => [each.status, each.cause]));
  return [
    filters.chips("only", [["", "All"], ["ok", "Offering", total?.homes ?? 0], ...left_out.map((each) => [each.status, words(each.status), each.homes])]),
    page.total ? table("The homes' forecasts", [
      ["Home", (each) => homeLink(each.home)],
      ["Status", (each) => (each.status === "ok" ? "Offering" : badge(words(each.status), "plain", causes[each.status]))],
      kwh("Load", "baseline_wh"),
      kwh("Can be shed", "shed_wh"),
      ["Longest block", (each) => duration(each.block_slots && each.block_slots * SLOT_S), "number"],
    ], page.items) : empty("No home matches."),
    filters.pager(page),
  ];
}

function leftOut({ status, homes: howMany, cause }) {
  const cure = status === "no_temperature" && [" ", action("Load a weather forecast", loadWeather)];
  return notice("info", `${count(howMany, "home")} left out. ${cause}`, cure);
}

/** The same window and homes, on the page that chooses among them. */
function meetTarget({ start_s, end_s }, { group, shed_pct }) {
  return h("a.button", { href: `#${withQuery("/target", { start_s, end_s, group, shed_pct })}` }, "Meet a target");
}

export function forecast(filters) {
  const search = filters.search();
  let awaited = 0;
  const load = async () => {
    const { shed_pct, only, search: text } = filters.values;
    const window = windowOf(filters.values);
    search.hidden = !window;
    const found = window && (await get("/forecast", { ...window, shed_pct, only, search: text, ...filters.paging }));
    awaited = found?.awaited ?? 0;
    return found ?? null;
  };
  const draw = (found) => (found ? [
    h("div.card-head", null, h("h2", null, hours(found)), !filters.values.event && meetTarget(found, filters.values)),
    found.total ? [figures(found), slots(found)] : empty("No home offers anything then."),
    found.left_out.map(leftOut),
    homes(filters, found),
  ] : empty("Choose a window, and press Forecast."));
  const result = filters.live(load, draw, { still: true });
  // A forecast is costly, so it is made again only when more offers have come.
  const watch = async () => {
    const window = windowOf(filters.values);
    const left = window ? (await get("/forecast/offers", window).catch(() => ({ awaited: 0 }))).awaited : 0;
    if (left < awaited) result.reload();
    return left;
  };
  return [
    heading("Forecast", { about: "What the homes will use, and can shed, in the next six days.", actions: action("Load a weather forecast", loadWeather) }),
    card(null, question(filters)),
    card(null, [
      filters.live(watch, (left) => left > 0 && notice("info", `Waiting for ${count(left, "gateway")}. A board takes two minutes.`)),
      result,
      toolbar(search),
    ]),
  ];
}
