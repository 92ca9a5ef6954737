// One event: before it who has received it, during it the delivery, and after it the result.

import { get, now, path, post } from "../api.js";
import { h } from "../dom.js";
import { UNKNOWN, clock, count, duration, hours, kilo, number, range, words } from "../format.js";
import { dialog } from "../forms.js";
import { MARKS, audienceOf, countBadges, outcomeBadges, receipt, request, state, stateBadge } from "../labels.js";
import { live } from "../live.js";
import { deliveryChart, fleetChart } from "../load-chart.js";
import { action, card, empty, facts, heading, muted, notice, table, tiles } from "../parts.js";
import { cancelEvent, changeEvent } from "./event-forms.js";
import { FIGURES, resultLink } from "./home.js";

const ORDERS = [["", "By id"], ["reduction_desc", "Largest reduction first"], ["reduction", "Smallest reduction first"]];

async function load(id) {
  const total = await get(path`/events/${id}/total`);
  const { event, counts } = total;
  // Until every report is in, the homes' progress says more than the total does.
  const early = state(event) === "running" || (state(event) === "ended" && !counts.counted);
  return { total, stage: state(event), delivery: early ? await get(path`/events/${id}/delivery`) : null };
}

const ofTarget = (power_w, { target_w }) =>
  (target_w == null ? "No target" : `${power_w == null ? "Target" : `${number((100 * power_w) / target_w)}% of the target of`} ${kilo(target_w)} kW`);

const receivedTile = ({ homes, received }) =>
  ["Received by", number(received), `of ${count(homes, "home")}`, homes > received ? `${number(homes - received)} not confirmed` : "All have confirmed"];

function planned({ event, counts }) {
  return tiles(
    ["Starts in", duration(event.start_s - now()), null, `Lasts ${duration(event.end_s - event.start_s)}`],
    receivedTile(counts),
    ["Target", kilo(event.target_w), "kW", event.target_w ? request(event) : "None is set"],
    ["Only measuring", number(counts.control + counts.opted_out), null, `${number(counts.control)} control, ${number(counts.opted_out)} opted out`]);
}

function running({ event, counts }, delivery) {
  const last = delivery.slots.findLast((slot) => slot.homes);
  const waiting = empty("No figures yet.", "Homes send them after each quarter of an hour.");
  return [
    tiles(
      ["Delivering", kilo(last?.delivered_w), "kW", ofTarget(last?.delivered_w, event)],
      ["Homes heard", last ? number(last.homes) : UNKNOWN, `of ${number(delivery.homes)}`, last && `For the quarter from ${clock(last.start_s)}`],
      receivedTile(counts),
      ["Ends in", duration(event.end_s - now()), null, `At ${clock(event.end_s)}`]),
    card("Live delivery", last ? deliveryChart(delivery) : waiting, muted("For display; payment follows the reports")),
  ];
}

const percent = (value) => (value == null ? null : `${number(value, value < 100 ? 1 : 0)}%`);

function poolCard({ pool, control_pool, counts }) {
  if (!pool) return card("Pool by the ČEPS rule", empty("No home reported a Mid 4 of 6 baseline."));
  const applied = pool.adjustment === "multiplicative" ? `× ${number(pool.factor, 3)}` : words(pool.adjustment);
  return card("Pool by the ČEPS rule", [facts(
    ["Reduction", h("b", null, `${kilo(pool.reduction_wh)} kWh`)],
    ["Mid 4 of 6 baseline", `${kilo(pool.unadjusted_wh)} kWh`],
    ["Adjustment on the sum", [applied, h("small.muted", null, `From ${count(pool.window_homes, "home")}`)]],
    ["Adjusted baseline", `${kilo(pool.baseline_wh)} kWh`],
    ["Actual", `${kilo(pool.actual_wh)} kWh`],
    ["MAPE, with the response", percent(pool.mape_pct)],
    control_pool?.mape_pct != null && ["MAPE in the control group", percent(control_pool.mape_pct)],
  ), h("p.hint", null, "Homes are not paid on this. MAPE divides by the actual load, so a load near zero inflates it.")], muted(`${number(pool.homes)} of ${count(counts.counted, "home")}`));
}

