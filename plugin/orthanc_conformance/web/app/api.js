// This module calls the REST routes of the plugin and of Orthanc. All addresses are relative, so
// the page works behind a proxy that adds a prefix.

class RequestError extends Error {
  constructor(message, status, answer = {}) {
    super(message);
    this.status = status;
    this.answer = answer;
  }
}

/** Build a path from a template and escape each value, as in path`devices/${id}`. */
export function path(parts, ...values) {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Return a query string with the options that have a value. */
export function query(options) {
  const given = Object.entries(options).filter(([, value]) => value);
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export const plugin = client("../");
export const orthanc = client("../../");

function client(root) {
  // The document's own address is not the base: it may contain a user name, which fetch refuses.
  const address = (route) => new URL(root + route, location.origin + location.pathname).href;
  return {
    address,
    get: (route) => call(address(route), "GET"),
    post: (route, body = {}) => call(address(route), "POST", JSON.stringify(body)),
    delete: (route) => call(address(route), "DELETE"),
  };
}

async function call(address, method, body) {
  const response = await fetch(address, { method, body, cache: "no-store" }).catch(() => {
    throw new RequestError("Orthanc does not answer. It may be restarting, or the network may be down.", 0);
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer !== null) return answer;
  throw new RequestError(answer?.Message ?? explain(response), response.status, answer ?? {});
}

function explain({ ok, status }) {
  if (ok || status === 401) return "You may have been signed out. Reload the page to sign in.";
  if (status === 403) return "Your account is not allowed to do this.";
  if (status === 404) return "Orthanc has no such resource. It may have been deleted.";
  return `The server answered with status ${status}.`;
}
