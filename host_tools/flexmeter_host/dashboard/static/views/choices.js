// Why each home was or was not chosen for a target, and what is expected of them.

import { get, path } from "../api.js";
import { chart } from "../chart.js";
import { h } from "../dom.js";
import { SLOT_S, clock, duration, kilo, number, words } from "../format.js";
import { Filters } from "../live.js";
import { badge, card, empty, folded, homeLink, notice, table, tiles } from "../parts.js";

const TONES = { chosen: "good", cover: "good", called: "info" };
const mean = (values) => values && values.reduce((sum, each) => sum + each, 0) / values.length;

export function planOf({ figures, reasons, follow }) {
  const { start_s, target_w, reachable_w, expected_w, firm_w, homes, rebound_peak_w, notes } = figures;
  const times = Array.from({ length: homes.length + 1 }, (_, i) => clock(start_s + i * SLOT_S));
  const having = (name) => reasons.find((each) => each.reason === name)?.homes ?? 0;
  return [
    tiles(
      ["Homes chosen", number(having("chosen") + having("cover")), null, `${number(having("reserve"))} in reserve${having("called") ? `, ${number(having("called"))} called` : ""}`],
      ["Firm", kilo(Math.min(...firm_w)), "kW", follow ? "Without reserves; the target is followed" : "In the weakest quarter, nine times in ten"],
      ["Reachable", kilo(reachable_w), "kW", "Firm, with every home that offers"],
      ["Rebound's peak", kilo(rebound_peak_w), "kW", "Expected, above the usual load"]),
    notes.length > 0 && notice("info", notes.join(" ")),
    chart({
      title: "Expected and firm delivery against the target, by quarter of an hour. The figures are in the table that follows.",
      unit: "kW",
      height: 210,
      columns: homes.length,
      labels: times,
      tip: (i) => `${times[i]}\nExpected ${kilo(expected_w[i])} kW\nFirm ${kilo(firm_w[i])} kW`,
      layers: [
        { shape: "area", kind: "partial", name: "Expected", inset: 0.08, values: expected_w },
        { shape: "area", kind: "solid", name: "Firm", inset: 0.08, values: firm_w },
        { shape: "steps", kind: "target", name: "Target", values: homes.map(() => target_w) },
      ],
    }),
    folded("Show as a table", table("The plan by quarter of an hour", [
      ["From", (i) => times[i]],
      ["Homes", (i) => number(homes[i]), "number"],
      ["Expected, kW", (i) => kilo(expected_w[i]), "number"],
      ["Firm, kW", (i) => kilo(firm_w[i]), "number"],
    ], [...homes.keys()])),
  ];
}

export function queueOf(filters, { reasons, homes: page }) {
  const why = Object.fromEntries(reasons.map((each) => [each.reason, each.why]));
  return [
    h("div.card-head.apart", null, h("h2", null, "Why these homes")),
    filters.chips("only", [["", "All"], ...reasons.map((each) => [each.reason, words(each.reason), each.homes])]),
    page.total ? table("Why each home was or was not chosen", [
      ["Home", (each) => homeLink(each.home)],
      ["Why", (each) => [badge(words(each.reason), TONES[each.reason]), h("small.muted", null, why[each.reason])], "wide"],
      ["Time", (each) => each.start_s && `${clock(each.start_s)}–${clock(each.end_s)}`],
      ["Place", (each) => each.place && number(each.place), "number"],
      ["Given this season", (each) => (each.served_s ? duration(each.served_s) : "None"), "number"],
      ["Can shed, kW", (each) => kilo(mean(each.shed_w)), "number"],
    ], page.items) : empty("No home matches."),
    filters.pager(page),
  ];
}

/** Empty for an event whose homes were not chosen. */
export function choicesCard(id) {
  const filters = new Filters();
  const load = async () => {
    const event = await get(path`/events/${id}`).catch(() => null); // the page above says what is wrong
    return [event?.audience === "chosen" && (await get(path`/events/${id}/choices`, { only: filters.values.only, ...filters.paging })), filters.values];
  };
  return filters.live(load, ([found]) => found && card("How the homes were chosen", [planOf(found), queueOf(filters, found)]));
}
