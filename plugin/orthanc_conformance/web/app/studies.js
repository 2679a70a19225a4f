// This module is the Studies view. It lists the studies that have open findings, and finds
// studies with Orthanc's own search.

import { orthanc, path, plugin, query } from "./api.js";
import { h } from "./dom.js";
import { day, number, personName } from "./format.js";
import { badge, card, empty, field, filters, heading, notice, pager, region, select, table, tabs, twoLines } from "./parts.js";

const PAGE_SIZE = 50;
const ERROR_LABEL = "conformance-error";
const STANDARD_LABEL = "conformance-standard-error";
const KEYS = { AccessionNumber: "Accession number", PatientID: "Patient ID", Label: "Label" };
// Each key is a value of the option `open`. Each value is [list's title, text for an empty list].
const OPEN = new Map([
  ["identity", ["Identity conflicts", "No study has an identity conflict"]],
  ["cp326-dose-mismatch", ["Dose mismatches", "No study has a dose mismatch"]],
]);

export function studies({ options }) {
  const text = options.text?.trim();
  const open = !text && OPEN.has(options.open) && options.open;
  const label = options.errors === "standard" ? STANDARD_LABEL : ERROR_LABEL;
  const listed = (which) => !text && !open && label === which;
  return [
    heading("Studies", "Find a study to see its findings, and what was repaired."),
    filters("#/studies", "Find",
      field("Find by", select("by", KEYS, options.by)),
      field("Value", h("input", { type: "search", id: "text", name: "text", value: text, autocomplete: "off" }))),
    tabs("Lists", [
      ["Errors", "#/studies", listed(ERROR_LABEL)],
      ...[...OPEN].map(([rule, [title]]) => [title, `#/studies?open=${rule}`, rule === open]),
      ["Other errors", "#/studies?errors=standard", listed(STANDARD_LABEL)],
    ]),
    region(() => (open ? withOpenFindings(open, options) : searched(text, label, options))),
  ];
}

export function labels(study) {
  const tone = (label) => (label === STANDARD_LABEL ? "warning" : label.startsWith("conformance-") ? "error" : "note");
  return study.Labels?.length && h("span", { class: "badges" }, study.Labels.map((each) => badge(each, tone(each))));
}

async function withOpenFindings(rule, options) {
  const { Items, Total } = await plugin.get(`studies${query({ rule, offset: options.offset, limit: PAGE_SIZE })}`);
  const [title, none] = OPEN.get(rule);
  return [
    Items.length ? results(Items, title) : empty(none, "A study leaves this list once it is corrected, deleted or accepted."),
    pager("#/studies", options, PAGE_SIZE, Items.length, Total),
  ];
}

async function searched(text, label, options) {
  const [by, wanted] = text ? [options.by ?? "AccessionNumber", text] : ["Label", label];
  const [system, { LimitFindResults: limit }] = await Promise.all([orthanc.get("system"), plugin.get("search-limit")]);
  if (by === "Label" && !system.HasLabels) {
    return empty("Find by accession number or patient ID", "Labels need Orthanc 1.12 or later.");
  }
  const { Limited, Labels } = await plugin.get("user/labels");
  if (by === "Label" && Limited && !Labels.includes(wanted)) {
    return empty("Find by accession number or patient ID", "Orthanc lets you search only by your own labels.");
  }
  const offset = Number(options.offset ?? 0);
  const extended = system.Capabilities?.HasExtendedFind;
  const found = [];
  // With extended find, LimitFindResults limits each answer, so the page asks again for the rest.
  // Without extended find, it limits the whole search.
  for (let last; !last || (extended && limit > 0 && last.length >= limit && found.length <= PAGE_SIZE); ) {
    last = await find(by, wanted, offset + found.length, extended);
    found.push(...last);
  }
  const shown = found.slice(0, PAGE_SIZE);
  const mayBeCut = !extended && limit > 0 && found.length <= PAGE_SIZE && offset + found.length >= limit;
  return [
    mayBeCut && notice(`More studies may match. Orthanc's setting LimitFindResults ends a search at ${number(limit)} studies. Narrow the search, or raise that setting.`),
    shown.length ? results(shown, text ? "Studies found" : "Studies with errors") : !mayBeCut && nothing(text, label),
    pager("#/studies", options, PAGE_SIZE, shown.length, offset + found.length),
  ];
}

function find(by, wanted, offset, extended) {
  const request = { Level: "Study", Expand: true, Since: offset, Limit: PAGE_SIZE + 1, Query: {} };
  // Orthanc's authorization plugin refuses Labels without LabelsConstraint.
  if (by === "Label") Object.assign(request, { Labels: [wanted], LabelsConstraint: "All" });
  else request.Query[by] = wanted;
  if (extended) {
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

function nothing(text, label) {
  return text
    ? empty("No study matches", "In an accession number or a patient ID, * stands for any characters.")
    : empty("No study has arrived with errors", `This list shows the studies that have the label ${label}.`);
}
