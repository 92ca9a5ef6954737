// Homes with no gateway: loading their meter files, and how far their readings reach.

import { get, post, server, zone } from "../api.js";
import { h, put } from "../dom.js";
import { encoded, fileFields, readingOptions } from "../file-fields.js";
import { UNKNOWN, count, moment, number } from "../format.js";
import { checkbox, form, input, names, row, select } from "../forms.js";
import { Filters, live, refresh } from "../live.js";
import { inFormTerms, toast } from "../messages.js";
import { badge, card, empty, folded, homeLink, notice, table, toolbar } from "../parts.js";
import { top } from "./fleet.js";

const MAX_BYTES = 24_000_000; // as base64, both files still fit in a request
const AS_FILE = ["", "As the file says"];
const READING = ["unit", "readings", "layout", "exports", "export_column", "count_column", "temperature_column", "temperature_unit", "temperature_stamps", "temperature_tz"];

const fields = () => [
  fileFields("File", "load", "CSV or a workbook of one home or many, up to 24 MB. It may be packed as .gz or .zip.",
    select("It holds", "kind", [["load", "Load"], ["temperature", "Only temperature"]]),
    input("Outdoor temperature", "temperature", { type: "file" }, "Optional, beside a load.")),
  folded("What its columns are", h("div.row.options", null,
    select("Unit", "unit", [AS_FILE, ...["W", "kW", "Wh", "kWh"].map((each) => [each, each])]),
    select("Readings", "readings", [AS_FILE, ["interval", "One for each interval"], ["counter", "A running counter"], ["changes", "A log of changes"]]),
    select("Layout", "layout", [AS_FILE, ["homes", "Separate homes"], ["meter", "One meter's registers"]]),
    select("Feed-in", "exports", [["", "Subtract it"], ["ignore", "Ignore it"]]),
    input("Column of feed-in", "export_column"),
    input("Column of how many homes", "count_column"),
    input("Column of temperature", "temperature_column"),
    select("Unit of temperature", "temperature_unit", [AS_FILE, ["C", "°C"], ["F", "°F"], ["K", "K"]]),
    select("Temperature's stamps mark", "temperature_stamps", [AS_FILE, ["start", "The start"], ["end", "The end"]]),
    input("Time zone of the temperature", "temperature_tz"))),
  folded("About the homes", h("div.row.options", null,
    input("Home", "home", { autocapitalize: "none" }, "Whose it is, where the file has one series."),
    input("Groups", "groups", { autocapitalize: "none" }, "Separated by spaces."),
    select("Channel", "channel", [["", "As before, or house"], ["house", "The whole house"], ["heat_pump", "The heat pump"]]),
    input("Station", "station", { autocapitalize: "none" }, "A name for these homes' weather, if others have another."),
    input("Joined", "joined", { type: "date" }, "They have taken part in the events since this day."),
    !server.status.timezone && input("Time zone", "timezone", { value: zone() })),
  checkbox("Fill gaps only, and correct no stored reading", "fill_only"),
  checkbox("These homes' gateways were taken out", "replace_gateways")),
  row(checkbox("Only say what would change", "dry_run")),
];

async function bodyOf(values) {
  const beside = values.kind === "load" && values.temperature.name ? values.temperature : null;
  if (values.load.size + (beside?.size ?? 0) > MAX_BYTES) throw new Error("That is over 24 MB. Pack it as .gz or .zip, split it, or use the command line.");
  const texts = ["home", "channel", "station", "joined", "timezone"].filter((key) => values[key]).map((key) => [key, values[key]]);
  const ticks = ["fill_only", "replace_gateways", "dry_run"].map((key) => [key, Boolean(values[key])]);
  return {
    ...Object.fromEntries([...texts, ...ticks]),
    groups: names(values.groups),
    temperature: beside && (await encoded(beside)),
    [values.kind]: { ...(await encoded(values.load)), ...readingOptions(values, ...READING) },
  };
}

