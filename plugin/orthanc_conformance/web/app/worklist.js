// This module is the Worklist view. It shows one day's worklist items with their MPPS state, and
// the activity that is left of each injection.

import { may } from "./access.js";
import { plugin, query } from "./api.js";
import { h } from "./dom.js";
import { activity, clock, count, day, duration, joined, personName } from "./format.js";
import { enterInjection } from "./hot-lab.js";
import { voidText } from "./hot-lab-steps.js";
import { tracerName } from "./hot-lab-values.js";
import {
  badge, button, card, empty, every, field, filters, heading, notice, pager, region, table, twoLines,
} from "./parts.js";

const PAGE_SIZE = 200;
const REFRESH_SECONDS = 20;
const STATES = {
  SCHEDULED: ["Scheduled", "note"],
  STARTED: ["In progress", "active"],
  COMPLETED: ["Completed", "good"],
  DISCONTINUED: ["Discontinued", "warning"],
};

export function worklist({ options, signal }) {
  const title = ["Worklist", "This list shows the scheduled steps, their state from MPPS, and the injections that the hot lab entered."];
  return region(async () => {
    const feature = (await plugin.get("status")).Features.Worklist;
    if (!feature?.Active) {
      const reason = feature?.Enabled ? feature.Reason : "Set Conformance.Worklist.Enable to true to serve a worklist.";
      return [heading(...title), empty("The worklist is off", reason)];
    }
    // The list is updated after Cancel too, because the form may have shown somebody else's entry.
    const enter = (item) => enterInjection(item).then(list.update);
    const list = region(() => steps(options, enter));
    every(REFRESH_SECONDS, signal, () => document.querySelector("dialog") ?? list.update());
    const input = (name, more) => h("input", { id: name, name, value: options[name], ...more });
    return [
      heading(...title, may("HotLab") && button("Enter an injection", () => enter(), { class: "primary" })),
      filters("#/worklist", "Show",
        field("Day, if not today", input("day", { type: "date" })),
        field("Station", input("station", { size: 12 })),
        field("Modality", input("modality", { size: 5 }))),
      list,
    ];
  });
}

async function steps(options, enter) {
  const { station, modality, offset } = options;
  const wanted = { day: options.day ?? "today", station, modality, since: offset, limit: PAGE_SIZE };
  const { Items, Total, Now, Warnings } = await plugin.get(`worklist${query(wanted)}`);
  const shownDay = day(options.day ?? Now.slice(0, 10));
  const action = (item) => may("HotLab") && (item.Radiopharmaceutical || ["NM", "PT"].includes(item.Modality)) &&
    button(item.HotLab ? "Change" : "Enter dose", () => enter(item), { id: `enter-${item.ID}` });
  return [
    Warnings.map((warning) => notice(warning)),
    Total === 0 ? empty("Nothing is scheduled", `No step on ${shownDay}${station || modality ? " matches" : ""}.`) : card(
      h("header", {},
        h("h2", {}, shownDay),
        h("span", { class: "quiet grow" }, count(Total, "step")),
        h("span", { class: "quiet" }, `Updated at ${clock(Now)}, site time`)),
      table([
        ["Start", (item) => item.Start && clock(item.Start), "unbroken"],
        ["Patient", (item) => twoLines(personName(item.PatientName), joined([item.PatientID, day(item.PatientBirthDate)]))],
        ["Procedure", (item) => twoLines(item.Procedure, joined([item.AccessionNumber, item.Modality, ...item.Stations]))],
        ["State", (item) => badge(...STATES[item.State])],
        ["Injection", (item) => [injection(item, Now), item.VoidHotLab && twoLines(badge("Void entry", "warning"), voidText(item.VoidHotLab))]],
        ["Activity now", (item) => remaining(item, Now), "number"],
        ["Hot lab", action, "action"],
      ], Items)),
    pager("#/worklist", options, PAGE_SIZE, Items.length, Total),
  ];
}

function injection({ Radiopharmaceutical: given, HotLab }, now) {
  if (!given) return null;
  const start = given.StartDateTime;
  const when = start && joined([!start.startsWith(now.slice(0, 10)) && day(start.slice(0, 10)), clock(start)], ", ");
  const dose = joined([given.TotalDoseBq && activity(given.TotalDoseBq), when && `at ${when}`], " ");
  return twoLines(dose, joined([tracerName(given), !HotLab && "as ordered"]));
}

// The decay is calculated with the server's clock, because the clock of the user's computer may be wrong.
function remaining({ Radiopharmaceutical: given, HotLab }, now) {
  const seconds = (Date.parse(now) - Date.parse(given?.StartDateTime)) / 1000;
  if (Number.isNaN(seconds)) return null;
  if (seconds < 0) return HotLab && badge("time is in the future", "warning");
  const left = given.TotalDoseBq && given.HalfLifeSeconds &&
    given.TotalDoseBq * 2 ** (-seconds / given.HalfLifeSeconds);
  return twoLines(
    left && h("strong", {}, activity(left)),
    `${duration(seconds)} after ${HotLab ? "injection" : "the ordered time"}`);
}
