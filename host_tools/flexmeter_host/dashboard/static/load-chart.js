// An event as a chart, for the fleet or for one home.

import { chart } from "./chart.js";
import { SLOT_S, clock, kilo, number, words } from "./format.js";
import { hasOwnTimes, sign } from "./labels.js";
import { folded, table } from "./parts.js";

const padded = (values, length) => Array.from({ length }, (_, index) => values[index] ?? null);
const slotsOf = (event) => (event.end_s - event.start_s) / SLOT_S;
const timesFrom = (event, columns, lead = 0) => Array.from({ length: columns + 1 }, (_, index) => clock(event.start_s + (index - lead) * SLOT_S));

/** The range is one of the event's energy. The band is that, spread evenly over the measured slots. */
function band(energy, baseline_w, measured) {
  if (energy?.low_wh == null || energy.high_wh == null) return null;
  const hours = (measured.filter(Boolean).length * SLOT_S) / 3600;
  const edge = (edge_wh) => measured.map((known, i) => (known ? baseline_w[i] + (edge_wh - energy.reduction_wh) / hours : null));
  return { shape: "area", kind: "range", name: "90% range", values: edge(energy.high_wh), from: edge(energy.low_wh) };
}

/**
 * `baseline_w` and `actual_w` start with the event, and a home's go on through its rebound.
 * `rebound_w` is actual less baseline from the event's end: all that is known of a fleet then.
 * `preheat_w` is the same up to its start, and a home has both sides of it in `before`.
 */
export function loadChart({ event, baseline_w, actual_w, rebound_w = [], unadjusted_w = [], preheat_w = [], before, energy, target_w }) {
  const lead = preheat_w.length;
  const end = lead + slotsOf(event);
  const columns = end + rebound_w.length;
  const during = (i) => lead <= i && i < end;
  const placed = (values, earlier = []) => padded([...padded(earlier, lead), ...values], columns);
  const [baseline, actual] = [placed(baseline_w, before?.baseline_w), placed(actual_w, before?.actual_w)];
  const [preheat, rebound] = [padded(preheat_w, columns), [...padded([], end), ...rebound_w]];
  const measured = actual.map((value, i) => during(i) && value != null && baseline[i] != null);
  const between = (way) => actual.map((value, i) => (measured[i] && way * sign(event) * (baseline[i] - value) > 0 ? value : null));
  const times = timesFrom(event, columns, lead);
  const range = band(energy, baseline, measured);
  const fromZero = (lead > 0 && !before) || (rebound_w.length > 0 && baseline[end] == null);
  const excess = (kind, name, values) => ({ shape: "area", kind, name, values: values.map((value, i) => (value == null ? null : value + (baseline[i] ?? 0))), from: baseline, inset: fromZero ? 0.08 : 0 });
  const delivered = measured.map((known, i) => (known ? sign(event) * (baseline[i] - actual[i]) : null));
  const series = [["Baseline", baseline], ["Actual", actual], ["Delivered", delivered], ["Rebound", rebound], ...(lead ? [["Pre-heat", preheat]] : [])];
  const target = baseline.map((value, i) => (target_w && during(i) && value != null ? value - sign(event) * target_w : null));
  return [
    chart({
      title: "Baseline and actual load by quarter of an hour. The figures are in the table that follows.",
      unit: "kW",
      height: innerWidth > 900 ? 330 : 260,
      columns,
      labels: times,
      shaded: columns > slotsOf(event) && { from: lead, until: end, text: "Event" },
      tip: (i) => [times[i], ...series.filter(([, values]) => values[i] != null).map(([name, values]) => `${name} ${kilo(values[i])} kW`)].join("\n"),
      caption: [
        range && "The range is that of the event's energy, spread evenly over its time.",
        fromZero && `${lead ? "Outside" : "After"} the event, bars show only the load over or under the baseline.`,
      ].filter(Boolean).join(" "),
      layers: [
        excess("preheat", "Pre-heat", preheat),
        excess("rebound", "Rebound", rebound),
        { shape: "area", kind: "against", name: "Against the request", values: between(-1), from: baseline },
        { shape: "area", kind: "delivered", name: "Delivered", values: between(1), from: baseline },
        range,
        { shape: "steps", kind: "target", name: "Load that meets the target", values: target },
        { shape: "steps", kind: "unadjusted", name: "Before adjustment", values: placed(unadjusted_w) },
        { shape: "steps", kind: "baseline", name: "Baseline", values: baseline },
        { shape: "steps", kind: "actual", name: "Actual", values: actual },
      ],
    }),
    folded("Show as a table", table("Load by quarter of an hour", [
      ["From", (i) => times[i]],
      ...series.map(([name, values]) => [`${name}, kW`, (i) => kilo(values[i]), "number"]),
    ], [...baseline.keys()])),
  ];
}

export function fleetChart({ event, baseline_w, actual_w, rebound_w, preheat_w, energy }) {
  return loadChart({ event, baseline_w, actual_w, rebound_w, preheat_w, energy: hasOwnTimes(event) ? null : energy, target_w: event.target_w });
}

export function deliveryChart({ event, slots }) {
  const times = timesFrom(event, slots.length);
  const heard = (slot) => `${number(slot.heard)} of ${number(slot.asked)}`;
  return [
    chart({
      title: "Delivery against the target by quarter of an hour. The figures are in the table that follows.",
      unit: "kW",
      height: 210,
      caption: slots.some((slot) => slot.rebounding) && "Homes that were released early rebound. That is taken off once they have reported it.",
      columns: slots.length,
      labels: times,
      tip: (i) => `${times[i]}\nDelivered ${kilo(slots[i].delivered_w)} kW\n${heard(slots[i])} homes`,
      layers: [
        { shape: "area", kind: "partial", name: "Delivered, some homes not heard", inset: 0.08, values: slots.map((slot) => (slot.heard < slot.asked ? slot.delivered_w : null)) },
        { shape: "area", kind: "solid", name: "Delivered", inset: 0.08, values: slots.map((slot) => (slot.heard < slot.asked ? null : slot.delivered_w)) },
        { shape: "steps", kind: "target", name: "Target", values: slots.map(() => event.target_w) },
      ],
    }),
    folded("Show as a table", table("Delivery by quarter of an hour", [
      ["From", (slot) => clock(slot.start_s)],
      ["Homes heard", heard, "number"],
      ...["baseline", "actual", "delivered"].map((name) => [`${words(name)}, kW`, (slot) => kilo(slot[`${name}_w`]), "number"]),
    ], slots)),
  ];
}
