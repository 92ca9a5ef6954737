// Choosing homes to meet a target: a preview first, and then one event.

import { get, now, path, post, server, zone } from "../api.js";
import { h } from "../dom.js";
import { addDays, count, hours, instantsOf, kilo, localDay } from "../format.js";
import { NAME, TARGET, audience, audienceField, checkbox, dialog, form, input, numberOrNull, row } from "../forms.js";
import { action, card, empty, heading, notice, toolbar } from "../parts.js";
import { planOf, queueOf } from "./choices.js";
import { releaseField, stampOf, timeField, timeOf } from "./event-forms.js";

const isValid = (time_s) => time_s > 0 && time_s < 4e9;
const windowOf = ({ start_s, end_s, group }) => isValid(start_s) && isValid(end_s) && { start_s: Number(start_s), end_s: Number(end_s), group: group || null };
const termsOf = ({ target_kw, release_minutes, follow, shed_pct }) =>
  ({ target_kw: Number(target_kw), release_minutes: Number(release_minutes || 0), follow: Boolean(follow), shed_pct: numberOrNull(shed_pct) });

function question(filters) {
  const { group, target_kw, release_minutes, follow, shed_pct } = filters.values;
  const tomorrow_s = instantsOf(`${addDays(localDay(now()), 1)}T17:00`)[0];
  const { start_s, end_s } = windowOf(filters.values) || { start_s: tomorrow_s, end_s: tomorrow_s + 7200 };
  const fields = [
    row(timeField("Start", "start", start_s), timeField("End", "end", end_s), input("Target, kW", "target_kw", { ...TARGET, required: true, value: target_kw })),
    row(audienceField(group), releaseField(release_minutes),
      input("Share shed, % (optional)", "shed_pct", { type: "number", min: 0, max: 100, step: "any", value: shed_pct }, "Assumed only until an event has shown it.")),
    checkbox("Stay close to the target, rather than firmly above it", "follow", Boolean(follow)),
  ];
  return form(fields, h("button.primary", { type: "submit" }, "Preview"), async (values) => {
    const window = { start_s: timeOf(values, "start"), end_s: timeOf(values, "end"), group: audience(values) };
    if (!server.caller.read_only) await post("/forecast/offers", window);
    filters.set({ ...window, only: null, target_kw: values.target_kw, release_minutes: values.release_minutes, follow: values.follow ?? null, shed_pct: values.shed_pct });
  });
}

function create({ start_s, end_s, group }, terms, { shortfall, figures }) {
  const content = [
    h("p", null, `${kilo(figures.target_w)} kW on ${hours({ start_s, end_s })}. The homes are chosen from the offers as they are now, and the server calls reserves if delivery falls short.`),
    shortfall && notice("warn", `Only ${kilo(figures.reachable_w)} kW is firm. The event keeps its target all the same.`),
    input("Name (optional)", "id", { ...NAME, required: false }, "Without one, it is named after its start."),
  ];
  dialog("Create the event", content, "Create event", async (values) => {
    const event = await post("/targets", { ...terms, id: values.id || null, start: stampOf(start_s), end: stampOf(end_s), group, allow_short: Boolean(shortfall), timezone: zone() });
    return { text: `${event.id} is planned for ${hours(event)}`, go: path`/events/${event.id}` };
  });
}

export function target(filters) {
  const search = filters.search();
  let awaited = 0;
  const asked = () => filters.values.target_kw && windowOf(filters.values);
  const load = async () => {
    const [window, terms] = [asked(), termsOf(filters.values)];
    search.hidden = !window;
    if (!window) return null;
    const found = await get("/targets/preview", { ...window, ...terms, only: filters.values.only, search: filters.values.search, ...filters.paging });
    awaited = found.awaited;
    return [window, terms, found, filters.values];
  };
  const draw = (loaded) => {
    if (!loaded) return empty("Give a window and a target, and press Preview.", "Nothing is sent to homes until you create the event.");
    const [window, terms, found] = loaded;
    const { shortfall, reasons } = found;
    const any = reasons.some((each) => each.reason === "chosen");
    return [
      h("div.card-head", null, h("h2", null, hours(window)), any && action(shortfall ? "Create it all the same" : "Create this event", () => create(window, terms, found), shortfall ? "plain" : "primary")),
      shortfall && notice("warn", `${shortfall[0].toUpperCase()}${shortfall.slice(1)}.`),
      any && planOf(found),
      queueOf(filters, found),
    ];
  };
  const result = filters.live(load, draw, { still: true });
  // Choosing is costly, so it is done again only when more offers have come.
  const watch = async () => {
    const left = asked() ? (await get("/forecast/offers", asked()).catch(() => ({ awaited: 0 }))).awaited : 0;
    if (left < awaited) result.reload();
    return left;
  };
  return [
    heading("Meet a target", { back: ["/planned", "Events"], about: "Just enough homes to shed it in every quarter of an hour. Those that have given least go first." }),
    card(null, question(filters)),
    card(null, [
      filters.live(watch, (left) => left > 0 && notice("info", `Waiting for ${count(left, "gateway")}. A board takes two minutes.`)),
      result,
      toolbar(search),
    ]),
  ];
}
