// Finds a study through Orthanc's own search.

import { orthanc, path } from "./api.js";
import { h } from "./dom.js";
import { day, personName } from "./format.js";
import { badge, card, empty, field, filters, heading, pager, region, select, table, twoLines } from "./parts.js";

const PAGE_SIZE = 50;
const ERROR_LABEL = "conformance-error";
const KEYS = { AccessionNumber: "Accession number", PatientID: "Patient ID", Label: "Label" };

export function studies({ options }) {
  const text = options.text?.trim();
  const [by, wanted] = text ? [options.by ?? "AccessionNumber", text] : ["Label", ERROR_LABEL];
  return [
    heading("Studies", "Find a study to see its findings, and what was repaired."),
    filters("#/studies", "Find",
      field("Find by", select("by", KEYS, options.by)),
      field("Value", h("input", { type: "search", id: "text", name: "text", value: text, autocomplete: "off" }))),
    region(async () => {
      const system = await orthanc.get("system");
      if (by === "Label" && !system.HasLabels) {
        return empty("Find by accession number or patient ID", "Labels need Orthanc 1.12 or later.");
      }
      const found = await find(by, wanted, Number(options.offset ?? 0), system);
      const shown = found.slice(0, PAGE_SIZE);
      return [
        shown.length ? results(shown, text ? "Studies found" : "Studies with errors") : nothing(text),
        pager("#/studies", options, PAGE_SIZE, shown.length, found.length > PAGE_SIZE),
      ];
    }),
  ];
}

export function labels(study) {
  const tone = (label) => (label.startsWith("conformance-") ? "error" : "note");
  return study.Labels?.length && h("span", { class: "badges" }, study.Labels.map((each) => badge(each, tone(each))));
}

function find(by, wanted, offset, system) {
  const request = { Level: "Study", Expand: true, Since: offset, Limit: PAGE_SIZE + 1, Query: {} };
  if (by === "Label") request.Labels = [wanted];
  else request.Query[by] = wanted;
  if (system.Capabilities?.HasExtendedFind) {
    request.OrderBy = [{ Type: "Metadata", Key: "LastUpdate", Direction: "DESC" }];
  }
  return orthanc.post("tools/find", request);
}

function results(found, title) {
  const patient = ({ ID, PatientMainDicomTags: tags }) =>
    twoLines(h("a", { href: path`#/studies/${ID}` }, personName(tags.PatientName)), tags.PatientID);
  return card(h("header", {}, h("h2", {}, title)), table([
    ["Patient", patient],
    ["Date", (study) => day(study.MainDicomTags.StudyDate)],
    ["Description", (study) => study.MainDicomTags.StudyDescription],
    ["Accession number", (study) => study.MainDicomTags.AccessionNumber],
    ["Labels", labels],
  ], found));
}

function nothing(searched) {
  return searched
    ? empty("No study matches", "In an accession number or a patient ID, * stands for any characters.")
    : empty("No study has arrived with errors", `Those that do are listed here, by their label ${ERROR_LABEL}.`);
}
