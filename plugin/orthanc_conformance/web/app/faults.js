// This module shows a device's faults by attribute. It has the dialogs that accept a fault,
// reopen a fault and explain a fault's repair.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { ask, inform } from "./dialog.js";
import { h } from "./dom.js";
import { count, day, instant, joined, number } from "./format.js";
import { announce, badge, button, field, notice, region, ruleText, table, twoLines } from "./parts.js";

export function deviceName(device) {
  return device.CallingAet || device.StationName || device.ManufacturerModelName || "Unnamed device";
}

export function faultName(fault) {
  return fault.Name || "The whole object";
}

export function stateBadge({ State }) {
  return (State === "New" && badge("new", "error")) || (State === "Known" && badge("known", "good"));
}

export function softwareChange({ SoftwareBefore, SoftwareAfter }) {
  if (!SoftwareAfter) return "The device does not send the attribute Software Versions";
  return SoftwareBefore === SoftwareAfter
    ? `Software Versions did not change: ${SoftwareAfter}`
    : `Software Versions went from ${SoftwareBefore} to ${SoftwareAfter}`;
}

export function faultTable(rule, device, source, refresh) {
  const id = (what, fault) => `${what}-${rule.Rule}-${fault.Attribute}`;
  const repair = (fault) => rule.Repair && button("Repair…", () => showRepair(rule, fault, device, source), {
    id: id("repair", fault), "aria-label": `Repair of ${faultName(fault)}`,
  });
  const acceptOrReopen = (fault) => {
    if (fault.State === "Counted" || !may("Faults")) return null;
    const known = fault.State === "Known";
    const which = { Rule: rule.Rule, Attribute: fault.Attribute, Versions: [fault.Version] };
    const act = () => (known ? reopen : accept)(device, which, faultName(fault));
    return button(known ? "Reopen" : "Accept…", async () => await act() && refresh(), {
      id: id("review", fault), "aria-label": `${known ? "Reopen" : "Accept"} ${faultName(fault)}`,
    });
  };
  return h("div", { class: "faults" }, table([
    ["Attribute", (fault) => twoLines(faultName(fault), fault.Tag)],
    ["Objects", (fault) => twoLines(number(fault.Objects), fault.Repaired > 0 && `${number(fault.Repaired)} repaired`), "number"],
    ["Since", (fault) => twoLines(day(fault.FirstSeen), `last ${day(fault.LastSeen)}`), "unbroken"],
    ["State", state],
    ["", (fault) => h("div", { class: "actions" }, repair(fault), acceptOrReopen(fault)), "action"],
  ], rule.Faults));
}

function state(fault) {
  if (fault.State === "New") return twoLines(stateBadge(fault), softwareChange(fault));
  if (fault.State === "Unreviewed") return h("span", { class: "quiet site-only" }, "Not reviewed");
  const { User, Time, Reason } = fault.Accepted ?? {};
  // The printout for the vendor must not contain the reason that an operator typed.
  return Time && h("div", { class: "site-only" }, twoLines(stateBadge(fault), joined([Reason, User, instant(Time)])));
}

/** Ask for a reason, and accept all faults of `devices` as their baseline. */
export function acceptAll(devices) {
  // The list of devices names only the first faults of each rule, but the dialog must name all.
  const complete = (device) => (device.Rules.every((rule) => rule.Faults.length === rule.TotalFaults)
    ? device : plugin.get(path`devices/${device.ID}`));
  const list = region(async () => {
    const rows = (await Promise.all(devices.map(complete))).flatMap((device) => device.Rules.map((rule) =>
      ({ device, rule, faults: rule.Faults.filter(({ State }) => State === "New" || State === "Unreviewed") })))
      .filter(({ faults }) => faults.length);
    const faulty = new Set(rows.map(({ device }) => device.ID));
    const others = devices.filter(({ ID }) => !faulty.has(ID));
    const total = rows.reduce((sum, { faults }) => sum + faults.length, 0);
    return h("div", { class: "stack" },
      total === 0 ? h("p", {}, "No fault is waiting to be accepted.") : [
        h("p", {}, h("strong", {}, `You accept ${count(total, "fault")} of ${count(faulty.size, "device")}:`)),
        h("ul", { class: "covered", tabindex: 0, "aria-label": "Faults to accept" }, rows.map(({ device, rule, faults }) =>
          h("li", {}, twoLines(faults.map(faultName).join(", "), joined([deviceName(device), rule.Rule]))))),
      ],
      others.length > 0 &&
        h("p", {}, `The baseline is also set for ${count(others.length, "device")} with no fault to accept: ${others.map(deviceName).join(", ")}.`));
  });
  return askForReason(
    "Accept all faults as the baseline?",
    [h("p", {}, "The plugin still counts and reports these faults, but they no longer appear in the Overview. From now on, any other fault raises an alert."), list],
    "devices/accept", { Devices: devices.map(({ ID }) => ID), Versions: devices.map(({ Version }) => Version) });
}

function accept(device, which, name) {
  return askForReason(`Accept the fault in ${name}?`,
    h("p", {}, "The plugin still counts and reports this fault, but the fault no longer appears in the Overview."),
    path`devices/${device.ID}/accept`, which);
}

function askForReason(title, explanation, route, body) {
  return ask({
    title,
    submit: "Accept",
    content: [explanation, field("Reason", h("input", { name: "Reason", required: true, maxlength: 300, autofocus: true }))],
    async act({ Reason }) {
      const { Accepted } = await plugin.post(route, { ...body, Reason });
      announce(`${count(Accepted, "fault is", "faults are")} now known.`);
    },
  });
}

function reopen(device, which, name) {
  return ask({
    title: `Reopen the fault in ${name}?`,
    submit: "Reopen",
    content: h("p", {}, "The fault appears in the Overview again, for as long as the device sends objects that have it."),
    act: () => plugin.post(path`devices/${device.ID}/reopen`, which),
  });
}

function showRepair(rule, fault, device, source) {
  inform(`Repair of ${faultName(fault)}`, region(async () => {
    const options = query({ source, rule: rule.Rule, attribute: fault.Attribute });
    const { Repair, OptIn, Active, Configuration, RepairsExample } = await plugin.get(path`devices/${device.ID}/repair` + options);
    return [
      h("p", {}, ruleText(Repair), OptIn && " This repair makes an assumption that may be wrong for this device. Try it on files first, with the command line."),
      RepairsExample === true && h("p", {}, "The plugin tried the repair on a copy of the latest stored example. The repair removed the fault."),
      RepairsExample === false && notice("The plugin tried the repair on a copy of the latest stored example. The repair did not remove the fault."),
      Active ? h("p", {}, "The repair is switched on for this device. If an object was not repaired, its finding says why.") : [
        h("p", {}, "To switch the repair on for this device, add this override as the first entry of ", h("code", {}, "Conformance.Overrides"),
          " and restart Orthanc. The override already contains the settings that apply to this device now."),
        h("pre", { tabindex: 0 }, Configuration),
      ],
    ];
  }));
}
