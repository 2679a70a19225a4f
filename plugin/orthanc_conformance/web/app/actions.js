// This module is the Actions view. It shows the action log: who did what, when, and with what outcome.

import { plugin, query } from "./api.js";
import { instant } from "./format.js";
import { badge, card, empty, every, heading, pager, region, table, twoLines } from "./parts.js";

const PAGE_SIZE = 50;
const REFRESH_SECONDS = 2;
// These words name what was attempted, because the action may have failed.
const WORDS = {
  "release": "Release from quarantine",
  "repair-and-release": "Repair and release",
  "preview-repair": "Preview a repair",
  "delete": "Delete from quarantine",
  "download": "Download from quarantine",
  "enter-dose": "Enter an injection",
  "remove-dose": "Remove an injection",
  "read-journal": "Read the journal",
  "apply-again": "Apply a message again",
  "send-again": "Make a message due again", // The outbox sends it later, and the delivery may fail.
  "discard-message": "Give up sending a message",
  "accept-fault": "Accept as known",
  "reopen-fault": "Reopen a fault",
  "create-order": "Create an order",
  "change-order": "Change an order",
  "delete-order": "Delete an order",
  "start-audit": "Start the audit",
  "resume-audit": "Resume the audit",
  "cancel-audit": "Cancel the audit",
};
// Each entry is the text and the tone of a badge.
const OUTCOMES = {
  Running: ["running", "note"],
  Done: ["done", "good"],
  PartlyFailed: ["partly failed", "warning"],
  Failed: ["failed", "error"],
  Unknown: ["not recorded", "note"],
};

export function actions({ options, signal }) {
  let running = false;
  const list = region(async () => {
    const { Items, Total } = await plugin.get(`actions${query({ offset: options.offset, limit: PAGE_SIZE })}`);
    running = Items.some((each) => each.Outcome === "Running");
    if (!Total) return empty("Nobody has done anything yet", "Releases, deletions, downloads, injections, orders, audits and accepted faults appear here.");
    return [
      card(table([
        ["When", (each) => instant(each.Time), "fixed unbroken"],
        ["Who", (each) => each.User || "Not signed in", "fixed"],
        ["Action", (each) => WORDS[each.Action] ?? each.Action, "unbroken"],
        ["What", (each) => twoLines(each.Subject, each.Outcome !== "Done" && each.Detail)],
        ["Outcome", (each) => badge(...OUTCOMES[each.Outcome]), "unbroken"],
      ], Items)),
      pager("#/actions", options, PAGE_SIZE, Items.length, Total),
    ];
  });
  every(REFRESH_SECONDS, signal, () => running && list.update());
  return [heading("Actions", "This list shows who did what, and with what outcome. The newest action is first."), list];
}
