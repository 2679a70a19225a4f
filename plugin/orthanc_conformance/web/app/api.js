// Calls to the plugin and to Orthanc. Addresses are relative, so a proxy may add a prefix.

class Refusal extends Error {
  constructor(message, status, answer = {}) {
    super(message);
    this.status = status;
    this.answer = answer;
  }
}

/** A tag for paths: path`devices/${id}` keeps the id within its own segment. */
export function path(parts, ...values) {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** The query string of the options that have a value. */
export function query(options) {
  const given = Object.entries(options).filter(([, value]) => value);
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export const plugin = client("../");
export const orthanc = client("../../");

function client(root) {
  // Not the document's own address: fetch refuses one that holds a user name.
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
    throw new Refusal("Orthanc does not answer. It may be restarting, or out of reach.", 0);
  });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer !== null) return answer;
  throw new Refusal(answer?.Message ?? explain(response), response.status, answer ?? {});
}

function explain({ ok, status }) {
  if (ok || status === 401) return "You may have been signed out. Reload the page to sign in.";
  if (status === 403) return "Your account is not allowed to do this.";
  if (status === 404) return "Orthanc has no such resource. It may have been deleted.";
  return `The server answered with status ${status}.`;
}
