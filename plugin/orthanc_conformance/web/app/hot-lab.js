// This module is the form in which the hot lab enters the dose that was actually injected.

import { plugin } from "./api.js";
import { ask, inform } from "./dialog.js";
import { h, replace } from "./dom.js";
import { activity, clock, joined, personName } from "./format.js";
import { describe, loadSteps, orderSearch, patientText, stepChoice, stepText, voidNotices } from "./hot-lab-steps.js";
import { changes, effectiveValues, FIELDS, inputs, inWords, savedValues } from "./hot-lab-values.js";
import { announce, button, notice, table } from "./parts.js";

/**
 * Open the form for the worklist item `listed`. Without an item, the form asks for an accession
 * number. The promise resolves to whether an entry was saved or removed.
 */
export async function enterInjection(listed) {
  let loaded;
  try {
    loaded = await (listed ? loadSteps(listed) : plugin.get("worklist?limit=1"));
  } catch (error) {
    return announce(error.message);
  }
  const item = listed && loaded.Items.find((step) => step.ID === listed.ID);
  const [earlier, override, newPatient] = [h("div", { class: "stack" }), h("div", {}), h("div", {})];
  const showEarlier = () => {
    const steps = choice.chosen();
    const values = effectiveValues(Object.fromEntries(new FormData(content.closest("form"))), steps);
    replace(earlier, voidNotices(steps), comparison(steps, values));
  };
  // If the server refused a request as out of date, this shows the newer steps and says what has changed.
  const showNewer = (steps, error) => {
    if (!error.answer?.Newer) return "";
    const change = takeNewer(steps, error.answer.Newer);
    if (change === "patient") {
      // A second press of Enter must not save the dose for another person.
      replace(newPatient, h("label", { class: "tick" },
        h("input", { type: "checkbox", required: true }), h("span", {}, `This injection was given to ${patientText(steps[0])}`)));
    }
    choice.refresh();
    showEarlier();
    return change;
  };
  const choice = item ? stepChoice(loaded.Items, (step) => step.SameInjection) : orderSearch(() => {
    replace(newPatient);
    showEarlier();
  });
  const content = h("div", { class: "stack" },
    choice.element,
    inputs(item, loaded.Now),
    earlier,
    override,
    newPatient,
    (item?.HotLab || item?.VoidHotLab) && removal(choice, showNewer));
  content.addEventListener("input", ({ target }) => {
    // The check box confirms only the values that were refused, so it is removed when a value changes.
    if (target.name !== "force") replace(override);
    showEarlier();
  });

  let warnings = [];
  const asking = ask({ title: "Enter the injection", content, submit: "Save", act: async (values) => {
    for (const each of content.querySelectorAll("[aria-invalid]")) each.ariaInvalid = null;
    await choice.confirm();
    const steps = choice.chosen();
    try {
      const answer = await plugin.post("worklist/hot-lab", request(effectiveValues(values, steps), steps));
      announce(savedText(answer));
      if (!values.force) warnings = answer.Warnings.map((warning) => notice(withFormLabels(warning)));
    } catch (error) {
      const shownPatient = patientText(steps[0]);
      const change = showNewer(steps, error);
      if (change === "patient") {
        throw new Error(`Not saved: this order is now for ${patientText(steps[0])}. It was for ${shownPatient}. If you injected somebody else, cancel and tell the RIS's staff.`);
      }
      if (change === "order") {
        throw new Error(`Not saved: the order has changed meanwhile. It is now: ${steps.map(stepText).join("; ")}. Save again if your values are still right.`);
      }
      if (change) {
        throw new Error(steps.some((step) => step.HotLab)
          ? "Not saved: somebody has saved other values meanwhile. Compare them with yours. Save again to replace them, or cancel to keep them."
          : "Not saved: the entry has been removed or has become void meanwhile. Save again if your values are still right.");
      }
      if (error.answer?.CanForce) {
        replace(override, h("label", { class: "tick" },
          h("input", { type: "checkbox", name: "force" }), h("span", {}, "I have checked this, and it is right")));
      }
      const [name] = FIELDS[Object.keys(FIELDS).find((key) => error.answer?.Field?.startsWith(key))] ?? [];
      content.querySelector(`[name=${name}]`)?.setAttribute("aria-invalid", "true");
      throw new Error(withFormLabels(error.message));
    }
  } });
  showEarlier();
  const saved = await asking;
  if (warnings.length) inform("Saved, but please check", h("div", { class: "stack" }, warnings));
  return saved;
}

