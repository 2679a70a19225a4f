// This module shows a finding, with the values that its repair changed.

import { h } from "./dom.js";
import { count } from "./format.js";
import { badge, card, table } from "./parts.js";

/** Return an element with an attribute's path, in which the line may break after each dot. */
export function attributePath(text) {
  return h("code", { class: "path" }, text.split(/(?<=\.)/).map((step) => [step, h("wbr", {})]));
}

export function ruleCard({ Severity, Rule, Fixed }, detail, ...bodies) {
  return card(
    h("header", {},
      badge(Severity), h("h2", {}, Rule), Fixed && badge("repaired", "good"),
      h("span", { class: "quiet end" }, detail)),
    bodies);
}

export function findingCard(finding) {
  return ruleCard(finding, finding.Count > 1 && count(finding.Count, "place"), findingBody(finding));
}

export function findingBody(finding, ...more) {
  return h("div", { class: "body stack" },
    h("p", {}, finding.Message),
    finding.Changes.length ? changes(finding.Changes) : finding.Path && attributePath(finding.Path),
    more);
}

function changes(list) {
  const value = (tag, text) =>
    text ? h(tag, {}, text) : h("em", { class: "quiet" }, text === "" ? "empty" : "absent");
  return h("div", { class: "changes" }, table([
    ["Attribute", (change) => attributePath(change.Path)],
    ["Before", (change) => value("del", change.Before), "value"],
    ["After", (change) => value("ins", change.After), "value"],
  ], list));
}
