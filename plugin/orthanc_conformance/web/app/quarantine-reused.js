// This module lists the commitment holds. Of two objects with one UID, Orthanc has stored only one,
// and the plugin does not commit that UID until a person has dealt with the other.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { count, instant } from "./format.js";
import { announce, badge, button, card, empty, pager, region, table } from "./parts.js";
import { PAGE_SIZE } from "./quarantine-parts.js";

// The cause "dropped" also covers an object that was refused while its own series had the UID.
const CAUSES = { dropped: "UID already in use", refused: "Refused", overwritten: "Overwritten" };

export function reusedUids(options) {
  async function giveUp({ ID, Cause }) {
    const whoHasIt = Cause === "overwritten" ? "Orthanc has overwritten this object, and only the sender may still have it." : "Only the sender has this object.";
    const done = await ask({
      title: "Give up this object?",
      content: [
        h("p", {}, `${whoHasIt} To save it, make room in the quarantine and send it again from the sender.`),
        h("p", {}, "If you give the object up, Storage Commitment can succeed for its UID. The sender may then delete the only copy."),
      ],
      submit: "Give up",
      danger: true,
      act: () => plugin.delete(path`quarantine/reused-uids/${ID}`),
    });
    if (done) {
      announce("The object was given up.");
      list.update();
    }
  }

  const list = region(async () => {
    const { Items, Total } = await plugin.get(`quarantine/reused-uids${query({ offset: options.offset, limit: PAGE_SIZE })}`);
    if (!Total) return empty("No UID is held back", "An object appears here if it is dropped, refused or overwritten, and a different instance has its SOP Instance UID.");
    return [
      card(
        h("header", {},
          h("h2", { class: "grow" }, count(Total, "object")),
          h("span", { class: "quiet" }, "Storage Commitment fails for each of these UIDs until its objects are released or deleted.")),
        table([
          ["SOP Instance UID", (each) =>
            (each.Kept ? h("a", { href: path`#/quarantine/${each.ID}` }, each.SopInstanceUid) : each.SopInstanceUid)],
          ["Cause", (each) => CAUSES[each.Cause]],
          ["Sender", (each) => each.Sender],
          ["Received", (each) => instant(each.Received), "unbroken"],
          ["Copy", (each) => (each.Kept ? badge("in quarantine", "good") : badge("no copy was kept", "error"))],
          ["", (each) => !each.Kept && may("Quarantine") && button("Give up", () => giveUp(each)), "action"],
        ], Items)),
      pager("#/quarantine", options, PAGE_SIZE, Items.length, Total),
    ];
  });
  return list;
}
