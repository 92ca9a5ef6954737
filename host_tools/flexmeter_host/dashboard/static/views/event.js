// One event: before it who has received it, during it the delivery, and after it the result.

import { get, now, path, post } from "../api.js";
import { h } from "../dom.js";
import { UNKNOWN, clock, clockAfter, count, duration, hours, kilo, number, range, words } from "../format.js";
import { dialog } from "../forms.js";
import { MARKS, audienceOf, countBadges, delivery, deliveryColumns, hasOwnTimes, outcomeBadges, overAt, receipt, request, sign, state, stateBadge, warningsOf } from "../labels.js";
import { live } from "../live.js";
import { deliveryChart, fleetChart } from "../load-chart.js";
import { action, card, empty, facts, heading, muted, notice, table, tiles, toolbar } from "../parts.js";
import { choicesCard } from "./choices.js";
import { cancelEvent, changeEvent, optOut } from "./event-forms.js";
import { resultLink } from "./home.js";
import { loadLot, lotCard } from "./lot.js";
import { clashNotice, unheardNotice } from "./warnings.js";

function orders(event) {
  const [most, least] = sign(event) > 0 ? ["reduction_desc", "reduction"] : ["reduction", "reduction_desc"];
  return [["", "By id"], [most, "Most delivered first"], [least, "Least delivered first"]];
}

const totalAndReceipts = (id) => Promise.all([get(path`/events/${id}/total`), get(path`/events/${id}/receipts`)]);

async function load(id) {
  const [total, receipts] = await totalAndReceipts(id);
  const { event, counts } = total;
  // Until every report is in, the homes' progress says more than the total does.
  const early = state(event) === "running" || (state(event) === "ended" && !counts.counted);
  const lot = state(event) === "ended" && counts.resting ? await loadLot({ event: id }) : [];
  return { total, receipts, lot, stage: state(event), progress: early ? await get(path`/events/${id}/delivery`) : null };
}

const ofTarget = (power_w, { target_w }) =>
  (target_w == null ? "No target" : `${power_w == null ? "Target" : `${number((100 * power_w) / target_w)}% of the target of`} ${kilo(target_w)} kW`);

function receivedTile({ homes, unconfirmed }, title = "Confirmed by") {
  const note = unconfirmed ? `${number(unconfirmed)} unconfirmed` : homes ? "All have confirmed" : "No gateway has to";
  return [title, number(homes - unconfirmed), `of ${count(homes, "home")}`, note];
}

function cancelled(_, { receipts }) {
  return [notice("warn", "This event is cancelled. Homes that had it are told so until they confirm."), tiles(receivedTile(receipts, "Cancellation confirmed by"))];
}

function planned({ event, counts }, { receipts }) {
  return tiles(
    ["Starts in", duration(event.start_s - now()), null, `Lasts ${duration(event.end_s - event.start_s)}`],
    receivedTile(receipts),
    ["Target", kilo(event.target_w), "kW", event.target_w ? request(event) : "None is set"],
    ["Only measuring", number(counts.control + counts.opted_out), null, `${number(counts.control)} control, ${number(counts.opted_out)} opted out`],
    ...(counts.resting ? [["Resting", number(counts.resting), null, "By lot; they get no event"]] : []));
}

function running({ event }, { receipts, progress }) {
  const last = progress.slots.findLast((slot) => slot.homes);
  const waiting = empty("No figures yet.", "Homes send them after each quarter of an hour.");
  return [
    tiles(
      ["Delivering", kilo(last?.delivered_w), "kW", ofTarget(last?.delivered_w, event)],
      ["Homes heard", last ? number(last.heard) : UNKNOWN, `of ${number(last ? last.asked : progress.homes)}`, last && `For the quarter from ${clock(last.start_s)}`],
      receivedTile(receipts),
      [event.release_slots ? "All released in" : "Ends in", duration(overAt(event) - now()), null, `At ${clockAfter(now(), overAt(event))}`]),
    card("Live delivery", last ? deliveryChart(progress) : waiting, muted("For display; payment follows the reports")),
  ];
}

