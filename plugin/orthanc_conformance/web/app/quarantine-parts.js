// What the views of the quarantine share.

import { query } from "./api.js";
import { h } from "./dom.js";
import { badge } from "./parts.js";

export const PAGE_SIZE = 50;
const REUSED = "identity-uid-reused";

const ORIGINS = { cstore: "C-STORE", rest: "REST upload", stow: "STOW-RS", other: "Plugin, script or WebDAV" };

export function origin({ Origin }) {
  return ORIGINS[Origin] ?? Origin;
}

export function studyAddress(study) {
  return `#/quarantine${query({ study })}`;
}

export function reasons({ RefusedFor, CorrectedCopy }) {
  return h("span", { class: "badges" },
    RefusedFor.map((rule) => badge(rule, "error")),
    CorrectedCopy && badge("corrected copy stored", "good"));
}

/** What Release does to objects that are there for these rules. */
export function releaseWords(rules) {
  return [
    h("p", {}, "Orthanc stores what is released unchanged, with its faults."),
    rules.includes(REUSED) &&
      h("p", {}, "An object whose SOP Instance UID is taken gets a new one, and the old UID can be committed again."),
  ];
}

export function deleteWords(rules) {
  return [
    h("p", {}, "This cannot be undone. If the sender has not kept it, this is the only copy."),
    rules.includes(REUSED) &&
      h("p", {}, "A reused UID can then be committed again, and the device may delete its own copy."),
  ];
}
