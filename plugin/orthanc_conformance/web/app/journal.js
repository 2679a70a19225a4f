// This module is the Journal view. It shows each HL7 message that the RIS sent, the plugin's
// answer, and what the message changed in the worklist.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { count, day, instant, joined, number, personName } from "./format.js";
import {
  announce, back, badge, button, card, empty, facts, field, filters, heading, notice, pager, problem, region,
  select, table, twoLines,
} from "./parts.js";

const PAGE_SIZE = 50;
const TITLE = ["Journal", "This list shows each received HL7 message, the plugin's answer, and what the message changed."];
const SHOWN = { "": "All messages", warnings: "Refused or with warnings", refused: "Refused and not resolved" };

// The search text may name a patient, so it is kept out of the address and the browser's history.
let search = "";

export function journal({ options }) {
  return region(async () => {
    if (!may("Journal")) {
      return [heading(...TITLE), empty("You may not read the journal", "You need the role Journal. An administrator can give it to you in Conformance.Access.")];
    }
    const feature = (await plugin.get("status")).Features.Hl7;
    if (!feature?.Enabled) {
      return [heading(...TITLE), empty("HL7 is off", "Set Conformance.Hl7.Enable to true to receive orders from the RIS.")];
    }
    if (options.show === "refused" && !options.searched) search = "";
    const oninput = (event) => (search = event.target.value);
    const input = h("input", { id: "search", type: "search", size: 36, value: search, autocomplete: "off", oninput });
    const form = filters("#/journal", "Search",
      field("Name, Patient ID, accession or order number, control ID", input),
      field("Show", select("show", SHOWN, options.show ?? "", { id: "show" })),
      h("input", { type: "hidden", name: "searched", value: "1" }));
    return [heading(...TITLE), form, region(() => messages(options))];
  });
}

async function messages(options) {
  const wanted = { search, show: options.show, since: options.offset, limit: PAGE_SIZE };
  const { Items, Total } = await plugin.get(`hl7/messages${query(wanted)}`);
  if (Total === 0) {
    return empty("No message", search
      ? "No message in the journal matches. To find a name, type whole words. If a recent message is missing, the RIS has not sent it."
      : "The journal has no message of this kind.");
  }
  return [
    card(
      h("header", {}, h("h2", {}, count(Total, "message"))),
      table([
        ["Received", (entry) => h("a", { href: path`#/journal/${entry.ID}` }, instant(entry.Received)), "unbroken"],
        ["Message", (entry) => twoLines(entry.Type || "Unreadable", entry.ControlID)],
        ["Patient", (entry) => entry.PatientID || entry.PatientName
          ? twoLines(personName(entry.PatientName), joined([entry.PatientID, ...entry.AccessionNumbers.slice(0, 3)]))
          : entry.AccessionNumbers[0]],
        ["Answer", answer, "unbroken"],
        ["Result", (entry) => twoLines(entry.Problem || effects(entry), joined(entry.Warnings.slice(0, 3)))],
      ], Items)),
    pager("#/journal", options, PAGE_SIZE, Items.length, Total),
  ];
}

export function journalEntry({ id }) {
  const view = region(async () => {
    const entry = await plugin.get(path`hl7/messages/${id}`);
    const canApplyAgain = entry.Answer !== "AA" || entry.Warnings.length > 0;
    // Applying a message again does not release a held change, so it is not the suggested action then.
    const again = canApplyAgain && button("Apply again", () => applyAgain(entry, view), entry.Held.length ? {} : { class: "primary" });
    return [
      back("Journal", "#/journal"),
      heading(entry.Type || "Unreadable message", joined([entry.ControlID, instant(entry.Received)]), again),
      entry.Problem && problem(entry.Problem),
      entry.Warnings.map((warning) => notice(warning)),
      entry.Held.length > 0 && heldChanges(entry, view),
      card(facts([
        ["Answer", answer(entry)],
        ["Patient", entry.PatientID && joined([personName(entry.PatientName), entry.PatientID])],
        ["Sender", joined([entry.Sender, entry.Peer])],
        ["Sent (MSH-7)", entry.Sent],
        ["Attempts", entry.Attempts > 1 && number(entry.Attempts)],
        ["Applied", entry.AppliedAgain && "again, from the journal"],
      ])),
      entry.Changes.map(change),
      card(h("header", {}, h("h2", {}, "The message as it was sent")), h("pre", { class: "message" }, entry.Message)),
    ];
  });
  return view;
}

