// What the RIS sent, what it was answered, and what that did to the worklist.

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
const TITLE = ["Journal", "Each HL7 message, with its answer and what it changed."];
const SHOWN = { "": "All messages", warnings: "Refused or with warnings", refused: "Refused and not mended" };

// It stays out of the address, and so out of the browser's history.
let search = "";

export function journal({ options }) {
  return region(async () => {
    if (!may("Journal")) {
      return [heading(...TITLE), empty("The journal is not open to you", "It needs the role Journal in Conformance.Access.")];
    }
    const feature = (await plugin.get("status")).Features.Hl7;
    if (!feature?.Enabled) {
      return [heading(...TITLE), empty("HL7 is off", "Set Conformance.Hl7.Enable to true to take orders.")];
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
      ? "None in the journal matches. Names are found by whole words. If it is recent, the RIS has not sent it."
      : "The journal holds none of this kind.");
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
        ["What it did", (entry) => twoLines(entry.Problem || effects(entry), joined(entry.Warnings.slice(0, 3)))],
      ], Items)),
    pager("#/journal", options, PAGE_SIZE, Items.length, Total),
  ];
}

export function journalEntry({ id }) {
  const view = region(async () => {
    const entry = await plugin.get(path`hl7/messages/${id}`);
    const mendable = entry.Answer !== "AA" || entry.Warnings.length > 0;
    const again = mendable && button("Apply again", () => applyAgain(entry, view), { class: "primary" });
    return [
      back("Journal", "#/journal"),
      heading(entry.Type || "Unreadable message", joined([entry.ControlID, instant(entry.Received)]), again),
      entry.Problem && problem(entry.Problem),
      entry.Warnings.map((warning) => notice(warning)),
      card(facts([
        ["Answer", answer(entry)],
        ["Patient", entry.PatientID && joined([personName(entry.PatientName), entry.PatientID])],
        ["Sender", joined([entry.Sender, entry.Peer])],
        ["Sent (MSH-7)", entry.Sent],
        ["Attempts", entry.Attempts > 1 && number(entry.Attempts)],
        ["Applied", entry.AppliedAgain && "again, from the journal"],
      ])),
      entry.Changes.map(change),
      card(h("header", {}, h("h2", {}, "As it was sent")), h("pre", { class: "message" }, entry.Message)),
    ];
  });
  return view;
}

function change({ AccessionNumber, Effect, Offered, Attributes }) {
  const rows = Object.entries(Attributes);
  return card(
    h("header", {},
      h("h2", { class: "grow" }, `${AccessionNumber} ${Effect}`),
      Offered ? badge("on the list", "good") : badge("not on the list", "note")),
    rows.length > 0 && table([
      ["Attribute", ([keyword]) => keyword],
      ...(Effect === "created" ? [] : [["Before", ([, { Before }]) => Before]]),
      ["After", ([, { After }]) => After],
    ], rows));
}

async function applyAgain(entry, view) {
  let result;
  const done = await ask({
    title: "Apply this message again?",
    content: h("p", {}, "It is read with today's configuration. What the RIS has sent since keeps the last word."),
    submit: "Apply again",
    act: async () => (result = await plugin.post(path`hl7/messages/${entry.ID}/apply`)),
  });
  if (!done) return;
  announce(result.Answer === "AA" ? "The message was taken." : "The message was refused again.");
  if (result.ID === entry.ID) view.update();
  else location.hash = path`#/journal/${result.ID}`;
}

function answer({ Answer, Unresolved, Warnings }) {
  if (Answer !== "AA") return badge(`${Answer} refused`, Unresolved ? "error" : "note");
  return Warnings.length ? badge("AA with warnings", "warning") : badge("AA", "good");
}

function effects({ Changes }) {
  const told = Changes.map(({ AccessionNumber, Effect, Attributes }) => {
    const start = Attributes.ScheduledProcedureStepStartDate?.After;
    return joined([AccessionNumber, Effect, start && `for ${day(start)}`], " ");
  });
  return joined([...new Set(told)].slice(0, 5), ", ") || "Nothing";
}
