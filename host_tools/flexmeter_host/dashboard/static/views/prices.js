// The prices that an hourly period was closed with.

import { get, path } from "../api.js";
import { count, hours, money } from "../format.js";
import { Filters } from "../live.js";
import { card, download, folded, table } from "../parts.js";

export function pricesCard({ id, currency }) {
  const filters = new Filters();
  const draw = (page) => folded(`Show ${count(page.total, "price")}`, table("Prices", [
    ["Time", hours],
    [`${currency} per kWh`, (each) => money(each.per_kwh), "number"],
  ], page.items), filters.pager(page));
  const load = () => get(path`/settlement/periods/${id}/prices`, filters.paging);
  return card("Prices", filters.live(load, draw, { still: true }), download("Prices, CSV", path`/settlement/periods/${id}/export`, { format: "csv", table: "prices" }));
}
