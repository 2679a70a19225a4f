// This module has the elements that all views share, such as headings, tables and buttons.

import { query } from "./api.js";
import { h, replace } from "./dom.js";
import { number } from "./format.js";

export function heading(title, subtitle, ...actions) {
  return h("header", { class: "heading" },
    h("div", {}, h("h1", {}, title), subtitle && h("p", { class: "quiet" }, subtitle)),
    h("div", { class: "actions" }, actions));
}

export function back(text, href) {
  return h("a", { class: "back", href }, text);
}

export function button(text, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, text);
}

export function linkButton(text, href, attributes = {}) {
  return h("a", { class: "button", href, ...attributes }, text);
}

export function badge(text, tone = text) {
  return h("span", { class: `badge ${tone}` }, text);
}

/** Format a rule's text, in which code is written between backticks. */
export function ruleText(text) {
  return text.split("`").map((part, at) => (at % 2 ? h("code", {}, part) : part));
}

export function twoLines(first, second) {
  return h("div", {}, h("div", {}, first), second && h("div", { class: "quiet small" }, second));
}

export function field(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}

export function select(name, options, chosen, attributes = {}) {
  return h("select", { name, ...attributes },
    Object.entries(options).map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

/** Return a list of [name, value] pairs. A pair without a value is left out. */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return h("dl", { class: "facts" },
    given.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

/** Return a table. Each column is [title, row => content, class]. In a narrow window the rows become blocks. */
export function table(columns, rows) {
  const cell = (row) => ([title, content, kind]) =>
    h("td", { class: kind, "data-title": title }, content(row));
  return h("table", {},
    h("thead", {}, h("tr", {}, columns.map(([title, , kind]) => h("th", { scope: "col", class: kind }, title)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, columns.map(cell(row))))));
}

/** Return a row of tabs. Each tab is [text, href, whether it is the current tab]. */
export function tabs(label, list) {
  return h("nav", { class: "tabs", "aria-label": label },
    list.map(([text, href, current]) => h("a", { href, "aria-current": current ? "true" : null }, text)));
}

export function card(...children) {
  return h("section", { class: "card" }, children);
}

export function empty(title, text, ...actions) {
  return h("div", { class: "card empty" }, h("h2", {}, title), h("p", { class: "quiet" }, text), actions);
}

export function notice(...children) {
  return h("p", { class: "notice" }, children);
}

export function problem(message) {
  return h("p", { class: "notice problem", role: "alert" }, message);
}

/** Return a form that writes its fields into the address, so that Back and bookmarks work. */
export function filters(route, submit, ...fields) {
  const onsubmit = (event) => {
    event.preventDefault();
    const hash = route + query(Object.fromEntries(new FormData(event.target)));
    if (location.hash === hash) dispatchEvent(new HashChangeEvent("hashchange"));
    else location.hash = hash;
  };
  return h("form", { class: "filters", role: "search", onsubmit }, fields, h("button", { id: "filter" }, submit));
}

export function pager(route, options, pageSize, shown, total) {
  const offset = Number(options.offset ?? 0);
  const hasMore = offset + pageSize < total;
  const to = (start) => route + query({ ...options, offset: start });
  return (offset > 0 || hasMore) && h("nav", { class: "pager", "aria-label": "Pages" },
    shown > 0 && h("span", { class: "quiet" }, `${number(offset + 1)} to ${number(offset + shown)}`),
    offset > 0 && linkButton("Previous", to(Math.max(0, offset - pageSize))),
    hasMore && linkButton("Next", to(offset + pageSize)));
}

/**
 * Return an element that shows `placeholder`, and then the result of `load` or its error.
 * The element's method `update` calls `load` again.
 */
export function region(load, placeholder = "Loading…") {
  const element = h("div", { class: "region", "aria-busy": "true" }, h("p", { class: "loading" }, placeholder));
  let latest = 0;
  element.update = async () => {
    const current = ++latest;
    const content = await load().catch((error) =>
      h("div", { class: "card empty", role: "alert" },
        h("h2", {}, "This could not be loaded"),
        h("p", { class: "quiet" }, error.message),
        button("Try again", element.update, { id: "try-again" })));
    if (current !== latest) return;
    replace(element, content);
    element.removeAttribute("aria-busy");
  };
  element.update();
  return element;
}

/** Repeat `work` while the browser's tab is visible. Stop when the user leaves the view. */
export function every(seconds, signal, work) {
  if (signal.aborted) return;
  let busy = false;
  const run = async () => {
    if (document.hidden || busy) return;
    busy = true;
    await Promise.resolve(work()).finally(() => (busy = false));
  };
  const timer = setInterval(run, seconds * 1000);
  document.addEventListener("visibilitychange", run, { signal });
  signal.addEventListener("abort", () => clearInterval(timer));
}

export function announce(text) {
  const message = h("span", {}, text);
  replace(document.getElementById("announcement"), message);
  setTimeout(() => message.remove(), 6000);
}
