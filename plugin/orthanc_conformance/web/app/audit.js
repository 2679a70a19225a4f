// This module shows the progress of the audit, with the buttons that start and stop the audit.

import { plugin } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { count, instant, joined, number } from "./format.js";
import { announce, button, card, every, region } from "./parts.js";

const TITLES = {
  NotStarted: "The archive has not been audited",
  Running: "The audit is running",
  Finished: "The audit has finished",
  Cancelled: "The audit was cancelled",
  Interrupted: "The audit was interrupted",
  Failed: "The audit failed",
};
const RESULTS_SECONDS = 10;

/** Return the audit's panel. The panel calls `showResults` whenever the audit has new results. */
export function auditPanel(showResults, signal) {
  let feature, state, resultsShown = Date.now();

  const panel = region(async () => {
    feature ??= (await plugin.get("status")).Features.Audit;
    const audit = await plugin.get("audit");
    const due = audit.State === "Running" && Date.now() - resultsShown > RESULTS_SECONDS * 1000;
    const latest = `${audit.State} ${audit.Started}`;
    if (due || (state && state !== latest)) {
      resultsShown = Date.now();
      showResults();
    }
    state = latest;
    return card(h("div", { class: "body audit" },
      h("div", { class: "stack grow" },
        h("h2", {}, TITLES[audit.State]),
        audit.State === "Running" && h("progress", {
          max: audit.Total || 1, value: audit.Checked + audit.Unchecked, "aria-label": "Instances checked",
        }),
        h("p", { class: "quiet" }, summary(audit)),
        !feature.Active && h("p", { class: "quiet" }, `The audit cannot run on this Orthanc: ${feature.Reason}`)),
      h("div", { class: "actions" }, actions(audit))));
  });

  async function send(route, shown) {
    await plugin.post(route, shown).catch((error) => announce(error.message));
    await panel.update();
  }

  async function startAgain(shown) {
    const started = await ask({
      title: "Audit the archive again?",
      content: h("p", {}, "The results of the new audit replace the current results."),
      submit: "Start",
      act: () => plugin.post("audit", shown),
    });
    if (started) await panel.update();
  }

  // The main button has the same id in every state, so that it keeps the keyboard's focus.
  function actions({ State, Started = "" }) {
    const shown = { Started }; // The server refuses to act on an audit that has replaced this one.
    const main = { id: "audit-action", class: "primary", disabled: !feature.Active };
    const again = (id) => button("Start again", () => startAgain(shown), { id, disabled: !feature.Active });
    if (State === "Running") return button("Cancel", () => send("audit/cancel", shown), { id: main.id });
    if (State === "NotStarted") return button("Start the audit", () => send("audit", shown), main);
    if (State === "Finished") return again(main.id);
    return [again("audit-again"), button("Resume", () => send("audit/resume", shown), main)];
  }

  every(2, signal, () => document.querySelector("dialog") ?? panel.update());
  return panel;
}

function summary(audit) {
  if (audit.State === "NotStarted") {
    return "The audit checks every instance that Orthanc holds. It changes nothing, and it slows down while images arrive.";
  }
  return joined([
    audit.Reason,
    `${number(audit.Checked)} of ${count(audit.Total, "instance")} checked, ${number(audit.WithFindings)} with findings.`,
    audit.Unchecked && `${number(audit.Unchecked)} could not be read. Orthanc's log lists those instances.`,
    `Started ${instant(audit.Started)}.`,
  ], " ");
}
