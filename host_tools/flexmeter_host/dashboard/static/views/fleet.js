// The homes by health, their groups, and the messages that were set aside.

import { get, path, post, server, withQuery } from "../api.js";
import { h } from "../dom.js";
import { UNKNOWN, ago, count, moment, number } from "../format.js";
import { NAME, checkbox, dialog, homesField, input, names } from "../forms.js";
import { explained, problemTitle, problemTone, problems } from "../labels.js";
import { live } from "../live.js";
import { action, badge, badges, card, empty, folded, heading, homeLink, link, muted, table, tabs, toolbar } from "../parts.js";

const LATER = "It applies to the events that have not started.";

/** The server says what has changed. What costs a household its pay, or did not happen, stays on the screen. */
export function changed({ summary, to_control = [], unchanged = [] }) {
  return { text: summary, tone: to_control.length || unchanged.length ? "warn" : null };
}

export function addHomes() {
  const fields = [
    homesField(),
    input("Groups (optional)", "groups", { autocapitalize: "none" }, "Separated by spaces."),
    checkbox("In the control group: measure events without acting", "control"),
    h("p.hint", null, "A home that is there already joins these groups too, and a retired one comes back."),
  ];
  dialog("Add homes", fields, "Add homes", async ({ homes, groups, control }) => {
    const added = await post("/homes", { homes: names(homes), groups: names(groups), control: Boolean(control) });
    return added.summary ? changed(added) : `${count(added.new, "new home")} added`;
  });
}

export function top(filters, about) {
  return [
    heading("Homes", { about, actions: action("Add homes", addHomes, "primary") }),
    tabs(filters.route, ["/homes", "Health"], ["/groups", "Groups"], ["/meters", "Meter files"], ["/set-aside", "Set aside"]),
  ];
}

function drawHealth(filters, [summary, retired, page]) {
  const { problem, search, group } = filters.values;
  if (!summary.homes && !retired.total && !search && !group) return empty("There are no homes yet.", "Add them under the ids that their gateways use.");
  const found = Object.entries(summary.problems).filter(([name, n]) => n || name === problem);
  const chips = filters.chips("problem", [
    ["", "All", search ? summary.homes + retired.total : summary.homes],
    ["any", "With a problem", summary.homes - summary.healthy],
    ...found.map(([name, n]) => [name, problemTitle(name), n, problemTone(name)]),
    ...(retired.total ? [["retired", "Retired", retired.total]] : []),
  ]);
  const advice = server.glossary.problems[problem];
  const cause = (each) => !each.retired && Object.values(each.causes).flat().slice(0, 2).map((text) => h("small.muted", null, text));
  const rows = table("Homes, worst first", [
    ["Home", (each) => homeLink(each.home)],
    ["Health", (each) => [problems(each), cause(each)], "wide"],
    ["Pump control", (each) => (each.version == null ? UNKNOWN : steering(each.control))],
    ["Last heard", (each) => (each.source === "meter" ? readUntil(each) : ago(each.seen_s))],
    ["Version", (each) => each.version ?? UNKNOWN],
    ["Coverage, 24 h", coverage, "number"],
  ], page.items);
  return [chips, advice && h("p.muted", null, `${advice.meaning} ${advice.cure}`), page.total ? rows : empty("No home matches.", "Change the search or the filter."), filters.pager(page)];
}

const GAVE_WAY = { other_controller: "Another controller has the pump", other_device: "Another device at the pump's address" };

/** How a home's gateway steers its pump, if it does. */
export function steering({ is_on, fail_safe, followed, gave_way }) {
  if (!is_on) return "Off";
  return badges(
    fail_safe ? badge("Fails safe", "good") : badge("Does not fail safe"),
    followed === false && badge("Power did not follow", "warn"),
    gave_way && badge(GAVE_WAY[gave_way], "warn"));
}

export const readUntil = ({ read_until_s }) => (read_until_s == null ? "No readings" : `Readings until ${moment(read_until_s)}`);

