// The JSON API, and what the server last said about itself.

export const server = { status: null, caller: null };

export class ApiError extends Error {
  constructor(message, status) {
    super(message.charAt(0).toUpperCase() + message.slice(1));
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

async function call(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    const doubt = options ? " The change may have been made all the same; look before you repeat it." : "";
    throw new ApiError(`the server does not answer.${doubt}`, 0);
  }
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  if (response.status === 401 && !url.endsWith("/session")) dispatchEvent(new Event("signedout"));
  throw new ApiError(answer?.error ?? `the server answered ${response.status}`, response.status);
}

const underWay = new Map();

/** Parts of a view that ask for the same thing at once share one request. */
export function get(route, query) {
  const url = address(route, query);
  if (!underWay.has(url)) underWay.set(url, call(url).finally(() => underWay.delete(url)));
  return underWay.get(url);
}

export function send(method, route, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return call(address(route), { method, headers, body: JSON.stringify(body) }).finally(() => underWay.clear());
}

export const post = (route, body) => send("POST", route, body);
export const now = () => server.status.now_s;
export const zone = () => server.status.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
