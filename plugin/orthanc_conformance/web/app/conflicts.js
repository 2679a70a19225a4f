// This module shows the open findings of a study. For each identity finding, it shows the
// attributes of the two sides (two studies, two series, or a study and its order) in one table.

import { may } from "./access.js";
import { path, plugin } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { count, day, personName } from "./format.js";
import { announce, badge, button, card, notice, region, table, twoLines } from "./parts.js";

// Each entry is [keyword, title, optional function that formats the value].
const ATTRIBUTES = [
  ["PatientName", "Name", personName],
  ["PatientID", "Patient ID"],
  ["IssuerOfPatientID", "Issuer"],
  ["UniversalEntityID", "Issuer's OID"],
  ["PatientBirthDate", "Birth date", day],
  ["PatientSex", "Sex"],
  ["AccessionNumber", "Accession number"],
  ["StudyDate", "Study date", day],
  ["Modality", "Modality"],
  ["Laterality", "Side", (side) => ({ L: "Left", R: "Right" })[side] ?? side],
  ["StudyInstanceUID", "Study Instance UID"],
];
const OF_THE_PATIENT = /^Patient|^Issuer|^Universal/;

export function conflicts(study) {
  const element = region(async () => {
    // Status 503 means that the records are unavailable. The list of findings already reports that.
    const get = (route) => plugin.get(route).catch((error) => (error.status === 503 ? {} : Promise.reject(error)));
    // The version is read first, so that it is never newer than anything that the view shows.
    const { Findings = [], Version } = await get(path`studies/${study}/open-findings`);
    const { Items = [], Total, Hidden } = await get(path`studies/${study}/conflicts`);
    const rules = [...new Set(Findings.map(({ Rule }) => Rule))];
    const accepting = async () => await accept(study, Findings, Version) && element.update();
    return [
      rules.length > 0 && h("div", { class: "notice open-findings" },
        h("p", {}, `These findings stay open until the study is corrected, deleted or accepted: ${rules.join(", ")}.`),
        may("Faults") && button("Accept as it is…", accepting, { id: "accept" })),
      Items.map((item) => conflict(item, study)),
      Hidden > 0 && notice("This study conflicts with an order or a study that you may not see. Ask somebody who may see all studies to compare them."),
      Total > Items.length && notice(`${count(Total - Items.length, "more identity finding is", "more identity findings are")} not shown.`),
    ];
  }, "");
  return element;
}

function accept(study, findings, Version) {
  const alike = Map.groupBy(findings, ({ Rule, Message }) => `${Rule} ${Message}`);
  return ask({
    title: "Accept this study as it is?",
    content: [
      h("ul", { class: "covered", tabindex: 0, "aria-label": "Findings to accept" }, [...alike.values()].map((same) =>
        h("li", {}, twoLines(same[0].Message, `${same[0].Rule} · ${count(same.length, "series", "series")}`)))),
      h("p", {}, "The findings are kept. The study no longer appears in the Overview, and it loses the label that these findings gave it. ",
        "If a finding changes later, that finding becomes open again."),
    ],
    submit: "Accept",
    act: async () => {
      await plugin.post(path`studies/${study}/accept`, { Version });
      announce("The study is accepted.");
    },
  });
}

function conflict({ Finding, Sides }, study) {
  const sides = Sides[0].Study === study ? Sides : Sides.toReversed();
  const within = sides[0].Study === sides[1].Study;
  const titles = within ? ["This series", "Another series"] : ["This study", sides[1].Order ? "Its order" : "The other study"];
  const matters = (keyword) => OF_THE_PATIENT.test(keyword) || keyword === Finding.Path;
  const cell = (side) => ([keyword, , shown = String]) => {
    const [one, other] = sides.map(({ Tags }) => Tags[keyword]);
    if (!side.Tags[keyword]) return h("em", { class: "quiet" }, "none");
    return h(one && other && one !== other && matters(keyword) ? "mark" : "span", {}, shown(side.Tags[keyword]));
  };
  const rows = ATTRIBUTES.filter(([keyword]) => keyword === "PatientID" || sides.some(({ Tags }) => Tags[keyword]));
  const comparison = table([
    ["Attribute", ([, title]) => title, "attribute"],
    ...sides.map((side, place) => [titles[place], cell(side)]),
  ], rows);
  comparison.classList.add("sides");
  return card(
    h("header", {},
      badge(Finding.Severity), h("h2", {}, within ? "Conflict within this study" : `Conflict with ${titles[1].toLowerCase().replace("the other", "another")}`),
      !within && sides[1].Study && h("a", { class: "end", href: path`#/studies/${sides[1].Study}` }, "Open the other study")),
    h("p", {}, Finding.Message),
    comparison);
}
