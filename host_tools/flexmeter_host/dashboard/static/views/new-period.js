// Previews a period, and closes exactly what was previewed.

import { get, now, path, post, zone } from "../api.js";
import { h, put } from "../dom.js";
import { fileFields, uploaded } from "../file-fields.js";
import { addDays, count, localDay, money, number } from "../format.js";
import { checkbox, confirm, form, input, row, select } from "../forms.js";
import { Filters, live } from "../live.js";
import { inFormTerms } from "../messages.js";
import { action, card, heading, homeLink, muted, notice, toolbar } from "../parts.js";
import { KINDS, eventsCard, exports, periodSummary, statementsTable } from "./settlement.js";

// Each is [key, label, default, hint]. One with a default of null may stay empty.
const RATES = {
  rebate: [["rate_per_kwh", "Rate per kWh used less", ""], ["increase_rate_per_kwh", "Rate per kWh used more", null, "Empty leaves such events unpaid."]],
  hourly: [["rebound_hours", "Hours of rebound to charge", "4"], ["rebound_factor", "Factor on the rebound's price", "1", "Pre-heat is charged in the same way."]],
  shared_savings: [["share", "Homes' share, 0 to 1", ""], ["a1", "a1", "", "The cost of L kWh is a1 L² + a2 L + a3."], ["a2", "a2", "0"], ["a3", "a3", "0"]],
};

function rateFields(kind, last) {
  const one = ([key, label, usual, hint]) => input(label, key, { inputmode: "decimal", required: usual !== null, value: last[key] ?? usual }, hint);
  const unit = select("Prices are per", "unit", [["", "As the file says"], ["MWh", "MWh"], ["kWh", "kWh"], ["ct/kWh", "kWh, in cents"]]);
  const netting = kind !== "shared_savings" && checkbox("Net each home's events over the period", "net_over_period", last.net_over_period);
  return [row(RATES[kind].map(one)), netting, kind === "hourly" && fileFields("File of prices", "prices", "CSV or a workbook, by the hour or quarter of an hour.", unit)];
}

async function termsOf(values, timezone) {
  const { kind, currency, first_day, last_day } = values;
  const rates = Object.fromEntries(RATES[kind].map(([key]) => [key, values[key] || null]));
  if (/^\d+$/.test(rates.rebound_hours)) rates.rebound_hours = Number(rates.rebound_hours);
  const tariff = { kind, currency, decimals: Number(values.decimals), allow_negative: Boolean(values.allow_negative), net_over_period: Boolean(values.net_over_period), ...rates };
  return { first_day, last_day, timezone, tariff, prices: kind === "hourly" ? await uploaded(values, "prices", "unit") : null };
}

function statementsCard(period, preview) {
  const filters = new Filters();
  const load = () => get(path`/settlement/previews/${preview}`, { search: filters.values.search, ...filters.paging });
  const draw = ({ preview: { statements } }) => [statementsTable(statements, ({ home }) => homeLink(home)), filters.pager(statements)];
  return card("Statements", [toolbar(filters.search()), filters.live(load, draw, { still: true })], h("div.actions", null, exports(period.id, { preview })));
}

function drawPreview(terms, { id, preview: { period, notes, fixes } }, element) {
  const total = `${money(period.total)} ${period.currency}`;
  const text = [`It settles ${total} with ${count(period.homes, "home")}, and can never be changed or reopened.`, fixes];
  const close = () => confirm("Close this period?", text, "Close period", async () => {
    const done = await post("/settlement/periods", { ...terms, expect_total: period.total });
    return { text: `Closed with a total of ${total}`, go: path`/settlement/${done.id}` };
  });
  return [
    h("div.heading", null, h("h2", null, "Preview: nothing is stored yet"), period.until_s <= now() ? action("Close the period", close, "primary") : muted("It can be closed once its last day is over")),
    fixes && notice("warn", fixes),
    notes.map((note) => notice("info", inFormTerms(note, element).text)),
    periodSummary(period),
    eventsCard(period),
    statementsCard(period, id),
  ];
}

/** Shows in `place` how far the preview has got, and resolves to it. */
async function follow({ id }, place, wanted) {
  for (let pause_ms = 50; wanted(); pause_ms = Math.min(2 * pause_ms, 1000)) {
    const { events_done, events, preview } = await get(path`/settlement/previews/${id}`, { limit: 0 });
    if (preview) return { id, preview };
    if (events && wanted()) put(place, card(null, h("p", { role: "status" }, h("progress", { max: events, value: events_done }), ` ${number(events_done)} of ${count(events, "event")}`)));
    await new Promise((resolve) => setTimeout(resolve, pause_ms));
  }
}

function draw([periods, first_s]) {
  const previous = periods.at(-1);
  const last = previous?.tariff ?? { kind: "rebate", currency: "EUR", decimals: 2 };
  const timezone = previous?.timezone ?? zone();
  const first_day = previous ? addDays(previous.last_day, 1) : localDay(Math.min(now(), first_s ?? now()));
  const last_day = [first_day, addDays(localDay(now()), -1)].sort().at(-1);
  const rates = h("div", null, rateFields(last.kind, last));
  const preview = h("div");
  let edits = 0;
  const fields = [
    row(
      input("First day", "first_day", { type: "date", required: true, value: first_day }),
      input("Last day", "last_day", { type: "date", required: true, value: last_day }),
      select("Tariff", "kind", Object.entries(KINDS), { value: last.kind, onchange: ({ target }) => put(rates, rateFields(target.value, last)) })),
    rates,
    row(
      input("Currency", "currency", { required: true, pattern: "[A-Za-z]{3}", title: "Three letters, such as EUR", value: last.currency }),
      input("Decimals of an amount", "decimals", { type: "number", min: 0, max: 6, required: true, value: last.decimals })),
    h("p.hint", null, previous
      ? `The first closed period has fixed these at ${last.currency} and ${count(last.decimals, "decimal")}.`
      : `The first period that you close fixes the currency, the decimals and the time zone (${timezone}) for good.`),
    checkbox("An event may cost a home money", "allow_negative", last.allow_negative),
  ];
  const element = form(fields, h("button.primary", null, "Preview"), async (values) => {
    const before = edits;
    const terms = await termsOf(values, timezone);
    const wanted = () => edits === before && preview.isConnected;
    try {
      const found = await follow(await post("/settlement/previews", terms), preview, wanted);
      if (wanted()) put(preview, drawPreview(terms, found, element)).scrollIntoView({ block: "nearest" });
    } catch (error) {
      put(preview);
      throw error;
    }
  });
  // A preview must never stand beside terms that it was not made from.
  element.addEventListener("input", () => {
    edits += 1;
    put(preview);
  });
  return [card(null, element), preview];
}

export function newPeriod() {
  // The form is drawn anew, and so emptied, only when what it starts from has changed.
  const firstStart = async () => (await get("/events", { with_cancelled: false, limit: 1 })).items[0]?.start_s;
  const load = () => Promise.all([get("/settlement/periods"), firstStart()]);
  return [heading("Settle a period", { back: ["/settlement", "Settlement"], about: "An event belongs to the period in which it starts." }), live(load, draw, { still: true })];
}