function change({ AccessionNumber, Effect, Offered, Attributes }) {
  const rows = Object.entries(Attributes);
  return card(
    h("header", {},
      h("h2", { class: "grow" }, `${AccessionNumber} ${Effect}`),
      Offered ? badge("on the worklist", "good") : badge("not on the worklist", "note")),
    rows.length > 0 && table([
      ["Attribute", ([keyword]) => keyword],
      ...(Effect === "created" ? [] : [["Before", ([, { Before }]) => Before]]),
      ["After", ([, { After }]) => After],
    ], rows));
}

function heldChanges(entry, view) {
  const person = ({ PatientName, PatientID, PatientBirthDate, PatientSex }) =>
    twoLines(personName(PatientName), joined([PatientID, PatientBirthDate && day(PatientBirthDate), PatientSex]));
  // The steps of one order share a row.
  const orderOf = ({ ID, AccessionNumber, Before, After }) => JSON.stringify([AccessionNumber || ID, Before, After]);
  const orders = [...new Map(entry.Held.map((held) => [orderOf(held), held])).values()];
  const steps = (held) => count(entry.Held.filter((other) => orderOf(other) === orderOf(held)).length, "step");
  const changes = () => table([
    ["Order", (held) => twoLines(held.AccessionNumber, steps(held)), "unbroken"],
    ["The order's patient", (held) => person(held.Before)],
    ["The message's patient", (held) => person(held.After)],
  ], orders);
  const replacePatient = () => apply(entry, view, { ReplacePatientOf: entry.Held.map((held) => held.ID) }, {
    title: `Replace the patient of ${count(orders.length, "order")}?`,
    content: [
      h("p", {}, "Do this only if you have checked that these orders are for the patient whom the message names."),
      notice("A dose that the hot lab has entered for the earlier patient becomes void. Tell the hot lab."),
      changes(),
    ],
    submit: "Replace the patient",
    danger: true,
  });
  return [
    notice("If the message is right, replace the patient. If the RIS is wrong, change nothing here: the orders have kept their patient. Have the patient corrected in the RIS. Applying the message again does not replace the patient."),
    card(
      h("header", {},
        h("h2", { class: "grow" }, "Held back: the message names another person"),
        button("Replace the patient", replacePatient, { class: "danger" })),
      changes()),
  ];
}

function applyAgain(entry, view) {
  return apply(entry, view, undefined, {
    title: "Apply this message again?",
    content: h("p", {}, "The plugin reads the message again with the current configuration. Anything that the RIS has sent since then takes priority over this message."),
    submit: "Apply again",
  });
}

async function apply(entry, view, body, question) {
  let result;
  const act = async () => (result = await plugin.post(path`hl7/messages/${entry.ID}/apply`, body));
  const done = await ask({ ...question, act });
  if (!done) return;
  announce(result.Answer === "AA" ? "The message was accepted." : "The message was refused again.");
  if (result.ID === entry.ID) view.update();
  else location.hash = path`#/journal/${result.ID}`;
}

function answer({ Answer, Unresolved, Warnings }) {
  if (Answer !== "AA") return badge(`${Answer} refused`, Unresolved ? "error" : "note");
  return Warnings.length ? badge("AA with warnings", "warning") : badge("AA", "good");
}

function effects({ Changes }) {
  const descriptions = Changes.map(({ AccessionNumber, Effect, Attributes }) => {
    const start = Attributes.ScheduledProcedureStepStartDate?.After;
    return joined([AccessionNumber, Effect, start && `for ${day(start)}`], " ");
  });
  return joined([...new Set(descriptions)].slice(0, 5), ", ") || "No change";
}
