// Numbers and times as people read them. Times are in the programme's zone, not the browser's.

import { now, zone } from "./api.js";

export const SLOT_S = 900;
export const DAY_S = 86400;
export const UNKNOWN = "–";

const formats = new Map();

function cached(Kind, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Kind("en-GB", options));
  return formats.get(key);
}

export function number(value, decimals = 0) {
  if (value == null) return UNKNOWN;
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return cached(Intl.NumberFormat, options).format(value).replace(/^-(?=[0.]+$)/, "").replace("-", "−");
}

/** W as kW, or Wh as kWh. */
export function kilo(value) {
  if (value == null) return UNKNOWN;
  return number(value / 1000, Math.abs(value) >= 1e6 ? 0 : Math.abs(value) >= 1e5 ? 1 : 2);
}

/** Money stays text from the server to the screen, so that it stays exact. */
export const money = (text) => text.replace(/\d+/, (whole) => number(BigInt(whole))).replace("-", "−");

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const range = ({ low_wh, high_wh }) => (low_wh == null || high_wh == null ? UNKNOWN : `${kilo(low_wh)} to ${kilo(high_wh)}`);
export const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");

function parts(time_s, options, timeZone = zone()) {
  const found = cached(Intl.DateTimeFormat, { ...options, timeZone }).formatToParts(time_s * 1000);
  return Object.fromEntries(found.map((part) => [part.type, part.value]));
}

/** As a datetime-local field holds it. */
export function localStamp(time_s) {
  const two = "2-digit";
  const at = parts(time_s, { year: "numeric", month: two, day: two, hour: two, minute: two, hourCycle: "h23" });
  return `${at.year}-${at.month}-${at.day}T${at.hour}:${at.minute}`;
}

export const localDay = (time_s) => localStamp(time_s).slice(0, 10);
export const clock = (time_s) => localStamp(time_s).slice(11);
export const noonOf = (isoDay) => Date.parse(`${isoDay}T12:00Z`) / 1000;
export const addDays = (isoDay, days) => new Date((noonOf(isoDay) + days * DAY_S) * 1000).toISOString().slice(0, 10);
export const weekday = (isoDay) => (new Date(noonOf(isoDay) * 1000).getUTCDay() + 6) % 7;

export function dayName(isoDay, withYear = isoDay.slice(0, 4) !== localDay(now()).slice(0, 4)) {
  const at = parts(noonOf(isoDay), { weekday: "short", day: "numeric", month: "short", year: "numeric" }, "UTC");
  return `${at.weekday} ${at.day} ${at.month}${withYear ? ` ${at.year}` : ""}`;
}

/** The first quarter of an hour of a local day. */
export function dayStart(isoDay) {
  let time_s = noonOf(isoDay) - 27 * 3600;
  while (localDay(time_s) < isoDay) time_s += SLOT_S;
  return time_s;
}

export const moment = (time_s) => `${dayName(localDay(time_s))}, ${clock(time_s)}`;

/** The clock at `time_s`, marked where that is not on the day of `since_s`. */
export function clockAfter(since_s, time_s) {
  const days = (noonOf(localDay(time_s)) - noonOf(localDay(since_s))) / DAY_S;
  return days === 0 ? clock(time_s) : days === 1 ? `${clock(time_s)} next day` : moment(time_s);
}

export const hours = (event) => `${moment(event.start_s)}–${clockAfter(event.start_s, event.end_s)}`;

/** The days of a span that ends today, as its first and its last. */
export const lastDays = (days) => [addDays(localDay(now()), 1 - days), localDay(now())];

/** The API's `from_s` and `until_s` for whole local days. Either may be left open. */
export const spanOf = ([first, last]) => ({ from_s: first ? Math.max(0, dayStart(first)) : null, until_s: last ? dayStart(addDays(last, 1)) : null });

/** The instants that a local stamp can mean: none in the hour that the clock skips, two in the one that it repeats. */
export function instantsOf(stamp) {
  const wall_s = Date.parse(`${stamp}Z`) / 1000;
  const offsetAt = (time_s) => Date.parse(`${localStamp(time_s)}Z`) / 1000 - time_s;
  if (!(wall_s > 0)) return [];
  const offsets = new Set([offsetAt(wall_s - DAY_S), offsetAt(wall_s + DAY_S)]);
  return [...offsets].map((offset) => wall_s - offset).filter((time_s) => localStamp(time_s) === stamp);
}

/** In its two largest units, as in "2 h 30 min". */
export function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  const minutes = Math.round(seconds / 60);
  const twoUnits = (large, small, unit) => (small ? `${large} ${small} ${unit}` : large);
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 48 * 60) return twoUnits(`${Math.floor(minutes / 60)} h`, minutes % 60, "min");
  const whole = Math.round(minutes / 60);
  return twoUnits(`${Math.floor(whole / 24)} days`, whole % 24, "h");
}

export function ago(time_s) {
  if (time_s == null) return "never";
  return now() - time_s < 60 ? "just now" : `${duration(now() - time_s)} ago`;
}