export const coverage = ({ coverage_pct, is_new }) => (coverage_pct == null ? UNKNOWN : [`${coverage_pct}%`, is_new && h("small.muted", null, "In its first day")]);

export function fleet(filters) {
  const load = () => {
    const { problem, search, group } = filters.values;
    // A search finds a retired home too.
    const which = problem === "retired" ? { retired: "only" } : { problem, retired: search && !problem ? "with" : null };
    const health = (query) => get("/fleet/health", { search, group, ...query });
    return Promise.all([get("/fleet/summary", { search, group }), health({ retired: "only", limit: 0 }), health({ ...which, ...filters.paging }), filters.values]);
  };
  const choice = (all) => (all.length > 0 || Boolean(filters.values.group)) && filters.select("group", "Group", [["", "All groups"], ...all.map(({ name }) => [name, name])]);
  return [
    top(filters, "Worst first."),
    card(null, [toolbar(filters.search(), live(() => get("/groups"), choice, { still: true })), filters.live(load, (data) => drawHealth(filters, data))]),
  ];
}

function members(title, route, verb, fields = []) {
  const submit = (values) => post(route(values), { homes: names(values.homes) }).then(changed);
  dialog(title, [fields, homesField(), h("p.muted", null, LATER)], verb, submit);
}

const changeButtons = (name, route) => [
  action("Add", () => members(`Add homes to ${name}`, () => `${route}/add`, "Add"), "small"),
  action("Remove", () => members(`Remove homes from ${name}`, () => `${route}/remove`, "Remove"), "small"),
];

export function groups(filters) {
  const create = () => members("New group", ({ name }) => path`/groups/${name}/add`, "Create group", input("Name", "name", NAME));
  const drawGroups = (all) => (all.length ? table("Groups", [
    ["Group", ({ name }) => link(withQuery("/homes", { group: name }), name)],
    ["Homes", (group) => number(group.homes), "number"],
    ["Of them control", (group) => number(group.controls), "number"],
    ["", ({ name }) => changeButtons(name, path`/groups/${name}`), "buttons"],
  ], all) : empty("There are no groups.", "A group lets you send an event to some of the homes."));
  const drawControl = (page) => [
    h("p.muted", null, "These homes measure every event without acting, and are never paid. What they seem to deliver is the baseline's error."),
    page.total ? h("ul.names", null, page.items.map((each) => h("li", null, homeLink(each.id), each.retired && muted(" (retired)")))) : empty("The control group is empty."),
    filters.pager(page),
  ];
  return [
    top(filters, "Who gets which events."),
    card("Groups", live(() => get("/groups"), drawGroups), action("New group", create)),
    card("Control group", filters.live(() => get("/homes", { control: true, ...filters.paging }), drawControl), h("div.actions", null, changeButtons("the control group", "/control-group"))),
  ];
}

function addUnknown(home) {
  const submit = () => post("/homes", { homes: [home] }).then((added) => (added.summary ? changed(added) : `${home} is added`));
  dialog(`Add ${home}?`, h("p", null, "It gets the events for all homes that have not started."), "Add home", submit);
}

export function setAside(filters) {
  const draw = (page) => (page.total ? [table("Messages set aside", [
    ["Last seen", (message) => moment(message.last_s)],
    ["Home", (message) => message.home || UNKNOWN],
    ["Reason", (message) => [badge(explained("set_aside", message.reason), "warn"), h("small.muted", null, server.glossary.set_aside_cures[message.reason])], "wide"],
    ["Repeats", (message) => number(message.repeats), "number"],
    ["Detail", (message) => folded("Message", h("p.muted", null, message.detail), h("pre", null, `${message.topic}\n${message.payload}`)), "wide"],
    ["", (message) => message.reason === "unknown_home" && action("Add this home", () => addUnknown(message.home), "small"), "buttons"],
  ], page.items), filters.pager(page)] : empty("No message has been set aside."));
  return [
    top(filters, "Messages that were malformed, from an unknown home, or about another home."),
    card(null, filters.live(() => get("/fleet/set-aside", filters.paging), draw)),
  ];
}
