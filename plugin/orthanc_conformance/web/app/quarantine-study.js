// This module shows one study in the quarantine: its patient, the reasons and its objects.

import { path, plugin, query } from "./api.js";
import { h } from "./dom.js";
import { findingCard } from "./findings.js";
import { count, day, instant, joined, number, personName, size } from "./format.js";
import { back, card, empty, facts, heading, linkButton, notice, pager, problem, region, table, twoLines } from "./parts.js";
import { buttons, progress, selection } from "./quarantine-actions.js";
import { PAGE_SIZE, origin, patientDetails, patientLink, reasons, studyAddress } from "./quarantine-parts.js";

export function quarantinedStudy({ options, signal }) {
  const follow = (task) => tasks.follow(task);

  const view = region(async () => {
    const [study, { Features }] = await Promise.all([
      plugin.get(path`quarantine/studies/${options.study}` + query({ offset: options.offset, limit: PAGE_SIZE }))
        .catch((error) => (error.status === 404 ? null : Promise.reject(error))),
      plugin.get("status"),
    ]);
    if (!study) {
      return empty("Nothing of this study is in quarantine", "Its objects have been released or deleted.",
        linkButton("Show the quarantine", "#/quarantine"));
    }
    if (study.Parts) return patients(study);
    const { Items, Sender } = study;
    const example = Items.length > 0 && await plugin.get(path`quarantine/${Items[0].ID}`).catch(() => null);
    const chosen = selection("Objects", Items, Features, follow, study);
    return [
      heading(personName(study.PatientName), joined([study.StudyDescription, day(study.StudyDate)]),
        buttons("study", () => ({ key: "Studies", items: [study] }), Features, follow)),
      study.SharedUid && notice(
        h("a", { href: studyAddress(study.ID.split("~")[0]) }, "Objects of another patient"),
        " have the same Study Instance UID. The actions in this view do not cover those objects."),
      study.CorrectedCopy && notice(
        "Orthanc now has a corrected copy of the objects that are marked below. Look at the copy before you delete such an object."),
      card(facts([
        ["Patient ID", patientDetails(study)],
        ["Accession number", study.AccessionNumber],
        ["Sender", joined([Sender.CallingAet, Sender.Address, origin(Sender)])],
        ["Device", joined([study.Modality, study.StationName])],
        ["Received", instant(study.LastReceived)],
        ["Study Instance UID", study.StudyInstanceUid],
      ])),
      example && example.Findings.filter((each) => example.RefusedFor.includes(each.Rule)).map(findingCard),
      card(
        h("header", {},
          h("h2", { class: "grow" }, count(study.Objects, "object")),
          h("span", { class: "quiet" }, size(study.Size))),
        chosen.bar,
        table([
          ["SOP Instance UID", (each) => chosen.row(each, each.SopInstanceUid || each.ID,
            h("a", { href: path`#/quarantine/${each.ID}` }, each.SopInstanceUid || "None"))],
          ["Reasons", reasons, "reasons"],
          ["Received", (each) => instant(each.Received), "unbroken"],
          ["Size", (each) => size(each.Size), "number"],
        ], Items)),
      pager("#/quarantine", options, PAGE_SIZE, Items.length, study.Objects),
    ];
  });
  const tasks = progress(signal, view.update);
  return [back("Quarantine", "#/quarantine"), tasks, view];
}

/** List the patients who share a Study Instance UID. No action is offered for all of them at once. */
function patients({ StudyInstanceUid, Parts }) {
  return [
    heading("One study, several patients", StudyInstanceUid),
    problem("The objects with this Study Instance UID name different patients. Choose a patient to see that patient's objects."),
    card(table([
      ["Patient", (part) => twoLines(patientLink(part), patientDetails(part))],
      ["Reasons", reasons, "reasons"],
      ["Received", (part) => instant(part.LastReceived), "unbroken"],
      ["Objects", (part) => number(part.Objects), "number"],
    ], Parts)),
  ];
}
