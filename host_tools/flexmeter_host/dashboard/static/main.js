// Signs in, picks the view that the address names, and keeps it fresh.

import { address, get, post, send, server, zone } from "./api.js";
import { closeDialogs, resumeDialogs, suspendDialogs } from "./dialogs.js";
import { h, put } from "./dom.js";
import { moment } from "./format.js";
import { form, input } from "./forms.js";
import { Filters, refresh } from "./live.js";
import { dismissToast, toast } from "./messages.js";
import { card, empty, heading, link, muted, notice } from "./parts.js";
import { event } from "./views/event.js";
import { pastEvents, upcomingEvents } from "./views/events.js";
import { fleet, groups, setAside } from "./views/fleet.js";
import { forecast } from "./views/forecast.js";
import { grid } from "./views/grid.js";
import { held } from "./views/held.js";
import { home } from "./views/home.js";
import { meters } from "./views/meters.js";
import { overview } from "./views/overview.js";
import { result } from "./views/result.js";
import { schedules } from "./views/schedules.js";
import { newPeriod } from "./views/new-period.js";
import { period, periods, statement } from "./views/settlement.js";
import { target } from "./views/target.js";
import { totals } from "./views/totals.js";

const REFRESH_MS = 10_000;
// Each is [route, section, view]. A view gets its filters, and then what each * stands for.
const ROUTES = [
  ["/", "/", overview],
  ["/homes", "/homes", fleet],
  ["/groups", "/homes", groups],
  ["/meters", "/homes", meters],
  ["/set-aside", "/homes", setAside],
  ["/homes/*", "/homes", home],
  ["/homes/*/events/*", "/homes", result],
  ["/events", "/events", pastEvents],
  ["/planned", "/events", upcomingEvents],
  ["/grid", "/events", grid],
  ["/events/*", "/events", event],
  ["/target", "/events", target],
  ["/schedules", "/schedules", schedules],
  ["/forecast", "/forecast", forecast],
  ["/totals", "/totals", totals],
  ["/settlement", "/settlement", periods],
  ["/held", "/settlement", held],
  ["/settlement/new", "/settlement", newPeriod],
  ["/settlement/*", "/settlement", period],
  ["/settlement/*/*", "/settlement", statement],
];

const [main, nav, banner, account, footer] = ["main", ".top nav", "#banner", "#account", "footer"].map((each) => document.querySelector(each));

// The view that was open when a session ended, with all that was typed into it.
let interrupted = null;

function show() {
  if (!server.caller || !server.glossary) return;
  const [route, query] = (location.hash.slice(1) || "/").split("?");
  const matchOf = (pattern) => route.match(`^${pattern.replaceAll("*", "([A-Za-z0-9][A-Za-z0-9._-]*)")}$`);
  const [pattern, section, view] = ROUTES.find(([each]) => matchOf(each)) ?? [];
  for (const each of nav.children) each.ariaCurrent = each.hash === `#${section}` ? "page" : null;
  nav.querySelector("[aria-current]")?.scrollIntoView({ inline: "center", block: "nearest" });
  if (view) put(main, view(new Filters(route, new URLSearchParams(query)), ...matchOf(pattern).slice(1)));
  else put(main, heading("No such page"), card(null, empty("This address leads nowhere.", null, link("/", "Go to the overview"))));
}

function announce(tone, text = "") {
  banner.className = tone;
  if (banner.textContent !== text) banner.textContent = text;
}

async function readStatus() {
  const status = (server.status = await get("/status"));
  if (status.simulated) announce("info", `A simulated pilot, stopped at ${moment(status.now_s)}. You can change anything; no home will hear of it.`);
  else if (status.broker_connected === false) announce("bad", "The server has lost its broker. Events and changes do not reach homes, and reports wait, until it is back.");
  else announce("");
}

async function tick() {
  if (server.caller && server.status && !document.hidden) {
    try {
      await readStatus();
      if (!document.querySelector("dialog")) await refresh("main .live:not([data-still], [aria-busy])");
    } catch (error) {
      if (error.status !== 401) announce("bad", `The server does not answer. What you see is from ${moment(server.status.now_s)}.`);
    }
  }
  setTimeout(tick, REFRESH_MS);
}

function endSession() {
  interrupted = { name: server.caller.name, hash: location.hash, title: document.title, content: [...main.childNodes] };
  suspendDialogs();
  showSignIn();
}

/** Only whoever typed it gets it back. */
function resume() {
  const { name, hash, title, content } = interrupted ?? {};
  const same = name === server.caller.name && hash === location.hash;
  interrupted = null;
  if (same) {
    document.title = title;
    put(main, content);
  } else show();
  resumeDialogs({ discard: !same });
  if (same) refresh();
}

function showSignIn() {
  server.caller = null;
  nav.hidden = true;
  [account, footer].forEach((part) => put(part));
  dismissToast();
  announce("");
  const fields = [
    input("Name", "name", { required: true, value: interrupted?.name, autocomplete: "username", autocapitalize: "none" }),
    input("Password", "password", { type: "password", required: true, autocomplete: "current-password" }),
  ];
  const ended = interrupted && notice("warn", "Your session has ended. Sign in again to go on: what you have typed is kept.");
  const signIn = (values) => post("/session", values).then(start);
  put(main, h("div.sign-in", null, heading("Sign in"), ended, card(null, form(fields, h("button.primary", null, "Sign in"), signIn))));
  main.querySelector(interrupted ? "[name=password]" : "input").focus();
}

async function start() {
  try {
    server.caller = (await get("/session")).caller;
    if (!server.caller) return showSignIn();
    [server.glossary] = await Promise.all([get("/glossary"), readStatus()]);
  } catch (error) {
    return put(main, card(null, empty(error.message, null, h("button", { onclick: start }, "Try again"))));
  }
  const { name, read_only } = server.caller;
  const signOut = () => send("DELETE", "/session").then(showSignIn, (error) => toast(error.message, "bad"));
  put(account, name && [muted(name, read_only && " (read only)"), h("button.small", { onclick: signOut }, "Sign out")]);
  const whose = server.status.timezone ? "" : ", this browser's zone";
  put(footer, `flexmeter ${server.status.version} · Times are in ${zone()}${whose} · `, h("a", { href: address("/openapi.json") }, "API"));
  nav.hidden = false;
  resume();
}

addEventListener("hashchange", () => {
  closeDialogs();
  show();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("signedout", () => server.caller && endSession());
document.querySelector("#skip").addEventListener("click", () => main.focus());
start();
setTimeout(tick, REFRESH_MS);
