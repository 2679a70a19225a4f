// This module shows the findings of one instance.

import { orthanc, path, plugin, query } from "./api.js";
import { findingCard } from "./findings.js";
import { day, joined, personName, size } from "./format.js";
import { card, facts, heading, linkButton, problem, region } from "./parts.js";
import { noFindings, whenChecked } from "./study.js";

export function instance({ id, options: { check } }) {
  const route = path`instances/${id}`;
  return region(async () => {
    const [found, series, study] = await Promise.all(
      ["", "/series", "/study"].map((parent) => orthanc.get(route + parent)));
    return [
      heading("Instance", joined([personName(study.PatientMainDicomTags.PatientName), day(study.MainDicomTags.StudyDate)]),
        linkButton("Whole study", path`#/studies/${study.ID}` + query({ check })),
        linkButton("Open in Explorer", orthanc.address(path`app/explorer.html#instance?uuid=${id}`))),
      card(facts([
        ["Series", joined([series.MainDicomTags.Modality, series.MainDicomTags.SeriesDescription])],
        ["Instance number", found.MainDicomTags.InstanceNumber],
        ["Size", size(found.FileSize)],
        ["SOP Instance UID", found.MainDicomTags.SOPInstanceUID],
      ])),
      whenChecked(`#/${route}`, check),
      region(async () => {
        const { Findings, Warnings } = await plugin.get(check ? `${route}/check` : route);
        return [Warnings?.map(problem), Findings.map(findingCard), !Findings.length && !Warnings && noFindings(check)];
      }),
    ];
  });
}
