// Previews a period, and closes exactly what was previewed.

import { get, now, path, post, zone } from "../api.js";
import { h, put } from "../dom.js";
import { addDays, count, localDay, money, number } from "../format.js";
import { checkbox, confirm, form, input, row, select } from "../forms.js";
import { PAGE, live } from "../live.js";
import { action, card, heading, homeLink, muted, notice } from "../parts.js";
import { KINDS, eventsCard, periodSummary, statementsTable } from "./settlement.js";

const MAX_PRICE_BYTES = 750_000; // as base64 it still fits in a request
// Each is [key, label, default, hint]. One with a default of null may stay empty.
const RATES = {
  rebate: [["rate_per_kwh", "Rate per kWh used less", ""], ["increase_rate_per_kwh", "Rate per kWh used more", null, "Empty leaves such events unpaid."]],
  hourly: [["rebound_hours", "Hours of rebound to charge", "4"], ["rebound_factor", "Factor on the rebound's price", "1"]],
  shared_savings: [["share", "Homes' share, 0 to 1", ""], ["a1", "a1", "", "The cost of L kWh is a1 L² + a2 L + a3."], ["a2", "a2", "0"], ["a3", "a3", "0"]],
};

function rateFields(kind, last) {
  const one = ([key, label, usual, hint]) => input(label, key, { inputmode: "decimal", required: usual !== null, value: last[key] ?? usual }, hint);
  return [row(RATES[kind].map(one)), kind === "hourly" && row(
    input("File of prices", "prices", { type: "file", required: true }, "CSV or a workbook, by the hour or quarter of an hour."),
    select("Prices are per", "unit", [["", "As the file says"], ["MWh", "MWh"], ["kWh", "kWh"], ["ct/kWh", "kWh, in cents"]]),
    input("Column of prices", "column", {}, "Only where the file has several."))];
}

async function priceFile({ prices, unit, column }) {
  if (prices.size > MAX_PRICE_BYTES) throw new Error(`${prices.name} is over 750 kB. Keep only this period's prices, or use the command line.`);
  const bytes = new Uint8Array(await prices.arrayBuffer());
  return { name: prices.name, base64: btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join("")), unit: unit || null, column: column || null };
}

async function termsOf(values, timezone) {
  const { kind, currency, first_day, last_day } = values;
  const rates = Object.fromEntries(RATES[kind].map(([key]) => [key, values[key] || null]));
  if (/^\d+$/.test(rates.rebound_hours)) rates.rebound_hours = Number(rates.rebound_hours);
  const tariff = { kind, currency, decimals: Number(values.decimals), allow_negative: Boolean(values.allow_negative), ...rates };
  return { first_day, last_day, timezone, tariff, prices: kind === "hourly" ? await priceFile(values) : null };
}

function drawPreview(terms, { period, statements, notes }) {
  const total = `${money(period.total)} ${period.currency}`;
  const close = () => confirm("Close this period?", `It settles ${total} with ${count(period.homes, "home")}, and can never be changed or reopened.`, "Close period", async () => {
    const done = await post("/settlement/periods", { ...terms, expect_total: period.total });
    location.hash = path`/settlement/${done.id}`;
    return `Closed with a total of ${total}`;
  });
  const more = statements.total > statements.items.length && muted(`The first ${statements.items.length} of ${number(statements.total)}`);
  return [
    h("div.heading", null, h("h2", null, "Preview: nothing is stored yet"), period.until_s <= now() ? action("Close the period", close, "primary") : muted("It can be closed once its last day is over")),
    notes.map((text) => notice("info", text)),
    periodSummary(period),
    eventsCard(period),
    card("Statements", statementsTable(statements, ({ home }) => homeLink(home)), more),
  ];
}

/** Shows in `place` how far the preview has got, and resolves to it. */
async function follow({ id }, place, wanted) {
  for (let pause_ms = 50; wanted(); pause_ms = Math.min(2 * pause_ms, 1000)) {
    const { events_done, events, preview } = await get(path`/settlement/previews/${id}`, { limit: PAGE });
    if (preview) return preview;
    if (events && wanted()) put(place, card(null, h("p", { role: "status" }, h("progress", { max: events, value: events_done }), ` ${number(events_done)} of ${count(events, "event")}`)));
    await new Promise((resolve) => setTimeout(resolve, pause_ms));
  }
}

function draw([periods, events]) {
  const previous = periods.at(-1);
  const last = previous?.tariff ?? { kind: "rebate", currency: "EUR", decimals: 2 };
  const timezone = previous?.timezone ?? zone();
  const first_day = previous ? addDays(previous.last_day, 1) : localDay(Math.min(now(), events.items[0]?.start_s ?? now()));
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
    checkbox("An event may cost a home money", "allow_negative", last.allow_negative),
  ];
  const element = form(fields, h("button.primary", null, "Preview"), async (values) => {
    const before = edits;
    const terms = await termsOf(values, timezone);
    const wanted = () => edits === before && preview.isConnected;
    try {
      const found = await follow(await post("/settlement/previews", terms), preview, wanted);
      if (wanted()) put(preview, drawPreview(terms, found)).scrollIntoView({ block: "nearest" });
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
  const load = () => Promise.all([get("/settlement/periods"), get("/events", { with_cancelled: false, limit: 1 })]);
  return [heading("Settle a period", { back: ["/settlement", "Settlement"], about: "An event belongs to the period in which it starts." }), live(load, draw, { still: true })];
}