function request(values, steps) {
  return {
    AccessionNumber: steps[0].AccessionNumber,
    Items: asShown(steps),
    // The order may have gone to another patient while the form was open.
    PatientID: steps[0].PatientID || undefined,
    ...changes(values, steps),
    RefuseFutureTimes: true,
    Force: Boolean(values.force),
  };
}

function asShown(steps) {
  return steps.map(({ ID, HotLabVersion }) => ({ ID, HotLabVersion }));
}

/** Update `steps` from their `newer` versions, and return what has changed: "patient", "order" or "entry". */
function takeNewer(steps, newer) {
  const pairs = newer.map((now) => [steps.find((step) => step.ID === now.ID), now]);
  const differs = (text) => pairs.some(([shown, now]) => text(shown) !== text(now));
  const entryText = (step) => JSON.stringify([step.HotLabEntry, step.VoidHotLab]);
  const change = differs(patientText) ? "patient" : differs(entryText) ? "entry" : "order";
  for (const [shown, now] of pairs) Object.assign(shown, { HotLabEntry: undefined, VoidHotLab: undefined }, now);
  return change;
}

function savedText({ Items, Replaced }) {
  const injection = ({ Radiopharmaceutical: given }) => `${activity(given.TotalDoseBq)} at ${clock(given.StartDateTime)}`;
  const earlier = Replaced.find(({ HotLabEntry: entry }) => entry.TotalDoseBq && entry.StartDateTime);
  return joined([
    `Saved for ${personName(Items[0].PatientName)}: ${injection(Items[0])}${Items.length > 1 ? `, for ${Items.length} steps` : ""}.`,
    Replaced.length && `It replaces the earlier entry${earlier ? ` of ${injection(earlier)}` : ""}.`,
  ], " ");
}

/** Return the saved entries of `steps` beside the new `values`, if saving would change any of them. */
function comparison(steps, values) {
  const words = inWords(values);
  const differing = steps.filter((step) =>
    step.HotLab && inWords(savedValues(step)).some(([, text], at) => text !== (words[at][1] ?? "")));
  return differing.length > 0 && [notice("Saving replaces the earlier entry."), entryTable(differing, ["New", words])];
}

/** Return a table with a column for each distinct entry of `steps`, followed by the `more` columns. */
function entryTable(steps, ...more) {
  const distinct = [...new Map(steps.map((step) => [JSON.stringify(step.HotLabEntry), step])).values()];
  const columns = [
    ...distinct.map((step) => [distinct.length > 1 ? `Saved for ${stepText(step)}` : "Saved", inWords(savedValues(step))]),
    ...more,
  ];
  const [[, first]] = columns;
  const cell = (words) => (at) => h((words[at][1] ?? "") === first[at][1] ? "span" : "strong", {}, words[at][1] || "none");
  const rows = [...first.keys()].filter((at) => columns.some(([, words]) => words[at][1]));
  return h("div", { class: "small" }, table([["Value", (at) => first[at][0]], ...columns.map(([title, words]) => [title, cell(words)])], rows));
}

function withFormLabels(message) {
  return Object.entries(FIELDS).reduce(
    (text, [key, [, label]]) => text.replace(new RegExp(`${key}[.\\w]*:`, "g"), `${label}:`), message);
}

function removal(choice, showNewer) {
  const remove = async ({ target }) => {
    const steps = choice.chosen();
    const content = h("div", { class: "stack" });
    const show = () => {
      const entered = steps.filter((step) => step.HotLab);
      replace(content, steps.length > 0 && h("p", {}, describe(steps)), voidNotices(steps), entered.length > 0 && entryTable(entered));
    };
    show();
    const removed = await ask({ title: "Remove the hot lab's entry?", content, submit: "Remove", danger: true, act: async () => {
      await choice.confirm();
      await plugin.post("worklist/hot-lab/remove", { Items: asShown(steps) }).catch((error) => {
        const change = showNewer(steps, error);
        if (!change) throw error;
        show();
        throw new Error(`Not removed: the ${change} has changed meanwhile. It is now as shown here.`);
      });
    } });
    if (removed) target.closest("dialog").close("done");
  };
  return button("Remove this entry", remove, { class: "plain" });
}