function controlCard({ control, counts }) {
  if (!counts.control) return null;
  return card("Control group", [
    facts(["Apparent reduction", control.reduction_wh == null ? "No report" : `${kilo(control.reduction_wh)} kWh`],
      control.baseline_wh != null && ["Baseline", `${kilo(control.baseline_wh)} kWh`]),
    h("p.hint", null, "These homes did not act, so their reduction is the baseline's error."),
  ], muted(count(counts.control, "home")));
}

function ended(total, delivery) {
  const { event, counts, energy } = total;
  const left = counts.homes - counts.counted;
  const rebound = counts.no_rebound ? `Unknown for ${count(counts.no_rebound, "home")}` : `Net reduction ${kilo(energy.net_wh)} kWh`;
  const unreported = delivery?.slots.some((slot) => slot.homes)
    ? card("Delivery as seen while it ran", deliveryChart(delivery), muted("No report counts yet"))
    : card(null, empty("No report counts yet.", "The homes below show why."));
  return [
    left > 0 && counts.counted > 0 && notice("warn", `These figures leave out ${number(left)} of ${count(counts.homes, "home")}, whose reports are missing, incomplete or without a baseline.`),
    counts.implausible > 0 && notice("warn", `The adjustment of ${count(counts.implausible, "home")} is implausible: its factor is outside 0.5 to 2.`),
    tiles(
      ["Reduction", kilo(energy.reduction_wh), "kWh", energy.low_wh == null ? "No range" : `90% range ${range(energy)}`],
      ["Delivered, mean", kilo(total.delivered_w), "kW", ofTarget(total.delivered_w, event)],
      ["Rebound", kilo(energy.rebound_wh), "kWh", counts.counted > 0 && rebound],
      ["Homes counted", number(counts.counted), `of ${number(counts.homes)}`, countBadges(counts)]),
    counts.counted
      ? h("div.split", null, card("Load of the counted homes", fleetChart(total)), h("div", null, poolCard(total), controlCard(total)))
      : unreported,
  ];
}

function askAgain({ id }) {
  const text = h("p", null, "Homes with no final report measure the event again. That helps after a restore from a backup; a home that is only offline reports by itself.");
  dialog("Ask again?", text, "Ask again", async () => `${count((await post(path`/events/${id}/ask-again`)).homes, "home")} asked again`);
}

function draw({ total, stage, delivery }) {
  const { event } = total;
  const actions = stage !== "cancelled" && [
    stage === "ended" && total.counts.missing > 0 && action("Ask again", () => askAgain(event)),
    action(stage === "ended" ? "Set target" : "Change", () => changeEvent(event)),
    stage !== "ended" && action(stage === "running" ? "End early" : "Cancel event", () => cancelEvent(event)),
  ];
  const about = [stateBadge(event), [hours(event), request(event), audienceOf(event), event.schedule && `Schedule ${event.schedule}`].filter(Boolean).join(" · ")];
  const cancelled = () => notice("warn", "This event is cancelled. Homes that had it are told so until they confirm.");
  return [
    heading(event.id, { back: [stage === "planned" ? "/planned" : "/events", "Events"], about, actions }),
    { planned, running, ended, cancelled }[stage](total, delivery),
  ];
}

function drawHomes(filters, [{ event, counts }, page]) {
  if (event.cancelled) return null;
  const over = state(event) === "ended";
  const marks = over ? Object.keys(MARKS) : ["opted_out", "control"];
  const chips = filters.chips("only", [
    ["", "All", counts.homes + counts.control + counts.opted_out],
    ...marks.filter((name) => counts[name]).map((name) => [name, MARKS[name][0], counts[name], MARKS[name][1]]),
    ["not_received", "Not received"],
    ...(over ? [["audit_differs", "Audit differs"]] : []),
  ]);
  const rows = table("The homes in this event", [
    ["Home", (each) => resultLink(each, each.home)],
    ["Receipt", (each) => receipt(each.receipt)],
    ["Report", outcomeBadges],
    ...(over ? FIGURES : []),
  ], page.items);
  return card("Homes", [chips, page.total ? rows : empty("No home matches."), filters.pager(page)], over && filters.select("order", "Order", ORDERS));
}

export function event(filters, id) {
  const loadHomes = () => {
    const { only, order } = filters.values;
    return Promise.all([get(path`/events/${id}/total`), get(path`/events/${id}/homes`, { only, order, ...filters.paging }), filters.values]);
  };
  return [live(() => load(id), draw), filters.live(loadHomes, (data) => drawHomes(filters, data))];
}
