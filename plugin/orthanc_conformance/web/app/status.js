// This module is the Status view. It shows which features work on this Orthanc, and the policy.

import { may, user } from "./access.js";
import { plugin } from "./api.js";
import { h, replace } from "./dom.js";
import { count } from "./format.js";
import { badge, card, facts, heading, notice, problem, region, table } from "./parts.js";

// The keys are public and never change, so the page keeps a readable name for each key.
const FEATURES = {
  Inspection: "Checking incoming objects",
  Labels: "Labels on studies",
  StowRefusal: "Refusing DICOMweb uploads",
  QuarantineRelease: "Release from quarantine",
  ReusedUids: "Guard against reused UIDs",
  HttpFilter: "Filter on HTTP requests",
  Commitment: "Storage Commitment",
  Worklist: "Modality Worklist",
  Hl7: "Orders from the RIS (HL7)",
  Mpps: "Performed steps (MPPS)",
  DoseCheck: "Dose check",
  Audit: "Audit of the archive",
};

const ROLES = {
  Quarantine: "release, delete and download from quarantine",
  HotLab: "enter injections",
  Journal: "read the messages from and to the RIS, and apply or send them again",
  Faults: "accept faults",
};

function featureName(key) {
  return FEATURES[key] ?? key.replace(/(?<=[a-z\d])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
}

export function status() {
  return [heading("Status", "This view shows which features work on this Orthanc, and the current policy."), region(async () => {
    const { Versions, Policy, Features, Records } = await plugin.get("status");
    const roles = Object.keys(ROLES).filter(may).map((role) => ROLES[role]);
    const selectors = (list) => list.join(", ") || "nothing";
    return [
      !Records.Available && problem(`The plugin's records are unavailable: ${Records.Reason}`),
      card(h("header", {}, h("h2", {}, "Features")), table([
        ["Feature", ([name]) => featureName(name), "unbroken"],
        ["State", ([, feature]) => state(feature), "severity"],
        ["Details", ([, feature]) => feature.Reason],
      ], Object.entries(Features))),
      card(h("header", {}, h("h2", {}, "Policy")), facts([
        ["Repaired", selectors(Policy.Coerce)],
        ["Refused", selectors(Policy.Reject)],
        ["Ignored", selectors(Policy.Ignore)],
        ["Overrides for devices", String(Policy.Overrides.length)],
        ["Rules of this site", selectors(Policy.Rules.map((rule) => rule.Id))],
      ])),
      card(h("header", {}, h("h2", {}, "You")), facts([
        ["Signed in as", user || "nobody"],
        ["You may", roles.join("; ") || "view the page, but take no action that needs a role"],
      ])),
      card(h("header", {}, h("h2", {}, "Installation")), facts([...Object.entries(Versions), ["Records", Records.Location]])),
    ];
  })];
}

export async function warnOfInactive(place) {
  // If this request fails, the view's request fails too, and the view shows the error.
  const { Features = {} } = await plugin.get("status").catch(() => ({}));
  const names = Object.keys(Features).filter((name) => Features[name].Enabled && !Features[name].Active);
  replace(place, names.length > 0 && notice(
    `${count(names.length, "feature is", "features are")} inactive: ${names.map(featureName).join(", ")}. `,
    h("a", { href: "#/status" }, "See why")));
}

function state({ Enabled, Active }) {
  if (Active) return badge("active", "good");
  return Enabled ? badge("inactive", "warning") : badge("off", "note");
}