const percent = (value) => (value == null ? null : `${number(value, value < 100 ? 1 : 0)}%`);

function poolCard({ event, pool, control_pool, counts }) {
  if (!pool) return card("Pool by the ČEPS rule", empty(hasOwnTimes(event) ? "It needs a Mid 4 of 6 baseline, and all homes at the same time." : "No home reported a Mid 4 of 6 baseline."));
  const applied = pool.adjustment === "multiplicative" ? `× ${number(pool.factor, 3)}` : words(pool.adjustment);
  const delivered = delivery(event, pool);
  return card("Pool by the ČEPS rule", [facts(
    [delivered.title, h("b", null, `${kilo(delivered.wh)} kWh`)],
    ["Mid 4 of 6 baseline", `${kilo(pool.unadjusted_wh)} kWh`],
    ["Adjustment on the sum", [applied, h("small.muted", null, `From ${count(pool.window_homes, "home")}`)]],
    ["Adjusted baseline", `${kilo(pool.baseline_wh)} kWh`],
    ["Actual", `${kilo(pool.actual_wh)} kWh`],
    ["MAPE, with the response", percent(pool.mape_pct)],
    control_pool?.mape_pct != null && ["MAPE in the control group", percent(control_pool.mape_pct)],
  ), h("p.hint", null, "Homes are not paid on this. MAPE divides by the actual load, so a load near zero inflates it.")], muted(`${number(pool.homes)} of ${count(counts.counted, "home")}`));
}

function controlCard({ event, control, counts }) {
  if (!counts.control) return null;
  const { title, wh } = delivery(event, control);
  return card("Control group", [
    facts([`Apparent ${title.toLowerCase()}`, wh == null ? "No usable report" : `${kilo(wh)} kWh`],
      control.baseline_wh != null && ["Baseline", `${kilo(control.baseline_wh)} kWh`]),
    h("p.hint", null, "These homes are not asked to act, so what they seem to deliver is the baseline's error. One that acted all the same is left out."),
  ], muted(count(counts.control, "home")));
}

function ended(total, { progress, lot }) {
  const { event, counts, energy } = total;
  const left = counts.homes - counts.counted;
  const delivered = delivery(event, energy);
  const rebound = [
    counts.no_rebound ? `Unknown for ${count(counts.no_rebound, "home")}` : `Net ${delivered.title.toLowerCase()} ${kilo(delivered.net_wh)} kWh`,
    counts.rebound_not_found > 0 && `None found for ${count(counts.rebound_not_found, "home")}`,
  ].filter(Boolean).join(". ");
  const preheat = counts.no_preheat ? `Unknown for ${count(counts.no_preheat, "home")}` : "Taken off the net";
  const unreported = progress?.slots.some((slot) => slot.homes)
    ? card("Delivery as seen while it ran", deliveryChart(progress), muted("No report counts yet"))
    : card(null, empty("No report counts yet.", "The homes below show why."));
  return [
    left > 0 && counts.counted > 0 && notice("warn", `These figures leave out ${number(left)} of ${count(counts.homes, "home")}, whose reports are missing, incomplete, held or without a baseline.`),
    counts.implausible > 0 && notice("warn", `The adjustment of ${count(counts.implausible, "home")} is implausible: its factor is outside 0.5 to 2.`),
    warningsOf(total),
    tiles(
      [delivered.title, kilo(delivered.wh), "kWh", delivered.low_wh == null ? "No range" : `90% range ${range(delivered)}`],
      ["Delivered, mean", kilo(total.delivered_w), "kW", ofTarget(total.delivered_w, event)],
      (energy.preheat_wh != null || counts.no_preheat > 0) && ["Pre-heat", kilo(energy.preheat_wh), "kWh", preheat],
      ["Rebound", kilo(energy.rebound_wh), "kWh", counts.counted > 0 && rebound],
      ["Homes counted", number(counts.counted), `of ${number(counts.homes)}`, countBadges(counts)]),
    counts.counted
      ? h("div.split", null, card("Load of the counted homes", fleetChart(total)), h("div", null, poolCard(total), controlCard(total)))
      : unreported,
    lotCard(lot),
  ];
}

