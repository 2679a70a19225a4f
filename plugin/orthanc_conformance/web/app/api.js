// This module calls the REST routes of the plugin and of Orthanc. All addresses are relative, so
// the page works behind a proxy that adds a prefix.

import { h } from "./dom.js";
import { hasToken } from "./token.js";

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

function send(address, method, body) {
  return fetch(address, { method, body, cache: "no-store" }).catch(() => {
    throw new RequestError("Orthanc does not answer. It may be restarting, or the network may be down.", 0);
  });
}

async function call(address, method, body) {
  return read(await send(address, method, body));
}

/** Return the JSON of a successful response, or throw an error that says what went wrong. */
async function read(response) {
  const answer = await response.json().catch(() => null);
  if (response.ok && answer !== null) return answer;
  throw new RequestError(answer?.Message ?? explain(response), response.status, answer ?? {});
}

// A link cannot send the token as a header, so the page fetches the file and then saves it.
document.addEventListener("click", async (event) => {
  const link = event.target.closest("a[download]");
  if (link?.protocol !== location.protocol || !hasToken()) return;
  event.preventDefault();
  try {
    const response = await send(link.href, "GET");
    if (!response.ok) await read(response);
    const [, name = ""] = response.headers.get("Content-Disposition")?.match(/filename="(.*?)"/) ?? [];
    const href = URL.createObjectURL(await response.blob());
    h("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    // That module imports this one.
    (await import("./parts.js")).announce(`The download failed. ${error.message}`);
  }
});

function explain({ ok, status }) {
  if (ok || status === 401) return "You may have been signed out. Reload the page to sign in.";
  if (status === 403) return "Your account is not allowed to do this, or you have been signed out.";
  if (status === 404) return "Orthanc has no such resource. It may have been deleted.";
  return `The server answered with status ${status}.`;
}
