// SOP Instance UIDs that are not committed until someone has dealt with the object that was dropped.

import { may } from "./access.js";
import { path, plugin, query } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { count, instant } from "./format.js";
import { announce, badge, button, card, empty, pager, region, table } from "./parts.js";
import { PAGE_SIZE } from "./quarantine-parts.js";

export function reusedUids(options) {
  async function giveUp({ ID }) {
    const done = await ask({
      title: "Give up this object?",
      content: [
        h("p", {}, "Only its sender has it. To save it, make room in the quarantine and have it sent again."),
        h("p", {}, "If you give it up, its UID can be committed, and the sender may then delete it."),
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
    if (!Total) return empty("No UID is held back", "No device has sent another object under a UID that is stored.");
    return [
      card(
        h("header", {},
          h("h2", { class: "grow" }, count(Total, "dropped object")),
          h("span", { class: "quiet" }, "Each UID fails Storage Commitment until its objects are released or deleted.")),
        table([
          ["SOP Instance UID", (each) =>
            (each.Kept ? h("a", { href: path`#/quarantine/${each.ID}` }, each.SopInstanceUid) : each.SopInstanceUid)],
          ["Sender", (each) => each.Sender],
          ["Received", (each) => instant(each.Received), "unbroken"],
          ["Copy", (each) => (each.Kept ? badge("in quarantine", "good") : badge("none was kept", "error"))],
          ["", (each) => !each.Kept && may("Quarantine") && button("Give up", () => giveUp(each)), "action"],
        ], Items)),
      pager("#/quarantine", options, PAGE_SIZE, Items.length, Total),
    ];
  });
  return list;
}
