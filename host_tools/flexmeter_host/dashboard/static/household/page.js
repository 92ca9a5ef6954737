// The household's page. Its address is /my#KEY, or /my#KEY/events/ID or /my#KEY/statements/ID.
// Every word comes from the server: the page's own on <body>, and the rest with each answer.

import { h, put, redraw } from "../dom.js";
import { section } from "../sections.js";

const REFRESH_MS = 10_000;
const MORE_RESULTS = 30;
const words = document.body.dataset;
const [main, banner, toast] = ["main", "#banner", "#toast"].map((each) => document.querySelector(each));

const key = () => location.hash.slice(1).split("/")[0].replace(/[^\w-]/g, "");
const route = () => location.hash.match(/\/(events|statements)\/[\w-]+$/)?.[0];
let results = 10;
let shown = null;
let turn = 0;

/** Rejects with a sentence for the household, and the status if the server gave one. */
async function ask(path, method = "GET") {
  const query = new URLSearchParams({ lang: document.documentElement.lang, zone: Intl.DateTimeFormat().resolvedOptions().timeZone, results });
  const headers = { Authorization: `Household ${key()}`, "Content-Type": "application/json" };
  const response = await fetch(`/my/api${path}?${query}`, { method, headers, credentials: "omit", signal: AbortSignal.timeout?.(20_000) }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  const isOurs = [404, 409, 410, 429].includes(response?.status) && answer?.error;
  throw { message: isOurs ? answer.error : method === "GET" ? words.offline : words.not_sent, status: response?.status };
}

function say(text) {
  put(toast, text);
  setTimeout(() => toast.textContent === text && put(toast), 8000);
}

function askToSitOut({ title, sit_out, path }) {
  const problem = h("div", { role: "alert" });
  const send = async () => {
    yes.disabled = true;
    try {
      const { notes } = await ask(`${path}/opt-out`, "POST");
      dialog.close();
      say(notes.at(-1).text);
    } catch (error) {
      put(problem, h("p.notice.bad", null, error.message));
      if (!dialog.open) say(error.message);
    }
    yes.disabled = false;
    load();
  };
  const yes = h("button.primary", { type: "button", onclick: send }, words.sit_out_yes);
  const no = h("button", { type: "button", onclick: () => dialog.close() }, words.go_back);
  const dialog = h("dialog", { "aria-labelledby": "question", onclose: () => dialog.remove() },
    h("h2", { id: "question" }, words.sit_out_question), h("p", null, h("b", null, title)), h("p", null, sit_out), problem, h("div.actions", null, no, yes));
  document.body.append(dialog);
  dialog.showModal();
}

const note = ({ tone, text }) => h(tone === "plain" ? "p" : `p.notice.${tone}`, null, text);

function cards(list, none) {
  const card = (each) => h("li.card", null,
    h("h3", null, each.opens ? h("a", { href: `#${key()}${each.path}` }, each.title) : each.title),
    each.notes.map(note),
    each.sit_out && h("button", { type: "button", "aria-label": `${words.sit_out}: ${each.title}`, onclick: () => askToSitOut(each) }, words.sit_out));
  return list.length ? h("ul.cards", null, list.map(card)) : h("p.card.muted", null, none);
}

function calendar(path) {
  const address = location.origin + path;
  return h("div.card", null,
    h("p", null, words.calendar_about),
    h("p", null, h("a.button", { href: address.replace(/^https?/, "webcal") }, words.calendar_add)),
    h("label", null, words.calendar_address, h("input", { readonly: true, value: address, onfocus: ({ target }) => target.select() })));
}

function overview(found) {
  const older = () => {
    results += MORE_RESULTS;
    load();
  };
  return [
    h("h1", null, words.title), h("p.muted", null, found.about),
    h("h2", null, words.coming), cards(found.coming, words.no_coming),
    h("h2", null, words.results), cards(found.results, words.no_results),
    found.older && h("p", null, h("button", { type: "button", onclick: older }, found.older)),
    h("h2", null, words.statements), cards(found.statements, words.no_statements),
    h("h2", null, words.calendar), calendar(found.calendar),
  ];
}

const back = () => h("p.back", null, h("a", { href: `#${key()}` }, `← ${words.back}`));

function page({ title, notes, sections, cards: list }) {
  return [back(), h("h1", null, title), notes.map(note), sections.map((each) => section(each, words.more_rows)), list.length > 0 && [h("h2", null, words.lines), cards(list)]];
}

async function load() {
  const mine = ++turn;
  const path = route();
  let found;
  try {
    found = await ask(path ?? "/overview");
  } catch (error) {
    if (mine !== turn) return;
    const isFinal = [404, 410].includes(error.status);
    if (shown && !isFinal) return void (banner.textContent ||= `${error.message} ${words.stale}`);
    found = { error };
  }
  if (mine !== turn) return;
  put(banner);
  const state = JSON.stringify(found);
  if (state === shown) return;
  shown = state;
  if (found.error) redraw(main, [path && found.error.status !== 410 && back(), h("h1", null, words.title), h("p.notice.bad", { role: "alert" }, found.error.message)]);
  else redraw(main, path ? page(found) : overview(found));
  document.title = main.querySelector("h1").textContent;
}

function show() {
  for (const each of document.querySelectorAll("nav a")) each.hash = location.hash;
  document.querySelector("dialog")?.close();
  shown = null;
  put(main, h("p.loading", null, words.loading));
  return load();
}

addEventListener("hashchange", async () => {
  await show();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
document.addEventListener("visibilitychange", () => document.hidden || load());
// A dead link is not asked for again, and an explanation is costly and seldom changes.
const isWorthAsking = () => !document.hidden && !shown?.includes('"status":410') && (!route() || shown?.startsWith('{"error"'));
setInterval(() => isWorthAsking() && load(), REFRESH_MS);
show();
