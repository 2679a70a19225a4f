// This module is the Actions view. It shows the action log: who did what, and when.

import { plugin, query } from "./api.js";
import { instant } from "./format.js";
import { card, empty, heading, pager, region, table } from "./parts.js";

const PAGE_SIZE = 50;
const WORDS = {
  "release": "Released from quarantine",
  "repair-and-release": "Repaired and released",
  "preview-repair": "Previewed a repair",
  "delete": "Deleted from quarantine",
  "download": "Downloaded from quarantine",
  "enter-dose": "Entered an injection",
  "remove-dose": "Removed an injection",
  "read-journal": "Read the journal",
  "apply-again": "Applied a message again",
  "send-again": "Sent a message again",
  "discard-message": "Gave up sending a message",
  "accept-fault": "Accepted as known",
  "reopen-fault": "Reopened a fault",
};

export function actions({ options }) {
  return [heading("Actions", "This list shows who did what. The newest action is first."), region(async () => {
    const { Items, Total } = await plugin.get(`actions${query({ offset: options.offset, limit: PAGE_SIZE })}`);
    if (!Total) return empty("Nobody has done anything yet", "Releases, deletions, downloads, injections and accepted faults appear here.");
    return [
      card(table([
        ["When", (each) => instant(each.Time), "fixed unbroken"],
        ["Who", (each) => each.User || "Not signed in", "fixed"],
        ["Action", (each) => WORDS[each.Action] ?? each.Action, "unbroken"],
        ["What", (each) => each.Subject],
      ], Items)),
      pager("#/actions", options, PAGE_SIZE, Items.length, Total),
    ];
  })];
}
