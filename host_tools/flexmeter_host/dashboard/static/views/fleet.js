// The homes by health, their groups, and the messages that were set aside.

import { get, path, post, withQuery } from "../api.js";
import { h } from "../dom.js";
import { UNKNOWN, ago, count, moment, number, words } from "../format.js";
import { NAME, checkbox, dialog, homesField, input, names } from "../forms.js";
import { PROBLEMS, label, problems } from "../labels.js";
import { live } from "../live.js";
import { action, badge, card, empty, folded, heading, homeLink, link, muted, table, tabs, toolbar } from "../parts.js";

const LATER = "It applies to the events that have not started.";

export function addHomes() {
  const fields = [
    homesField(),
    input("Groups (optional)", "groups", { autocapitalize: "none" }, "Separated by spaces."),
    checkbox("In the control group: measure events without acting", "control"),
  ];
  dialog("Add homes", fields, "Add homes", async ({ homes, groups, control }) => {
    const added = await post("/homes", { homes: names(homes), groups: names(groups), control: Boolean(control) });
    return `${count(added.new, "new home")} added`;
  });
}

function top(filters, about) {
  return [
    heading("Homes", { about, actions: action("Add homes", addHomes, "primary") }),
    tabs(filters.route, ["/homes", "Health"], ["/groups", "Groups"], ["/set-aside", "Set aside"]),
  ];
}

function drawHealth(filters, [summary, page]) {
  if (!summary.homes) return empty("There are no homes yet.", "Add them under the ids that their gateways use.");
  const found = Object.entries(summary.problems).filter(([name, n]) => n || name === filters.values.problem);
  const chips = filters.chips("problem", [
    ["", "All", summary.homes],
    ["any", "With a problem", summary.homes - summary.healthy],
    ...found.map(([name, n]) => [name, label(PROBLEMS, name)[0], n, label(PROBLEMS, name)[1]]),
  ]);
  const meaning = PROBLEMS[filters.values.problem]?.[2];
  const rows = table("Homes, worst first", [
    ["Home", (each) => homeLink(each.home)],
    ["Health", (each) => [problems(each), each.stale_devices.length > 0 && h("small.muted", null, `Silent: ${each.stale_devices.join(", ")}`)], "wide"],
    ["Last heard", (each) => ago(each.seen_s)],
    ["Version", (each) => each.version ?? UNKNOWN],
    ["Coverage, 24 h", (each) => (each.coverage_pct == null ? UNKNOWN : `${each.coverage_pct}%`), "number"],
  ], page.items);
  return [!filters.values.group && chips, meaning && h("p.muted", null, meaning), page.total ? rows : empty("No home matches.", "Change the search or the filter."), filters.pager(page)];
}

export function fleet(filters) {
  const load = () => {
    const { problem, search, group } = filters.values;
    return Promise.all([get("/fleet/summary"), get("/fleet/health", { problem, search, group, ...filters.paging }), filters.values]);
  };
  const choice = (all) => all.length > 0 && filters.select("group", "Group", [["", "All groups"], ...all.map(({ name }) => [name, name])]);
  return [
    top(filters, "Worst first."),
    card(null, [toolbar(filters.search(), live(() => get("/groups"), choice, { still: true })), filters.live(load, (data) => drawHealth(filters, data))]),
  ];
}

function members(title, route, verb, fields = []) {
  dialog(title, [fields, homesField(), h("p.muted", null, LATER)], verb, async (values) => {
    await post(route(values), { homes: names(values.homes) });
    return "Saved";
  });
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

export function setAside(filters) {
  const draw = (page) => (page.total ? [table("Messages set aside", [
    ["Last seen", (message) => moment(message.last_s)],
    ["Home", (message) => message.home || UNKNOWN],
    ["Reason", (message) => badge(words(message.reason), "warn")],
    ["Repeats", (message) => number(message.repeats), "number"],
    ["Detail", (message) => folded(message.detail || "Message", h("pre", null, `${message.topic}\n${message.payload}`)), "wide"],
  ], page.items), filters.pager(page)] : empty("No message has been set aside."));
  return [
    top(filters, "Messages that were malformed, from an unknown home, or about another home."),
    card(null, filters.live(() => get("/fleet/set-aside", filters.paging), draw)),
  ];
}
