// This module is the Devices view. It lists each device with the rules that the device breaks.
// The device with the most urgent faults is first.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { auditPanel } from "./audit.js";
import { sparkline } from "./chart.js";
import { h } from "./dom.js";
import { acceptAll, deviceName, faultName, softwareChange, stateBadge } from "./faults.js";
import { count, day, joined, number, share } from "./format.js";
import {
  badge, button, card, empty, filters, heading, linkButton, notice, pager, region, ruleText, table, tabs, twoLines,
} from "./parts.js";

const PAGE_SIZE = 20;

export function devices({ options, signal }) {
  const audited = options.source === "audit";
  let shown = [];
  const baseline = button("Accept all as the baseline…", async () => await acceptAll(shown) && list.update(),
    { id: "baseline", disabled: true });
  const list = region(async () => {
    const { source, search, faults, offset } = options;
    const answer = await plugin.get(`devices${query({ source, search, faults, offset, limit: PAGE_SIZE })}`);
    const { Devices, Total } = answer;
    shown = Devices;
    baseline.disabled = !Devices.length;
    const faulty = Devices.filter((each) => each.Rules.length);
    const clean = Devices.filter((each) => !each.Rules.length);
    return [
      answer.IsFull && fullList(answer, options),
      Total === 0 && nothing(options),
      faulty.map((each) => faultyDevice(each, options)),
      clean.length > 0 && cleanDevices(clean, options),
      pager("#/devices", options, PAGE_SIZE, Devices.length, Total),
    ];
  });
  return [
    heading("Devices", "This list shows which device breaks which rule, how often, and since when.",
      !audited && may("Faults") && baseline),
    h("div", { class: "toolbar" },
      tabs("Devices", [
        ["All", "#/devices", !audited && !options.faults],
        ["New faults", "#/devices?faults=new", options.faults === "new"],
        ["To review", "#/devices?faults=unreviewed", options.faults === "unreviewed"],
        ["Audit of the archive", "#/devices?source=audit", audited],
      ]),
      filters("#/devices", "Filter",
        h("input", { type: "hidden", name: "source", value: options.source }),
        h("input", { type: "hidden", name: "faults", value: options.faults }),
        h("input", {
          type: "search", id: "search", name: "search", value: options.search,
          placeholder: "AE title, model or rule", "aria-label": "AE title, model or rule",
        }))),
    audited && auditPanel(list.update, signal),
    list,
  ];
}

function fullList({ MaxDevices, OtherDevices }, { source }) {
  const name = "(all other devices)";
  return notice(
    `The list has reached its limit of ${number(MaxDevices)} devices. Devices that find no place are counted together under `,
    OtherDevices ? h("a", { href: path`#/devices/${OtherDevices}` + query({ source }) }, name) : name,
    ", and their faults raise no alert. Look for a sender that keeps changing its AE title or Station Name.");
}

export function howOften(rule, device) {
  const comparable = rule.Objects <= device.Objects;
  return joined([number(rule.Objects), comparable && `(${share(rule.Objects, device.Objects)})`], " ");
}

function description(device) {
  if (device.Combined) return "The devices that have no place in the list";
  return joined([
    device.Modality,
    joined([device.Manufacturer, device.ManufacturerModelName], " "),
    device.StationName !== deviceName(device) && device.StationName,
    !device.CallingAet && "no AE title",
  ]) || "Service requests";
}

function reportLink(device, { source }) {
  const href = path`#/devices/${device.ID}` + query({ source });
  return h("a", { href, id: `device-${device.ID}` }, deviceName(device));
}

function faultyDevice(device, options) {
  const outcome = (rule) => joined([
    rule.Repaired && `${number(rule.Repaired)} repaired`,
    rule.Refused && `${number(rule.Refused)} refused`,
  ]);
  const rules = (list) => table([
    ["Severity", (rule) => badge(rule.Severity), "severity"],
    ["Fault", (rule) => twoLines([attributes(rule), ruleText(rule.Summary)], rule.Rule)],
    ["How often", (rule) => twoLines(howOften(rule, device), outcome(rule)), "number fixed"],
    ["Since", (rule) => twoLines(day(rule.FirstSeen), `last ${day(rule.LastSeen)}`), "fixed"],
    ["Last 30 days", (rule) => sparkline(rule, device), "fixed"],
  ], list);
  // The server sorts a rule's known faults last. So if the first fault is known, all of them are.
  const known = device.Rules.filter((rule) => rule.Faults[0]?.State === "Known");
  const others = device.Rules.filter((rule) => !known.includes(rule));
  const latest = device.Rules.flatMap((rule) => rule.Faults).find((fault) => fault.State === "New");
  return card(
    h("header", {},
      h("h2", {}, reportLink(device, options)),
      device.NewFaults > 0 && badge(count(device.NewFaults, "new fault"), "error"),
      h("span", { class: "quiet grow" }, description(device)),
      device.Objects > 0 && h("span", { class: "quiet" }, count(device.Objects, "object"))),
    device.NewFaults > 0 && latest && h("p", {}, `${softwareChange(latest)}.`),
    others.length > 0 && rules(others),
    known.length > 0 && h("details", {},
      h("summary", {}, count(known.reduce((sum, rule) => sum + rule.TotalFaults, 0), "known fault")), rules(known)));
}

function attributes({ Faults, TotalFaults }) {
  const named = Faults.filter((fault) => fault.Attribute || fault.State === "New");
  const more = TotalFaults - Faults.length;
  return named.length > 0 && h("div", {},
    named.map((fault, at) => [at > 0 && ", ", h("strong", {}, faultName(fault)), stateBadge(fault) && [" ", stateBadge(fault)]]),
    more > 0 && ` and ${number(more)} more`);
}

function cleanDevices(list, options) {
  return card(
    h("header", {}, h("h2", {}, "Without findings")),
    table([
      ["Device", (device) => twoLines(reportLink(device, options), description(device))],
      ["Objects", (device) => number(device.Objects), "number fixed"],
      ["First seen", (device) => day(device.FirstSeen), "fixed"],
      ["Last seen", (device) => day(device.LastSeen), "fixed"],
    ], list));
}

function nothing({ source, search, faults }) {
  if (faults && !search) return empty(`No device has ${faults === "new" ? "a new fault" : "faults to review"}`, "The tab All lists every device.");
  if (search) return empty("No device matches", "Search for a part of the device's AE title, model or station name.");
  return source !== "audit" && empty(
    "No device has sent anything yet",
    "A device appears here when it sends its first image. An audit checks the images that Orthanc already holds.",
    linkButton("Audit the archive", "#/devices?source=audit"));
}
