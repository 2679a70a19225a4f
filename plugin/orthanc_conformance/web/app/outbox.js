// What has yet to reach the RIS, and why.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { count, instant, joined, number } from "./format.js";
import { announce, badge, button, card, empty, every, heading, notice, pager, region, table, twoLines } from "./parts.js";

const PAGE_SIZE = 50;
const REFRESH_SECONDS = 5;
const TITLE = ["Outbox", "Forwarded MPPS and order status that have not reached the RIS."];
const KINDS = { IP: "Order in progress", CM: "Order completed", DC: "Order discontinued", SC: "Order scheduled again" };
const STATES = { "set-aside": ["set aside", "error"], waiting: ["waiting", "warning"], behind: ["behind another", "note"] };

export function outbox({ options, signal }) {
  if (!may("Journal")) {
    return [heading(...TITLE), empty("The outbox is not open to you", "It needs the role Journal in Conformance.Access.")];
  }
  const view = region(async () => {
    const { Items, Total, Destinations } = await plugin.get(`outbox${query({ since: options.offset, limit: PAGE_SIZE })}`);
    if (!Destinations.length) {
      return [heading(...TITLE), empty("The RIS is told nothing", "Set Conformance.Mpps.Forward or Conformance.Hl7.Status.")];
    }
    const setAside = Destinations.reduce((sum, each) => sum + each.SetAside, 0);
    const all = () => sendAgain("outbox/send-again", count(setAside, "message"), view);
    return [
      heading(...TITLE, setAside > 1 && button("Send all again", all, { class: "primary", id: "send-all" })),
      Destinations.filter((each) => each.Dropped).map((each) => notice(
        `The outbox for ${each.Name} was full, last on ${instant(each.LastDropped)}, `,
        `and has dropped ${count(each.Dropped, "message")}.`)),
      card(table([
        ["Destination", (each) => twoLines(each.Name, each.Address)],
        ["State", standing],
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

function standing({ Address, Problem, Waiting, SetAside }) {
  if (!Address) return twoLines(badge("not configured", "error"), "Configure it under this name again, or give its messages up.");
  if (Problem) return twoLines(badge("out of reach", "error"), Problem);
  if (SetAside) return badge("refuses some", "warning");
  return Waiting ? badge("sending", "note") : badge("up to date", "good");
}

function messages(items, total, view) {
  return card(
    h("header", {}, h("h2", {}, count(total, "message"))),
    table([
      ["Since", (each) => instant(each.Created), "unbroken"],
      ["Message", (each) => twoLines(kind(each), `for ${each.Destination}`)],
      ["Exam", (each) => twoLines(each.AccessionNumber || each.Subject, each.PatientID)],
      ["State", (each) => twoLines(badge(...STATES[each.State]), joined([each.Problem, each.Attempts > 1 && `${each.Attempts} attempts`]))],
      ["Action", (each) => h("div", { class: "actions" },
        each.State === "set-aside"
          && button("Send again", () => sendAgain(path`outbox/${each.ID}/send-again`, "this message", view), { id: `send-${each.ID}` }),
        button("Give up", () => giveUp(each, view), { id: `give-up-${each.ID}` })), "unbroken"],
    ], items));
}

function kind({ Kind }) {
  return KINDS[Kind] ?? `MPPS ${Kind}`;
}

async function sendAgain(route, what, view) {
  const done = await ask({
    title: `Send ${what} again?`,
    content: h("p", {}, "Nothing in a message changes, so mend the cause at the RIS first."),
    submit: "Send again",
    act: () => plugin.post(route),
  });
  if (done) announce("Sending. What is refused again stays here.");
  view.update();
}

async function giveUp(message, view) {
  const done = await ask({
    title: "Give this message up?",
    content: h("p", {}, `${kind(message)} of ${message.AccessionNumber || message.Subject} will never reach `,
      `${message.Destination}. Later messages of the same exam are then sent.`),
    submit: "Give up",
    danger: true,
    act: () => plugin.delete(path`outbox/${message.ID}`),
  });
  if (done) announce("The message was given up.");
  view.update();
}
