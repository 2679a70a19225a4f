// This module is the Quarantine view. It lists the quarantine by study, the latest first.

import { plugin, query } from "./api.js";
import { h } from "./dom.js";
import { count, instant, number, personName, size } from "./format.js";
import { badge, card, empty, field, filters, heading, notice, pager, region, table, tabs, twoLines } from "./parts.js";
import { progress, selection } from "./quarantine-actions.js";
import { PAGE_SIZE, origin, patientDetails, patientLink, reasons } from "./quarantine-parts.js";
import { reusedUids } from "./quarantine-reused.js";
import { quarantinedStudy } from "./quarantine-study.js";

export function quarantine({ options, signal }) {
  if (options.study) return quarantinedStudy({ options, signal });
  const reused = options.show === "reused";
  const views = tabs("Show", [["Studies", "#/quarantine", !reused], ["Reused UIDs", "#/quarantine?show=reused", reused]]);
  const title = heading("Quarantine", "The quarantine keeps the objects that were refused, dropped or overwritten.");
  if (reused) return [title, views, reusedUids(options)];

  const search = h("input", { type: "search", name: "search", id: "search", value: options.search, size: 32 });
  const list = region(() => studies(options, (task) => tasks.follow(task)));
  const tasks = progress(signal, list.update);
  return [
    title,
    h("div", { class: "toolbar" }, views,
      filters("#/quarantine", "Search", field("Patient, accession number, sender or reason", search))),
    tasks,
    list,
  ];
}

async function studies(options, follow) {
  const [{ Items, Total, Unlisted }, { Quarantine: usage, Features }] = await Promise.all([
    plugin.get(`quarantine/studies${query({ search: options.search, offset: options.offset, limit: PAGE_SIZE })}`),
    plugin.get("status"),
  ]);
  const behind = Unlisted > 0 &&
    notice(`The plugin is still sorting ${count(Unlisted, "object")} from before the upgrade into studies.`);
  if (!Total && options.search) return [behind, empty("No study matches", "Try fewer words, or part of a name or number.")];
  if (!Total) {
    return behind || empty("The quarantine is empty",
      "An object comes here when it breaks a rule that the setting Reject names, or has the UID of a different object.");
  }
  const chosen = selection("Studies", Items, Features, follow);
  return [
    behind,
    card(
      h("header", {},
        h("h2", { class: "grow" }, count(Total, "study", "studies")),
        h("span", { class: "quiet" }, `${size(usage.Size)} of ${size(usage.MaximumSize)} used`)),
      chosen.bar,
      table([
        ["Patient", (study) => chosen.row(study, personName(study.PatientName), patient(study))],
        ["Study", (study) => twoLines(study.StudyDescription || study.Modality, study.AccessionNumber)],
        ["Sender", ({ Sender, StationName }) => twoLines(Sender.CallingAet || Sender.Address || StationName, origin(Sender))],
        ["Reasons", reasons, "reasons"],
        ["Received", (study) => instant(study.LastReceived), "unbroken"],
        ["Objects", (study) => number(study.Objects), "number"],
      ], Items)),
    pager("#/quarantine", options, PAGE_SIZE, Items.length, Total),
  ];
}

function patient(study) {
  return twoLines(patientLink(study), [patientDetails(study), study.SharedUid && [" ", badge("UID shared with another patient", "warning")]]);
}
