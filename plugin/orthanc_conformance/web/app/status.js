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
  Orders: "create, change and delete orders",
};

// The server refuses the routes of all other views for a user who is limited by labels.
const VIEWS_WITHIN_LABELS = ["#/overview", "#/studies", "#/status"];

// If this request fails, the requests of the views fail too, and the views show the error.
const labelLimit = plugin.get("user/labels").catch(() => ({}));

function featureName(key) {
  return FEATURES[key] ?? key.replace(/(?<=[a-z\d])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
}

export function status() {
  return [heading("Status", "This view shows which features work on this Orthanc, and the current policy."), region(async () => {
    const { Versions, Policy, Features, Records, Warnings, Pending } = await plugin.get("status");
    const { Limited, Labels } = await labelLimit;
    // The other roles are for routes that are refused for a user who is limited by labels.
    const roles = Object.keys(ROLES).filter((role) => may(role) && (!Limited || role === "Faults")).map((role) => ROLES[role]);
    const selectors = (list) => list.join(", ") || "nothing";
    return [
      !Records.Available && problem(`The plugin's records are unavailable: ${Records.Reason}`),
      Warnings.map((warning) => notice(warning)),
      card(h("header", {}, h("h2", {}, "Features")), table([
        ["Feature", ([name]) => featureName(name), "unbroken"],
        ["State", ([, feature]) => state(feature), "severity"],
        ["Details", ([, feature]) => feature.Reason],
      ], Object.entries(Features))),
      card(h("header", {}, h("h2", {}, "Large objects")), facts([
        ["Waiting to be checked", Pending.Objects ? count(Pending.Objects, "object") : "none"],
        ["Longest wait so far", Pending.Objects > 0 && count(Pending.OldestAgeSeconds, "second")],
      ])),
      card(h("header", {}, h("h2", {}, "Policy")), facts([
        ["Repaired", selectors(Policy.Coerce)],
        ["Refused", selectors(Policy.Reject)],
        ["Ignored", selectors(Policy.Ignore)],
        ["Overrides for devices", String(Policy.Overrides.length)],
        ["Rules of this site", selectors(Policy.Rules.map((rule) => rule.Id))],
      ])),
      card(h("header", {}, h("h2", {}, "You")), facts([
        ["Signed in as", user || "nobody"],
        ["Your labels", Limited && (Labels.join(", ") || "none")],
        ["You may", roles.join("; ") || "view the page, but take no action that needs a role"],
      ])),
      card(h("header", {}, h("h2", {}, "Installation")), facts([...Object.entries(Versions), ["Records", Records.Location]])),
    ];
  })];
}

/** Show the notices that apply to all views: the user's label limit, and the inactive features. */
export async function warnOfInactive(place) {
  const { Limited, Labels } = await labelLimit;
  for (const link of document.querySelectorAll(".bar nav a")) {
    link.hidden ||= Limited && !VIEWS_WITHIN_LABELS.includes(link.hash);
  }
  // If this request fails, the view's request fails too, and the view shows the error.
  const { Features = {} } = await plugin.get("status").catch(() => ({}));
  const names = Object.keys(Features).filter((name) => Features[name].Enabled && !Features[name].Active);
  replace(place, Limited && limitNotice(Labels), names.length > 0 && notice(
    `${count(names.length, "feature is", "features are")} inactive: ${names.map(featureName).join(", ")}. `,
    h("a", { href: "#/status" }, "See why")));
}

function limitNotice(labels) {
  if (!labels.length) return notice("You may see no study. You have been signed out, or your account has no label.");
  return notice(
    `You see only the studies that have the label ${labels.join(" or ")}. `,
    "Devices, quarantine, orders and the action log need an account that may see all studies.");
}

function state({ Enabled, Active }) {
  if (Active) return badge("active", "good");
  return Enabled ? badge("inactive", "warning") : badge("off", "note");
}
