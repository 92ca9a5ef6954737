// Events that will not go as their line in a list suggests.

import { get, path, withQuery } from "../api.js";
import { count, hours } from "../format.js";
import { live } from "../live.js";
import { eventLink, folded, link, notice } from "../parts.js";
import { gridNotices } from "./grid.js";

const SHOWN = 3;
const listed = (ids) => ids.map((id, index) => [index > 0 && ", ", eventLink(id)]);

export function clashNotice(clash, name = clash.is_created ? eventLink(clash.event) : `Schedule ${clash.schedule}`) {
  return notice("warn", name, ` ${clash.is_created ? "leaves" : "will leave"} out ${count(clash.homes, "home")} on ${hours(clash)}, since it overlaps `, listed(clash.others),
    ". Change or cancel one of them, and the homes are back.");
}

export function unheardNotice({ event, homes, cancelled }, name = link(withQuery(path`/events/${event}`, { only: "not_received" }), event)) {
  const news = cancelled ? [" that ", name, " is cancelled"] : [" an opt-out or another change in ", name];
  return notice("warn", `${count(homes, "home")} ${homes === 1 ? "has" : "have"} not confirmed`, news,
    ". Until a gateway answers, its heat pump may still follow the event as it was. If it stays silent, call the household.");
}

const crowdedNotice = ({ schedule, text }) => notice("warn", link("/schedules", `Schedule ${schedule}`), ` ${text}.`);

export function warnings() {
  const draw = ([{ unheard, clashes, crowded }, vtn]) => {
    const all = [...unheard.map((each) => unheardNotice(each)), ...gridNotices(vtn), ...clashes.map((each) => clashNotice(each)), ...crowded.map(crowdedNotice)];
    return [all.slice(0, SHOWN), all.length > SHOWN && folded(`${all.length - SHOWN} more`, all.slice(SHOWN))];
  };
  const part = live(() => Promise.all([get("/warnings"), get("/openadr")]), draw);
  part.classList.add("warnings");
  return part;
}
