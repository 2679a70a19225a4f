// This module shows a study's findings by rule. It shows either the findings that were recorded
// when the objects arrived, or the result of checking the stored files now.

import { orthanc, path, plugin, query } from "./api.js";
import { conflicts } from "./conflicts.js";
import { h } from "./dom.js";
import { findingBody, ruleCard } from "./findings.js";
import { count, day, personName } from "./format.js";
import { back, card, empty, facts, heading, linkButton, problem, region, tabs } from "./parts.js";
import { labels } from "./studies.js";

const MAX_EXAMPLES = 64;
const SEVERITIES = ["error", "warning", "note"];

export function study({ id, options: { check }, signal }) {
  return [back("Studies", "#/studies"), region(async () => {
    const found = await orthanc.get(path`studies/${id}`);
    const { MainDicomTags: tags, PatientMainDicomTags: patient } = found;
    return [
      heading(personName(patient.PatientName), tags.StudyDescription,
        linkButton("Open in Explorer", orthanc.address(path`app/explorer.html#study?uuid=${id}`))),
      card(facts([
        ["Patient ID", patient.PatientID],
        ["Accession number", tags.AccessionNumber],
        ["Date", day(tags.StudyDate)],
        ["Series", String(found.Series.length)],
        ["Labels", labels(found)],
      ])),
      conflicts(id),
      whenChecked(path`#/studies/${id}`, check),
      check ? checkedNow(id, signal) : region(async () => {
        const { Findings, Warnings } = await plugin.get(path`studies/${id}`);
        return [Warnings?.map(problem), Findings.map((rule) => group(rule)), !Findings.length && !Warnings && noFindings()];
      }),
    ];
  })];
}

export function whenChecked(route, check) {
  return tabs("Findings", [["Recorded at arrival", route, !check], ["Checked now", `${route}?check=now`, check]]);
}

export function noFindings(check) {
  return check
    ? empty("No findings", "The stored data breaks no rule.")
    : empty("No findings were recorded", "Images that arrived before the plugin was installed have no recorded findings. To check them, choose Checked now.");
}

function group(rule, check) {
  const example = ({ Instance, Finding }) =>
    findingBody(Finding, h("a", { class: "small", href: path`#/instances/${Instance}` + query({ check }) }, "Example instance"));
  return ruleCard(rule, count(rule.Instances.length, "instance"), rule.Examples.map(example));
}

// The page checks one instance at a time, because a study may have gigabytes and the work must
// stop when the user leaves the view.
function checkedNow(id, signal) {
  const progress = h("progress", { "aria-label": "Instances checked" });
  return region(async () => {
    const instances = (await orthanc.get(path`studies/${id}/series`)).flatMap((series) => series.Instances);
    const rules = new Map();
    const failures = [];
    progress.max = instances.length;
    for (const instance of instances) {
      signal.throwIfAborted();
      try {
        for (const finding of (await plugin.get(path`instances/${instance}/check`)).Findings) {
          add(rules, instance, finding);
        }
      } catch (error) {
        if (![404, 500, 502].includes(error.status)) throw error;
        failures.push(error.message);
      }
      progress.value += 1;
    }
    const rank = (rule) => SEVERITIES.indexOf(rule.Severity);
    return [
      failures.length > 0 && problem(`${count(failures.length, "instance")} could not be checked. ${failures[0]}`),
      [...rules.values()].sort((a, b) => rank(a) - rank(b)).map((rule) => group(rule, "now")),
      !rules.size && !failures.length && noFindings(true),
    ];
  }, progress);
}

function add(rules, Instance, Finding) {
  const { Rule, Severity, Message } = Finding;
  if (!rules.has(Rule)) rules.set(Rule, { Rule, Severity, Instances: [], Examples: [] });
  const { Instances, Examples } = rules.get(Rule);
  if (Instances.at(-1) !== Instance) Instances.push(Instance);
  if (Examples.length < MAX_EXAMPLES && !Examples.some((each) => each.Finding.Message === Message)) {
    Examples.push({ Instance, Finding });
  }
}