function drawLoaded({ loaded }, dry_run, element) {
  const changes = (what, fresh, corrected) => `${what}: ${number(fresh)} new, ${number(corrected)} corrected. `;
  const summary = [
    h("b", null, dry_run ? "Nothing is stored yet. " : "Loaded. "),
    loaded.homes > 0 && [`${count(loaded.homes, "home")}, ${number(loaded.new_homes)} of them new. `, changes("Readings", loaded.new, loaded.corrected)],
    (!loaded.homes || loaded.new_temperatures + loaded.corrected_temperatures > 0) && changes("Temperatures", loaded.new_temperatures, loaded.corrected_temperatures),
  ];
  return [notice(loaded.gateway_homes.length ? "warn" : "info", summary), h("ul.muted", null, loaded.notes.map((text) => h("li", null, inFormTerms(text, element).text)))];
}

/** A large file takes a while. Where the page was left meanwhile, the outcome comes as a toast. */
async function send(body, element) {
  const { name } = body.load ?? body.temperature;
  try {
    const found = await post("/meters/loads", body);
    if (!element.isConnected && !body.dry_run) toast(`${name} is loaded`, "info");
    return found;
  } catch (error) {
    const text = error.message.replace("`temperature` alone", "`kind=temperature`");
    if (!element.isConnected) toast(`Loading ${name} failed: ${inFormTerms(text, element).text}`, "warn");
    throw new Error(text);
  }
}

function loader() {
  const outcome = h("div", { role: "status" });
  const element = form(fields(), h("button.primary", null, "Load"), async (values) => {
    put(outcome);
    const body = await bodyOf(values);
    put(outcome, drawLoaded(await send(body, element), body.dry_run, element)).scrollIntoView({ block: "nearest" });
    refresh("main .live");
  });
  return card("Load a file", [h("p.muted", null, "Load files as days arrive, in any order. A reading that differs corrects the stored one, and the reports that rest on it."), outcome, element]);
}

const when = (time_s) => (time_s == null ? UNKNOWN : moment(time_s));

function drawMeters(filters, page) {
  if (!page.total) return empty(filters.values.search ? "No home matches." : "No meter file has been loaded.");
  return [table("Homes with meter files", [
    ["Home", (each) => [homeLink(each.home), " ", each.retired && badge("Retired"), each.source === "gateway" && badge("Has a gateway now", "info")]],
    ["Readings from", (each) => when(each.from_s)],
    ["Until", (each) => when(each.until_s)],
    ["Measures", (each) => (each.channel === "house" ? "The whole house" : "The heat pump")],
    ["Station", (each) => each.station],
  ], page.items), filters.pager(page)];
}

function drawLoads(paging, page) {
  return page.total > 0 && card("Record", [table("Files loaded", [
    ["When", (each) => [moment(each.at_s), h("small.muted", null, each.who)]],
    ["File", (each) => [each.file, h("small.muted", null, `${moment(each.from_s)} to ${moment(each.until_s)}`)], "wide"],
    ...["homes", "new", "corrected", "removed"].map((key) => [key[0].toUpperCase() + key.slice(1), (each) => number(each[key]), "number"]),
  ], page.items), paging.pager(page)]);
}

export function meters(filters) {
  const paging = new Filters();
  const drawWaiting = ({ reports }) => reports > 0 && notice("warn", `${count(reports, "report")} from meter files ${reports === 1 ? "is" : "are"} still being made. Totals will follow.`);
  return [
    top(filters, "Homes with no gateway. The server makes their reports from these files."),
    live(() => get("/meters/waiting"), drawWaiting),
    !server.caller.read_only && loader(),
    card("Homes, those whose readings end soonest first", [
      toolbar(filters.search()),
      filters.live(() => get("/meters", { search: filters.values.search, ...filters.paging }), (page) => drawMeters(filters, page)),
    ]),
    paging.live(() => get("/meters/loads", paging.paging), (page) => drawLoads(paging, page)),
  ];
}
