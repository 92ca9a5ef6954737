// The randomised estimate from rest days, beside the sum of the reports.

import { get, zone } from "../api.js";
import { h } from "../dom.js";
import { count, kilo, number, range } from "../format.js";
import { delivery } from "../labels.js";
import { card, muted, table } from "../parts.js";

export const loadLot = (query) => get("/totals/lot", { ...query, timezone: zone() });

function drawComparison(found) {
  const { events, compared, acted, counted, rested, unmeasured, estimate, reported } = found;
  if (!estimate) return h("p.muted", null, "An estimate needs two measured homes that rested, and two that got the event. Resting homes are asked a quarter of an hour after the end.");
  const rows = [["Against the homes that rested", estimate, acted], ["Sum of the reports", reported, counted]];
  return [
    table("The two estimates", [
      ["From", ([name]) => name],
      [`${delivery(found, {}).title}, kWh`, ([, energy]) => kilo(delivery(found, energy).wh), "number"],
      ["90% range", ([, energy]) => range(delivery(found, energy)), "number"],
      ["Results", ([, , results]) => number(results), "number"],
    ], rows),
    h("p.hint", null, `Over ${compared < events ? `${number(compared)} of ` : ""}${count(events, "event")}, with ${count(rested, "measured rest")}`,
      unmeasured > 0 && ` and ${number(unmeasured)} unmeasured`, "."),
  ];
}

export const lotCard = (comparisons) => comparisons.length > 0 &&
  card("Check by rest days", comparisons.map(drawComparison), muted("Homes rest by lot, so this needs no baseline. Nobody is paid on it"));
