// One refused object: why, and what can be done with it.

import { path, plugin } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { findingCard } from "./findings.js";
import { instant, joined, size } from "./format.js";
import { announce, back, button, card, facts, heading, linkButton, region } from "./parts.js";
import { model, origin } from "./quarantine.js";

export function quarantined({ id }) {
  const route = path`quarantine/${id}`;

  const release = () => decide("The object was released into Orthanc.", {
    title: "Release this object?",
    content: h("p", {}, "Orthanc stores it unchanged, with its faults, and it leaves the quarantine."),
    submit: "Release",
    act: () => plugin.post(`${route}/release`),
  });
  const remove = () => decide("The object was deleted.", {
    title: "Delete this object?",
    content: h("p", {}, "This cannot be undone. If the sender has not kept it, this is the only copy."),
    submit: "Delete",
    danger: true,
    act: () => plugin.delete(route),
  });

  return [back("Quarantine", "#/quarantine"), region(async () => {
    const entry = await plugin.get(route);
    const { Sender } = entry;
    return [
      heading("Refused object", `Refused for ${entry.RefusedFor.join(", ")}.`,
        linkButton("Download", plugin.address(`${route}/file`), { download: true }),
        button("Delete", remove),
        button("Release", release, { class: "primary" })),
      card(
        facts([
          ["Received", instant(entry.Received)],
          ["Sent again", entry.Attempts > 1 && `${entry.Attempts} times in all, last ${instant(entry.LastReceived)}`],
          ["Sender", joined([Sender.CallingAet, Sender.Address, origin(Sender)])],
          ["Device", joined([entry.Modality, model(entry), entry.StationName])],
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