function askAgain({ id }) {
  const text = h("p", null, "Homes with no final report measure the event again. That helps after a restore from a backup; a home that is only offline reports by itself.");
  dialog("Ask again?", text, "Ask again", async () => `${count((await post(path`/events/${id}/ask-again`)).homes, "home")} asked again`);
}

function cautions({ total: { event, counts }, receipts: { clash, unheard }, stage }) {
  const nobody = stage !== "cancelled" && !clash && !counts.homes;
  return [
    clash && clashNotice(clash, "This event"),
    unheard > 0 && unheardNotice({ homes: unheard, cancelled: event.cancelled }, "this event"),
    nobody && notice("warn", `No home ${stage === "ended" ? "was" : "is"} asked to act in this event.`),
  ];
}

function draw(found) {
  const { total, stage } = found;
  const { event } = total;
  const actions = stage !== "cancelled" && [
    stage === "ended" && total.counts.missing > 0 && action("Ask again", () => askAgain(event)),
    action(stage === "ended" ? "Set target" : "Change", () => changeEvent(event)),
    stage !== "ended" && action(stage === "running" ? "End early" : "Cancel event", () => cancelEvent(event)),
  ];
  const about = [stateBadge(event), [hours(event), request(event), audienceOf(event), event.release_slots && `Released in steps until ${clock(overAt(event))}`, event.schedule && `Schedule ${event.schedule}`].filter(Boolean).join(" · ")];
  return [
    heading(event.id, { back: [event.start_s > now() ? "/planned" : "/events", "Events"], about, actions }),
    cautions(found),
    { planned, running, ended, cancelled }[stage](total, found),
  ];
}

function drawHomes(filters, [[{ event, counts }, receipts], page]) {
  const over = state(event) === "ended";
  const marks = over ? Object.keys(MARKS) : ["opted_out", "control", "resting"];
  const chips = filters.chips("only", [
    ["", "All", receipts.listed],
    ...marks.filter((name) => counts[name]).map((name) => [name, MARKS[name][0], counts[name], MARKS[name][1]]),
    ["not_received", "Unconfirmed", receipts.unconfirmed, "warn"],
    ...(over ? [["audit_differs", "Audit differs"]] : []),
  ]);
  const mayOptOut = (each) => !each.off && each.role === "participant" && now() < each.end_s;
  const rows = table("The homes in this event", [
    ["Home", (each) => resultLink(each, each.home)],
    hasOwnTimes(event) && ["Time", (each) => `${clock(each.start_s)}–${clock(each.end_s)}`],
    ["Receipt", receipt],
    !event.cancelled && ["Report", outcomeBadges],
    ...(over ? deliveryColumns(delivery(event, {}).title) : []),
    !over && !event.cancelled && ["", (each) => mayOptOut(each) && action("Opt out", () => optOut(each), "small"), "buttons"],
  ], page.items);
  return [over && toolbar(filters.select("order", "Order", orders(event))), chips, page.total ? rows : empty("No home matches."), filters.pager(page)];
}

export function event(filters, id) {
  const loadHomes = () => {
    const { only, order, search } = filters.values;
    return Promise.all([totalAndReceipts(id), get(path`/events/${id}/homes`, { only, order, search, with_cancelled: true, ...filters.paging }), filters.values]);
  };
  return [live(() => load(id), draw), card("Homes", filters.live(loadHomes, (data) => drawHomes(filters, data)), filters.search()), choicesCard(id)];
}
