// What works on this Orthanc, and the policy in force.

import { plugin } from "./api.js";
import { h, replace } from "./dom.js";
import { count } from "./format.js";
import { badge, card, facts, heading, notice, problem, region, table } from "./parts.js";

export function status() {
  return [heading("Status", "What works on this Orthanc, and the policy in force."), region(async () => {
    const { Versions, Policy, Features, Records } = await plugin.get("status");
    const selectors = (list) => list.join(", ") || "nothing";
    return [
      !Records.Available && problem(`The plugin's records are unavailable: ${Records.Reason}`),
      card(h("header", {}, h("h2", {}, "Features")), table([
        ["Feature", ([name]) => name, "fixed"],
        ["State", ([, feature]) => state(feature), "severity"],
        ["Reason", ([, feature]) => feature.Reason],
      ], Object.entries(Features))),
      card(h("header", {}, h("h2", {}, "Policy")), facts([
        ["Coerce", selectors(Policy.Coerce)],
        ["Reject", selectors(Policy.Reject)],
        ["Ignore", selectors(Policy.Ignore)],
        ["Overrides", String(Policy.Overrides.length)],
      ])),
      card(h("header", {}, h("h2", {}, "Installation")), facts([...Object.entries(Versions), ["Records", Records.Location]])),
    ];
  })];
}

export async function warnOfInactive(place) {
  // If this fails, so does the view, which says why.
  const { Features = {} } = await plugin.get("status").catch(() => ({}));
  const names = Object.keys(Features).filter((name) => Features[name].Enabled && !Features[name].Active);
  replace(place, names.length > 0 && notice(
    `${count(names.length, "feature is", "features are")} inactive: ${names.join(", ")}. `,
    h("a", { href: "#/status" }, "See why")));
}

function state({ Enabled, Active }) {
  if (Active) return badge("active", "good");
  return Enabled ? badge("inactive", "warning") : badge("off", "note");
}
