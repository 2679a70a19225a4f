// This module shows one quarantined object, with the reasons and the possible actions.

import { may } from "./access.js";
import { path, plugin } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { findingCard } from "./findings.js";
import { instant, joined, personName, size } from "./format.js";
import { announce, back, button, card, facts, heading, linkButton, notice, region } from "./parts.js";
import { deleteExplanation, origin, patientList, releaseExplanation, sharedUidWarning, studyAddress } from "./quarantine-parts.js";

export function quarantined({ id }) {
  const route = path`quarantine/${id}`;

  // An object from before an upgrade has no patient until the plugin has sorted it into a study.
  const patient = (entry) => entry.Study && patientList([entry]);
  const release = (entry) => decide("The object was released into Orthanc.", {
    title: "Release this object?",
    content: [patient(entry), entry.Study && sharedUidWarning([entry]), releaseExplanation(entry.RefusedFor)],
    submit: "Release",
    act: () => plugin.post(`${route}/release`),
  });
  const remove = (entry) => decide("The object was deleted.", {
    title: "Delete this object?",
    content: [patient(entry), deleteExplanation(entry.RefusedFor)],
    submit: "Delete",
    danger: true,
    act: () => plugin.delete(route),
  });

  return [back("Quarantine", "#/quarantine"), region(async () => {
    const [entry, { Features }] = await Promise.all([plugin.get(route), plugin.get("status")]);
    const { Sender, RefusedFor } = entry;
    return [
      heading("Quarantined object", `This object is in quarantine because it breaks ${RefusedFor.join(", ")}.`, may("Quarantine") && [
        linkButton("Download", plugin.address(`${route}/file`), { download: true }),
        button("Delete", () => remove(entry)),
        Features.QuarantineRelease.Active && button("Release", () => release(entry), { class: "primary" }),
      ]),
      entry.CorrectedCopy &&
        notice(h("a", { href: path`#/instances/${entry.CorrectedCopy}` }, "A corrected copy"), " of this object is now stored in Orthanc."),
      card(
        facts([
          ["Patient", entry.Study && h("a", { href: studyAddress(entry.Study) },
            joined([personName(entry.PatientName), entry.PatientID]))],
          ["Accession number", entry.AccessionNumber],
          ["Received", instant(entry.Received)],
          ["Sent again", entry.Attempts > 1 && `${entry.Attempts} times in total, most recently on ${instant(entry.LastReceived)}`],
          ["Sender", joined([Sender.CallingAet, Sender.Address, origin(Sender)])],
          ["Device", joined([entry.Modality, joined([entry.Manufacturer, entry.ManufacturerModelName], " "), entry.StationName])],
          ["Size", size(entry.Size)],
        ]),
        facts([
          ["SOP Class UID", entry.SopClassUid],
          ["SOP Instance UID", entry.SopInstanceUid],
          ["Study Instance UID", entry.StudyInstanceUid],
        ])),
      entry.Findings.map(findingCard),
    ];
  })];
}

async function decide(outcome, question) {
  if (await ask(question)) {
    announce(outcome);
    location.replace("#/quarantine");
  }
}
