// This module has the elements and texts that the views of the quarantine share.

import { query } from "./api.js";
import { h } from "./dom.js";
import { day, joined, personName } from "./format.js";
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

export function patientLink({ ID, PatientName }) {
  return h("a", { href: studyAddress(ID) }, personName(PatientName));
}

/** Return the Patient ID. Where patients share a Study Instance UID, add what else tells them apart. */
export function patientDetails({ SharedUid, PatientID, IssuerOfPatientID, UniversalEntityID, PatientBirthDate, PatientSex }) {
  return SharedUid ? joined([PatientID, IssuerOfPatientID, UniversalEntityID, day(PatientBirthDate), PatientSex]) : PatientID;
}

export function reasons({ RefusedFor, CorrectedCopy }) {
  return h("span", { class: "badges" },
    RefusedFor.map((rule) => badge(rule, "error")),
    CorrectedCopy && badge("corrected copy stored", "good"));
}

/** Explain what Release does to objects that are in quarantine because of `rules`. */
export function releaseExplanation(rules) {
  return [
    h("p", {}, "Orthanc stores a released object as it arrived. Its faults are not repaired."),
    rules.includes(REUSED) &&
      h("p", {}, "An object whose SOP Instance UID is already in use gets a new one. Storage Commitment can then succeed again for the old UID."),
  ];
}

export function deleteExplanation(rules) {
  return [
    h("p", {}, "This cannot be undone. If the sender has kept no copy, the quarantine has the only one."),
    rules.includes(REUSED) &&
      h("p", {}, "Storage Commitment can then succeed again for the reused UID, and the device may delete its own copy."),
  ];
}
