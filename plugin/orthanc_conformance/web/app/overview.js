// This module is the Overview. It lists the problems that need a person, the most urgent first.

import { plugin } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { badge, card, empty, every, heading, region } from "./parts.js";

const REFRESH_SECONDS = 30;

// Each entry is [badge's colour, badge's text, text after a count of 1, text after other counts, advice].
const CONCERNS = {
  WrongPatients: ["error", "Wrong patient", "study may be under the wrong patient",
    "studies may be under the wrong patient", "Open each study and compare the patient details. Correct the study or merge the patients before anyone reads the images."],
  ReusedUids: ["error", "Image not stored", "image arrived with the UID of a different image",
    "images arrived with the UID of a different image",
    "Orthanc has only one image for each of these UIDs. Release the other image, which gives it a new UID, or delete it."],
  DoseMismatches: ["error", "Dose", "study has a dose that does not match its order",
    "studies have a dose that does not match their order", "The SUVs may be wrong. Tell nuclear medicine before anyone reads the images."],
  Quarantine: ["warning", "Quarantine", "study has objects in quarantine",
    "studies have objects in quarantine", "Clinicians cannot see these objects. Release, repair or delete them."],
  RefusedOrders: ["warning", "Orders", "message from the RIS was refused",
    "messages from the RIS were refused",
    "An order may be missing or out of date. Open each message. If it names another person than the order does, check who is right: replace the patient, or have the RIS corrected. For any other message, correct the cause and apply it again."],
  Undelivered: ["warning", "RIS not told", "message has not reached the RIS",
    "messages have not reached the RIS", "The RIS may not know that an exam was done. Correct the cause that the Outbox shows, and then send the message again."],
  UndeliveredReports: ["warning", "Commitment", "Storage Commitment report has not reached its device",
    "Storage Commitment reports have not reached their device", "The device cannot delete its images until it has the report. Correct the cause that the Outbox shows."],
  NewFaults: ["warning", "New fault", "device has a fault that it never showed before",
    "devices have a fault that they never showed before", "The cause may be a service visit or a software update. Tell the vendor, switch a repair on, or accept the fault."],
  InactiveFeatures: ["warning", "Inactive", "feature is switched on but does not work",
    "features are switched on but do not work", "The Status view gives the reason."],
  UnreviewedFaults: ["note", "To review", "device has faults that nobody has reviewed",
    "devices have faults that nobody has reviewed", "Accept the faults that need no action, so that new faults are easy to see."],
};

export function overview({ signal }) {
  const list = region(async () => {
    const { Items } = await plugin.get("overview");
    return Items.length
      ? card(h("ul", { class: "concerns" }, Items.map(concern)))
      : empty("Nothing needs you now", "No wrong patient, dose mismatch, quarantined study, refused order or new fault is open.");
  });
  every(REFRESH_SECONDS, signal, list.update);
  return [heading("Overview", "These problems need a person's attention. The most urgent is first."), list];
}

function concern({ Concern, Count, Link }) {
  const [tone, name, one, many, advice] = CONCERNS[Concern];
  const unknown = Count === undefined;
  return h("li", {}, h("a", { href: Link, id: `concern-${Concern}` },
    h("span", {}, badge(name, tone)),
    h("span", {},
      h("strong", {}, unknown ? `It is not known whether any ${many}` : count(Count, one, many)),
      h("span", { class: "quiet" }, unknown ? "The plugin could not count them. The Status view may give the reason." : advice))));
}
