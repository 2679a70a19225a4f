// This module releases, downloads and deletes many quarantined objects at once, and shows the progress.

import { may } from "./access.js";
import { plugin, query } from "./api.js";
import { ask } from "./dialog.js";
import { h, replace } from "./dom.js";
import { count, instant, number, size } from "./format.js";
import { announce, button, card, every, notice, problem } from "./parts.js";
import { deleteExplanation, patientList, releaseExplanation, sharedUidWarning } from "./quarantine-parts.js";
import { repairDialog } from "./quarantine-repair.js";

const WORDS = { release: ["Releasing", "released"], delete: ["Deleting", "deleted"] };
const FAILURE_SHOWN_MS = 60 * 60 * 1000;

/**
 * Return check boxes for the rows of a table, and a bar with the actions for the selected rows.
 * If the rows are objects, `study` is their study.
 */
export function selection(key, items, features, follow, study) {
  if (!may("Quarantine")) return { row: (item, name, content) => content };
  const boxes = new Map();
  const ticked = () => items.filter((item) => boxes.get(item).checked);
  const controls = buttons("selected", () => ({ key, items: ticked(), study }), features, follow);
  const label = h("span", {}, "Select all on this page");
  const all = h("input", { type: "checkbox", id: "select-all", onchange: () => {
    for (const box of boxes.values()) box.checked = all.checked;
    changed();
  } });
  const actions = h("div", { class: "actions", role: "group", "aria-label": "Selection", hidden: true }, controls);

  function changed() {
    const { length } = ticked();
    all.checked = length === items.length;
    all.indeterminate = length > 0 && length < items.length;
    label.textContent = length ? `${number(length)} selected` : "Select all on this page";
    actions.hidden = !length;
  }

  return {
    bar: h("div", { class: "toolbar selection" }, h("label", { class: "tick" }, all, label), actions),
    row(item, name, content) {
      boxes.set(item, h("input", { type: "checkbox", "aria-label": `Select ${name}`, onchange: changed }));
      return h("div", { class: "tick" }, boxes.get(item), content);
    },
  };
}

/** Return the action buttons. `chosen` returns the studies or objects, and `follow` receives the task that starts. */
export function buttons(name, chosen, features, follow) {
  if (!may("Quarantine")) return [];
  const control = (text, act, attributes) => button(text, () => act(target(chosen()), follow),
    { id: `${name}-${act.name}`, ...attributes });
  return [
    control("Download", download),
    control("Delete", remove),
    features.QuarantineRelease.Active && [
      control("Repair and release", repairDialog),
      control("Release", release, { class: "primary" }),
    ],
  ];
}

function target({ key, items, study }) {
  const objects = count(items.reduce((sum, item) => sum + (item.Objects ?? 1), 0), "object");
  return {
    body: { [key]: items.map((item) => item.ID), Versions: items.map((item) => item.Version) },
    words: key === "Studies" && items.length > 1 ? `${objects} of ${number(items.length)} studies` : objects,
    owners: study ? [study] : items,
    bytes: items.reduce((sum, item) => sum + item.Size, 0),
    rules: items.flatMap((item) => item.RefusedFor),
    corrected: items.some((item) => item.CorrectedCopy),
  };
}

function release({ body, words, owners, rules, corrected }, follow) {
  return ask({
    title: `Release ${words}?`,
    content: [patientList(owners), sharedUidWarning(owners), releaseExplanation(rules), corrected &&
      notice("Orthanc already has a corrected copy of some of these objects. A release never replaces such a copy.")],
    submit: "Release",
    act: async () => follow(await plugin.post("quarantine/release", body)),
  });
}

function remove({ body, words, owners, rules }, follow) {
  return ask({
    title: `Delete ${words}?`,
    content: [patientList(owners), deleteExplanation(rules)],
    submit: "Delete",
    danger: true,
    act: async () => follow(await plugin.post("quarantine/delete", body)),
  });
}

function download({ body, words, bytes }) {
  const bar = h("progress", { max: bytes, value: 0, hidden: true, "aria-label": "Downloaded" });
  const lists = { studies: body.Studies?.join(), objects: body.Objects?.join(), versions: body.Versions.join() };
  return ask({
    title: `Download ${words}?`,
    content: [h("p", {}, `The download contains ${size(bytes)} of patient data, in ZIP files of up to 512 MiB each.`), bar],
    submit: "Download",
    async act() {
      Object.assign(bar, { hidden: false, value: 0 });
      for (let part = 1, parts = 1; part <= parts; part++) {
        const response = await fetch(plugin.address(`quarantine/archive${query({ ...lists, part })}`));
        if (!response.ok) {
          const answer = await response.json().catch(() => ({}));
          throw Object.assign(new Error(answer.Message ?? `The server answered with status ${response.status}.`), { answer });
        }
        parts = Number(response.headers.get("X-Parts"));
        const counter = new TransformStream({ transform(chunk, next) {
          bar.value += chunk.length;
          next.enqueue(chunk);
        } });
        save(await new Response(response.body.pipeThrough(counter)).blob(),
          parts > 1 ? `quarantine-${part}-of-${parts}.zip` : "quarantine.zip");
      }
    },
  });
}

function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Return an element that shows the running tasks of all users. It calls `finished` when a task ends. */
export function progress(signal, finished) {
  const element = h("div", { class: "stack tasks" });
  const running = new Set();

  async function update() {
    const { Items } = await plugin.get("quarantine/tasks").catch(() => ({}));
    if (!Items) return; // The view's own list shows the error, and the task continues on the server.
    for (const task of Items) {
      if (!task.Finished) running.add(task.ID);
      else if (running.delete(task.ID)) {
        announce(`${count(task.Done, "object")} ${WORDS[task.Action][1]}.`);
        finished();
      }
    }
    const recent = (task) => Date.now() - new Date(task.Created) < FAILURE_SHOWN_MS;
    replace(element, Items.map((task, at) =>
      (task.Finished ? at === 0 && task.Failed > 0 && recent(task) && failure(task) : bar(task))));
  }

  element.follow = (task) => {
    running.add(task.ID);
    replace(element, bar(task));
    element.scrollIntoView({ block: "nearest" });
  };
  every(1, signal, () => running.size > 0 && update());
  update();
  return element;
}

function bar({ Action, Done, Failed, Total }) {
  const text = `${WORDS[Action][0]}: ${number(Done + Failed)} of ${count(Total, "object")}`;
  return card(h("div", { class: "stack" },
    h("p", {}, text, h("span", { class: "quiet" }, " · The work continues if you leave the page.")),
    h("progress", { max: Total, value: Done + Failed, "aria-label": text })));
}

function failure({ Action, Created, Failed, Total, Problem }) {
  return problem(`${instant(Created)}: ${number(Failed)} of ${count(Total, "object")} could not be ${WORDS[Action][1]}. ${Problem}`);
}
