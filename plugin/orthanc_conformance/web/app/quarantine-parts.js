// This module has the elements and texts that the views of the quarantine share.

import { orthanc, query } from "./api.js";
import { h } from "./dom.js";
import { day, joined, personName } from "./format.js";
import { badge, notice, region, twoLines } from "./parts.js";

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

/** Return a list of the patients whom an action covers. `owners` are studies, or the entry of one object. */
export function patientList(owners) {
  return h("ul", { class: "covered", "aria-label": "Patients" },
    owners.map((each) => h("li", {}, twoLines(personName(each.PatientName), patientDetails(each)))));
}

/** Warn before a release if another patient has the Study Instance UID, in the quarantine or in Orthanc. */
export function sharedUidWarning(owners) {
  const warning = (which, where) => which.length > 0 && notice(
    `The Study Instance UID of ${[...new Set(which.map((each) => personName(each.PatientName)))].join("; ")} ${where}. `,
    "If Orthanc stores both, one study belongs to two patients. Find out which patient is right before you release.");
  const stored = region(async () => warning(await storedForOthers(owners), "is already stored in Orthanc under another Patient ID"));
  stored.replaceChildren(); // A placeholder would move the dialog's buttons when it disappears.
  return [warning(owners.filter((each) => each.SharedUid), "is also that of another patient in the quarantine"), stored];
}

async function storedForOthers(owners) {
  const uids = owners.map((each) => each.StudyInstanceUid).filter((uid) => /^[\w.]+$/.test(uid));
  if (!uids.length) return [];
  // A user who may not search Orthanc can still release.
  const stored = await orthanc.post("tools/find", { Level: "Study", Query: { StudyInstanceUID: uids.join("\\") }, Expand: true })
    .catch(() => []);
  return owners.filter((each) => stored.some(({ MainDicomTags, PatientMainDicomTags }) =>
    MainDicomTags.StudyInstanceUID === each.StudyInstanceUid
    && (PatientMainDicomTags.PatientID ?? "").trim() !== (each.PatientID ?? "").trim()));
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
