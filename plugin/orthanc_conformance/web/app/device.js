// This module shows the report on one device. The report is printed for the vendor, so it
// contains no patient data.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { trend } from "./chart.js";
import { howOften } from "./devices.js";
import { h } from "./dom.js";
import { acceptAll, deviceName, faultTable } from "./faults.js";
import { day, number } from "./format.js";
import { attributePath } from "./findings.js";
import { back, badge, button, card, empty, facts, heading, linkButton, notice, region, ruleText } from "./parts.js";

export function device({ id, options: { source } }) {
  const route = path`devices/${id}`;
  const report = region(async () => {
    const found = await plugin.get(route + query({ source }));
    const origin = source === "audit" ? "an audit of the archive" : "the objects as they arrived";
    return [
      heading(deviceName(found), `This DICOM conformance report is based on ${origin}. It contains no patient data.`,
        source !== "audit" && !found.Combined && may("Faults")
          && button("Accept all…", async () => await acceptAll([found]) && report.update(), { id: "baseline" }),
        button("Print", () => print()),
        linkButton("Export CSV", plugin.address(`${route}/csv${query({ source })}`), { download: true })),
      found.Combined && notice("This report adds up all devices that found no place in the list of devices."),
      card(facts([
        ["Calling AE title", !found.Combined && found.CallingAet],
        ["Manufacturer", found.Manufacturer],
        ["Model", found.ManufacturerModelName],
        ["Station", found.StationName],
        ["Modality", found.Modality],
        ["Software Versions", found.SoftwareVersions],
        ["Objects", found.Objects && number(found.Objects)],
        ["First seen", day(found.FirstSeen)],
        ["Last seen", day(found.LastSeen)],
      ])),
      found.Rules.map((rule) => brokenRule(rule, found, source, report.update)),
      !found.Rules.length && empty("No findings", "None of this device's objects broke a rule."),
    ];
  });
  return [back("Devices", `#/devices${query({ source })}`), report];
}

function brokenRule(rule, found, source, refresh) {
  const paths = [...new Set(rule.Examples.map((example) => example.Path))].filter(Boolean);
  const stored = rule.Examples.filter((example) => example.Instance);
  const link = ({ Instance, Day }) => h("a", {
    href: path`#/instances/${Instance}` + query({ check: source === "audit" && "now" }),
  }, day(Day));
  return card(
    h("header", {}, badge(rule.Severity), h("h2", { class: "grow" }, ruleText(rule.Summary))),
    h("div", { class: "body columns" },
      h("div", { class: "stack" },
        h("p", {}, ruleText(rule.Explanation)),
        paths.map(attributePath),
        stored.length > 0 && h("p", { class: "examples" },
          h("span", { class: "quiet" }, "Example instances"), stored.map(link))),
      trend(rule, found)),
    // A repair is switched on for one device, so the report on all other devices offers none.
    rule.Faults.length > 0 && faultTable(found.Combined ? { ...rule, Repair: "" } : rule, found, source, refresh),
    facts([
      ["Rule", rule.Rule],
      ["Standard", rule.Reference],
      ["Repair", rule.Repair ? "Available" : "Not available"],
      ["How often", howOften(rule, found)],
      ["Repaired", rule.Repaired && number(rule.Repaired)],
      ["Refused", rule.Refused && number(rule.Refused)],
      ["First seen", day(rule.FirstSeen)],
      ["Last seen", day(rule.LastSeen)],
    ]));
}
