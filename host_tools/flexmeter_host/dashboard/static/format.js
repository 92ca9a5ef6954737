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
export const hours = (event) => `${moment(event.start_s)}–${clock(event.end_s)}`;

export function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)} min`;
  return seconds < 2 * DAY_S ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / DAY_S)} days`;
}

export function ago(time_s) {
  if (time_s == null) return "never";
  return now() - time_s < 60 ? "just now" : `${duration(now() - time_s)} ago`;
}
