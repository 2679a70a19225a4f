// The refused objects, the newest first.

import { path, plugin, query } from "./api.js";
import { h } from "./dom.js";
import { count, instant, joined, size } from "./format.js";
import { badge, card, empty, heading, pager, region, table, twoLines } from "./parts.js";

const PAGE_SIZE = 50;
const ORIGINS = { cstore: "C-STORE", rest: "REST upload", stow: "STOW-RS" };

export function quarantine({ options }) {
  const offset = Number(options.offset ?? 0);
  return [
    heading("Quarantine", "Objects that were refused, kept exactly as they came."),
    region(async () => {
      const [entries, { Quarantine: usage }] = await Promise.all(
        [plugin.get(`quarantine${query({ offset, limit: PAGE_SIZE })}`), plugin.get("status")]);
      if (!usage.Objects && !entries.length) {
        return empty("The quarantine is empty", "An object comes here when it breaks a rule that the setting Reject names.");
      }
      return [
        card(
          h("header", {},
            h("h2", { class: "grow" }, count(usage.Objects, "object")),
            h("span", { class: "quiet" }, `${size(usage.Size)} of ${size(usage.MaximumSize)} used`)),
          table([
            ["Received", received],
            ["Sender", ({ Sender }) => twoLines(Sender.CallingAet || Sender.Address, origin(Sender))],
            ["Device", (entry) => twoLines(model(entry), joined([entry.Modality, entry.StationName]))],
            ["Refused for", (entry) => h("span", { class: "badges" }, entry.RefusedFor.map((rule) => badge(rule, "error")))],
            ["Size", (entry) => size(entry.Size), "number"],
          ], entries)),
        pager("#/quarantine", options, PAGE_SIZE, entries.length, offset + PAGE_SIZE < usage.Objects),
      ];
    }),
  ];
}

export function origin({ Origin }) {
  return ORIGINS[Origin] ?? Origin;
}

export function model(entry) {
  return joined([entry.Manufacturer, entry.ManufacturerModelName], " ");
}

function received(entry) {
  const link = h("a", { href: path`#/quarantine/${entry.ID}` }, instant(entry.Received));
  return twoLines(link, entry.Attempts > 1 && `sent ${entry.Attempts} times`);
}
