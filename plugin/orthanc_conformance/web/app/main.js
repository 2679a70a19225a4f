// This module shows the view that the address names, such as #/devices/ID?source=audit.

import { may } from "./access.js";
import { actions } from "./actions.js";
import { device } from "./device.js";
import { devices } from "./devices.js";
import { replace } from "./dom.js";
import { instance } from "./instance.js";
import { journal, journalEntry } from "./journal.js";
import { outbox } from "./outbox.js";
import { overview } from "./overview.js";
import { empty, linkButton } from "./parts.js";
import { quarantine } from "./quarantine.js";
import { quarantined } from "./quarantined.js";
import { status, warnOfInactive } from "./status.js";
import { studies } from "./studies.js";
import { study } from "./study.js";
import { worklist } from "./worklist.js";

// Titles stay in the browser's history and on printouts, so they name no patient.
const VIEWS = new Map([
  ["overview", [overview, "Overview"]],
  ["devices", [devices, "Devices"]],
  ["devices/", [device, "Device report"]],
  ["studies", [studies, "Studies"]],
  ["studies/", [study, "Study"]],
  ["instances/", [instance, "Instance"]],
  ["quarantine", [quarantine, "Quarantine"]],
  ["quarantine/", [quarantined, "Quarantined object"]],
  ["worklist", [worklist, "Worklist"]],
  ["journal", [journal, "Journal"]],
  ["journal/", [journalEntry, "HL7 message"]],
  ["outbox", [outbox, "Outbox"]],
  ["actions", [actions, "Actions"]],
  ["status", [status, "Status"]],
]);

const main = document.querySelector("main");
let leaving = new AbortController();

function show() {
  leaving.abort();
  leaving = new AbortController();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();

  const [, name, id, search] = location.hash.match(/^#?\/?([^/?]*)\/?([^?]*)\??(.*)/);
  const section = name || "overview";
  const [view, title] = VIEWS.get(id ? `${section}/` : section) ?? [unknown, "Not found"];
  document.title = `${title} · Conformance`;
  const current = `#/${section === "instances" ? "studies" : section}`;
  for (const link of document.querySelectorAll(".bar nav a")) {
    link.ariaCurrent = link.hash === current ? "page" : null;
  }
  const options = Object.fromEntries(new URLSearchParams(search));
  replace(main, view({ id, options, signal: leaving.signal }));
}

function unknown() {
  return empty("There is no such page", "Check the address.", linkButton("Show the overview", "#/overview"));
}

for (const link of document.querySelectorAll(".bar [data-role]")) link.hidden = !may(link.dataset.role);
addEventListener("hashchange", () => {
  show();
  if (!main.contains(document.activeElement)) main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
show();
warnOfInactive(document.getElementById("inactive"));
