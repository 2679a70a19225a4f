// This module lets the hot lab choose the order and the steps that get an entry.

import { path, plugin, query } from "./api.js";
import { h, replace } from "./dom.js";
import { activity, clock, day, joined, personName } from "./format.js";
import { input, tracerName } from "./hot-lab-values.js";
import { notice } from "./parts.js";

const VOID_REASONS = {
  patient: "it was entered for another patient",
  radiopharmaceutical: "the radiopharmaceutical has changed",
  appointment: "the appointment has moved",
};

export function voidText({ Reason, Radiopharmaceutical: given }) {
  const start = given?.StartDateTime;
  const what = joined([given?.TotalDoseBq && activity(given.TotalDoseBq), start && dayAndClock(start)], " on ");
  return `${joined(["The earlier entry", what && `of ${what}`], " ")} is void: ${VOID_REASONS[Reason]}.`;
}

export function patientText({ PatientName, PatientID, PatientBirthDate, PatientSex }) {
  return `${personName(PatientName)} (${joined([PatientID, day(PatientBirthDate), PatientSex], ", ")})`;
}

/** Return the patient of some steps of one order, and a line for each step. */
export function describe(steps) {
  const [{ PatientName, PatientID, PatientBirthDate }] = steps;
  return [
    h("strong", {}, personName(PatientName)), " ", joined([PatientID, day(PatientBirthDate)]),
    steps.map((step) => [h("br", {}), h("span", { class: "quiet" }, joined([step.AccessionNumber, stepText(step)]))]),
  ];
}

export function stepText({ Start, Procedure, Radiopharmaceutical: given }) {
  return joined([Start && dayAndClock(Start), Procedure, given && tracerName(given)]);
}

/** Return the steps of an item's order that can take an entry, as they are now, and the site's time. */
export function loadSteps(item) {
  return plugin.get(path`worklist/${item.ID}/hot-lab`);
}

/**
 * Show the order that `steps` belong to, with a check box for each step if there are several.
 * `isTicked` says which boxes start with a tick. The method `chosen` returns the ticked steps.
 * The method `refresh` shows the steps again after they have been updated.
 */
export function stepChoice(steps, isTicked) {
  const boxes = steps.map((step) => h("input", { type: "checkbox", checked: steps.length === 1 || isTicked(step) }));
  const [patient, labels] = [h("p", {}), steps.map(() => h("span", {}))];
  const chosen = () => steps.filter((_, at) => boxes[at].checked);
  const refresh = () => {
    const [first = steps[0]] = chosen();
    replace(patient, describe(steps.length > 1 ? [{ ...first, Start: null, Procedure: "", Radiopharmaceutical: null }] : steps));
    steps.forEach((step, at) => replace(labels[at], stepText(step) || step.StepID));
  };
  refresh();
  return {
    element: [
      patient,
      steps.length > 1 && h("fieldset", { class: "stack" }, h("legend", {}, "Steps that get this injection"),
        boxes.map((box, at) => h("label", { class: "tick" }, box, labels[at]))),
    ],
    chosen,
    refresh,
    async confirm() {
      if (!this.chosen().length) throw new Error("Tick the steps that get this injection.");
    },
  };
}

export function voidNotices(steps) {
  return [...new Set(steps.filter((step) => step.VoidHotLab).map((step) => voidText(step.VoidHotLab)))].map((text) => notice(text));
}

/**
 * Return the field for an accession number, with the methods of `stepChoice`. While the user types,
 * it shows the order's patient. It calls `onshown` whenever it shows another order.
 */
export function orderSearch(onshown) {
  const found = h("div", { class: "stack", "aria-live": "polite" });
  let typed = "";
  let orders = null;
  let choice = null;
  const show = (steps, place) => {
    // If the order has several injections, only the user knows which one this is.
    choice = stepChoice(steps, () => steps.every((step) => step.SameInjection));
    replace(place, choice.element);
    onshown();
  };
  const lookUp = async (accession) => {
    const loaded = accession ? await ordersWith(accession) : [];
    if (accession !== typed || orders || !loaded.length) return;
    orders = loaded;
    if (orders.length === 1) return show(orders[0], found);
    const place = h("div", { class: "stack" });
    replace(found, h("fieldset", { class: "stack" }, h("legend", {}, "Order"), orders.map((steps) =>
      h("label", { class: "option" },
        h("input", { type: "radio", name: "order", required: true, onchange: () => show(steps, place) }),
        h("span", {}, describe(steps))))), place);
  };
  let timer;
  const oninput = ({ target }) => {
    [typed, orders, choice] = [target.value.trim(), null, null];
    replace(found);
    clearTimeout(timer);
    timer = setTimeout(() => lookUp(typed).catch(() => {}), 200); // Save repeats a failed search and shows the error.
  };
  return {
    element: [input("accession", { required: true, oninput }), found],
    chosen: () => choice?.chosen() ?? [],
    refresh: () => choice?.refresh(),
    async confirm() {
      if (choice) return choice.confirm();
      await lookUp(typed);
      throw new Error(orders ? "Check that this is your patient, then save again." : "No order has this accession number.");
    },
  };
}

/** Return the orders that have an accession number. Each order is a list of its steps. */
async function ordersWith(accession) {
  const { Items } = await plugin.get(`worklist${query({ accession })}`);
  const orders = [];
  // The CT step of a PET/CT gets no dose.
  const candidates = Items.filter((item) => item.Radiopharmaceutical ||
    !Items.some((other) => other.Radiopharmaceutical && other.StudyInstanceUID === item.StudyInstanceUID));
  for (const item of candidates) {
    if (!orders.flat().some((step) => step.ID === item.ID)) orders.push((await loadSteps(item)).Items);
  }
  return orders;
}

function dayAndClock(moment) {
  return `${day(moment.slice(0, 10))}, ${clock(moment)}`;
}
