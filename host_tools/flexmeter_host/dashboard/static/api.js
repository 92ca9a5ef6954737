// The JSON API, and what the server last said about itself.

export const server = { status: null, caller: null, glossary: null };

export class ApiError extends Error {
  constructor(message, status) {
    // A file's name or a key at the start keeps its letter case.
    super(/^\S+: /.test(message) ? message : message.charAt(0).toUpperCase() + message.slice(1));
    this.status = status;
  }
}

/** A template whose values are escaped: path`/homes/${id}`. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export function withQuery(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `${route}?${new URLSearchParams(given)}` : route;
}

export const address = (route, query) => `/api/v1${withQuery(route, query)}`;

async function request(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    const doubt = options ? " The change may have been made all the same; look before you repeat it." : "";
    throw new ApiError(`the server does not answer.${doubt}`, 0);
  }
  if (response.ok) return response;
  if (response.status === 401 && !url.endsWith("/session")) {
    dispatchEvent(new Event("signedout"));
    throw new ApiError("your session had ended, so this was not done. Try it again.", 401);
  }
  const answer = await response.json().catch(() => null);
  const doubt = options ? "; look whether the change was made before you repeat it" : "; try again in a moment";
  throw new ApiError(answer?.error ?? `the server answered ${response.status}${doubt}`, response.status);
}

const call = async (url, options) => (await request(url, options)).json().catch(() => null);

/** Resolves to the file's name and content. */
export async function fetchFile(url) {
  const response = await request(url);
  return { name: response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1], blob: await response.blob() };
}

const underWay = new Map();

/** Parts of a view that ask for the same thing at once share one request. */
export function get(route, query) {
  const url = address(route, query);
  if (!underWay.has(url)) underWay.set(url, call(url).finally(() => underWay.delete(url)));
  return underWay.get(url);
}

export function send(method, route, body = {}) {
  const headers = { "Content-Type": "application/json", Prefer: "return=representation" };
  return call(address(route), { method, headers, body: JSON.stringify(body) }).finally(() => underWay.clear());
}

export const post = (route, body) => send("POST", route, body);
export const now = () => server.status.now_s;
export const zone = () => server.status.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
