// This module is the Outbox view. It shows the messages that have not reached the RIS or a device, and why.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { count, instant, joined, number } from "./format.js";
import { announce, badge, button, card, empty, every, heading, notice, pager, region, table, twoLines } from "./parts.js";

const PAGE_SIZE = 50;
const REFRESH_SECONDS = 5;
const TITLE = ["Outbox", "These messages for the RIS and Storage Commitment reports for devices have not been delivered."];
const REPORT = "N-EVENT-REPORT";
const KINDS = { [REPORT]: "Storage Commitment report", IP: "Order in progress", CM: "Order completed", DC: "Order discontinued", SC: "Order scheduled again" };
const STATES = { "set-aside": ["set aside", "error"], waiting: ["waiting", "warning"], behind: ["waits for an earlier message", "note"] };

export function outbox({ options, signal }) {
  if (!may("Journal")) {
    return [heading(...TITLE), empty("You may not read the outbox", "You need the role Journal. An administrator can give it to you in Conformance.Access.")];
  }
  const view = region(async () => {
    const { Items, Total, Destinations } = await plugin.get(`outbox${query({ since: options.offset, limit: PAGE_SIZE })}`);
    if (!Destinations.length) {
      return [heading(...TITLE), empty("Nothing waits",
        "No Storage Commitment report waits, and the plugin sends no messages to the RIS. To send them, set Conformance.Mpps.Forward or Conformance.Hl7.Status.")];
    }
    const setAside = Destinations.reduce((sum, each) => sum + each.SetAside, 0);
    const all = () => sendAgain("outbox/send-again", count(setAside, "message"), view);
    return [
      heading(...TITLE, setAside > 1 && button("Send all again", all, { class: "primary", id: "send-all" })),
      Destinations.filter((each) => each.Dropped).map((each) => notice(
        each.Device
          ? `The plugin has given up ${count(each.Dropped, "report")} for ${each.Device}, after seven days or because the outbox was full. `
          : `The outbox for ${each.Name} has dropped ${count(each.Dropped, "message")} because it was full. `,
        `This last happened on ${instant(each.LastDropped)}.`)),
      card(table([
        ["Destination", (each) => twoLines(each.Name, each.Address)],
        ["State", destinationState],
        ["Waiting", (each) => number(each.Waiting), "number"],
        ["Set aside", (each) => number(each.SetAside), "number"],
      ], Destinations)),
      Total ? messages(Items, Total, view) : empty("Nothing waits", "Every message has left the outbox."),
      pager("#/outbox", options, PAGE_SIZE, Items.length, Total),
    ];
  });
  every(REFRESH_SECONDS, signal, view.update);
  return view;
}

function destinationState({ Device, Address, Problem, Waiting, SetAside }) {
  if (!Address && Device) {
    return twoLines(badge("not configured", "error"), `The reports are sent when ${Device} is in DicomModalities and Commitment.Enable is true.`);
  }
  if (!Address) return twoLines(badge("not configured", "error"), "Configure a destination with this name again, or give up sending its messages.");
  if (Problem) return twoLines(badge("out of reach", "error"), Problem);
  if (SetAside) return badge("refuses some messages", "warning");
  return Waiting ? badge("sending", "note") : badge("up to date", "good");
}

function messages(items, total, view) {
  return card(
    h("header", {}, h("h2", {}, count(total, "message"))),
    table([
      ["Since", (each) => instant(each.Created), "unbroken"],
      ["Message", (each) => twoLines(kind(each), `for ${each.Destination}`)],
      ["About", (each) => twoLines(each.AccessionNumber || each.Subject, each.Kind === REPORT ? "Transaction UID" : each.PatientID)],
      ["State", (each) => twoLines(badge(...STATES[each.State]), joined([each.Problem, each.Attempts > 1 && `${each.Attempts} attempts`]))],
      ["Action", (each) => h("div", { class: "actions" },
        each.State === "set-aside"
          && button("Send again", () => sendAgain(path`outbox/${each.ID}/send-again`, "this message", view), { id: `send-${each.ID}` }),
        each.Kind === REPORT && each.State === "waiting" && button("Send now", () => sendNow(each, view), { id: `send-${each.ID}` }),
        button("Give up", () => giveUp(each, view), { id: `give-up-${each.ID}` })), "unbroken"],
    ], items));
}

function kind({ Kind }) {
  return KINDS[Kind] ?? `MPPS ${Kind}`;
}

async function sendAgain(route, what, view) {
  const done = await ask({
    title: `Send ${what} again?`,
    content: h("p", {}, "The plugin sends exactly the same content again. First correct the problem that made the RIS refuse it."),
    submit: "Send again",
    act: () => plugin.post(route),
  });
  if (done) announce("The plugin is sending again. A message that the RIS refuses again stays in the outbox.");
  view.update();
}

async function sendNow(report, view) {
  const done = await ask({
    title: "Send this report now?",
    content: h("p", {}, "The plugin checks the files again, and sends the report without waiting for the next attempt."),
    submit: "Send now",
    act: () => plugin.post(path`outbox/${report.ID}/send-again`),
  });
  if (done) announce("The plugin is sending the report. It stays in the outbox until the device accepts it.");
  view.update();
}

async function giveUp(message, view) {
  const done = await ask({
    title: "Give up sending this message?",
    content: message.Kind === REPORT
      ? h("p", {}, `The report will never reach ${message.Destination}. The device keeps its images until it asks for commitment again.`)
      : h("p", {}, `The message "${kind(message)}" for the exam ${message.AccessionNumber || message.Subject} will never reach `,
        `${message.Destination}. The plugin then sends the later messages of the same exam.`),
    submit: "Give up",
    danger: true,
    act: () => plugin.delete(path`outbox/${message.ID}`),
  });
  if (done) announce("The message was removed from the outbox.");
  view.update();
}
