// This module is the form in which the hot lab enters the dose that was actually injected.

import { path, plugin, query } from "./api.js";
import { ask, inform } from "./dialog.js";
import { h, replace } from "./dom.js";
import { activity, clock, day, joined, personName } from "./format.js";
import { announce, button, field, notice, select } from "./parts.js";

// Each key is the server's name for a field that it may refuse. Each value is [input's name, label].
const FIELDS = {
  AccessionNumber: ["accession", "Accession number"],
  "Radiopharmaceutical.Agent": ["agent", "Radiopharmaceutical"],
  "Radiopharmaceutical.TotalDose": ["dose", "Dose"],
  "Radiopharmaceutical.StartDateTime": ["time", "Time of injection"],
  "Radiopharmaceutical.ResidualDose": ["residual", "Left in the syringe"],
  "Radiopharmaceutical.ResidualDateTime": ["residualTime", "Measured at"],
  PatientWeight: ["weight", "Weight in kg"],
};
const LABELS = Object.fromEntries(Object.values(FIELDS));
const VOID_REASONS = {
  patient: "it was entered for another patient",
  radiopharmaceutical: "the radiopharmaceutical has changed",
  appointment: "the appointment has moved",
};

/**
 * Open the form for the worklist item `item`. Without an item, the form asks for an accession
 * number. The promise resolves to whether an entry was saved or removed.
 */
export async function enterInjection(item) {
  let now;
  try {
    now = (await plugin.get("worklist?limit=1")).Now;
  } catch (error) {
    return announce(error.message);
  }
  const search = item ? null : orderSearch();
  const override = h("div", {});
  const content = h("div", { class: "stack" },
    item ? orderSummary(item) : search.element,
    fields(item, now),
    override,
    (item?.HotLab || item?.VoidHotLab) && removal(item));
  // The check box confirms only the values that were refused, so it is removed when a value changes.
  content.addEventListener("input", ({ target }) => target.name === "force" || replace(override));

  let warnings = [];
  const saved = await ask({ title: "Enter the injection", content, submit: "Save", act: async (values) => {
    for (const each of content.querySelectorAll("[aria-invalid]")) each.ariaInvalid = null;
    const chosenItem = item ?? await search.chosen(values);
    try {
      const { Items: [first], Warnings } = await plugin.post("worklist/hot-lab", request(values, chosenItem));
      const { TotalDoseBq, StartDateTime } = first.Radiopharmaceutical;
      announce(`Saved for ${personName(first.PatientName)}: ${activity(TotalDoseBq)} at ${clock(StartDateTime)}.`);
      if (!values.force) warnings = Warnings.map((warning) => notice(withFormLabels(warning)));
    } catch (error) {
      if (error.answer?.CanForce) {
        replace(override, h("label", { class: "tick" },
          h("input", { type: "checkbox", name: "force" }), h("span", {}, "I have checked this, and it is right")));
      }
      const [name] = FIELDS[Object.keys(FIELDS).find((key) => error.answer?.Field?.startsWith(key))] ?? [];
      content.querySelector(`[name=${name}]`)?.setAttribute("aria-invalid", "true");
      throw new Error(withFormLabels(error.message));
    }
  } });
  if (warnings.length) inform("Saved, but please check", h("div", { class: "stack" }, warnings));
  return saved;
}

export function voidText({ Reason, Radiopharmaceutical: given }) {
  const start = given?.StartDateTime;
  const what = joined([given?.TotalDoseBq && activity(given.TotalDoseBq), start && `${day(start.slice(0, 10))}, ${clock(start)}`], " on ");
  return `${joined(["The earlier entry", what && `of ${what}`], " ")} is void: ${VOID_REASONS[Reason]}.`;
}

/** The standard writes superscripts between carets, as in F^18^. */
export function tracerName({ Agent, Radionuclide }) {
  return Agent.replace(/\^(\d+m?)\^/g, (_, mass) => [...mass].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "ᵐ").join("")) || Radionuclide;
}

function orderSummary(item) {
  return [h("p", {}, describe(item)), item.VoidHotLab && notice(voidText(item.VoidHotLab))];
}

function describe(item) {
  const given = item.Radiopharmaceutical;
  return [
    h("strong", {}, personName(item.PatientName)), " ", joined([item.PatientID, day(item.PatientBirthDate)]),
    h("br", {}),
    h("span", { class: "quiet" }, joined([
      item.AccessionNumber, item.Start && `${day(item.Start.slice(0, 10))}, ${clock(item.Start)}`, item.Procedure, given && tracerName(given),
    ])),
  ];
}

function input(name, attributes) {
  return field(LABELS[name], h("input", { name, autocomplete: "off", ...attributes }));
}

function timeInput(name, moment, attributes) {
  const value = moment?.slice(11, 19).replace(/^(\d\d:\d\d):00$/, "$1");
  return input(name, { type: "time", value, step: value?.length > 5 && 1, ...attributes });
}

function fields(item, now) {
  const given = item?.Radiopharmaceutical;
  // The form never starts with the planned dose, since a user could save it as measured by mistake.
  const entered = item?.HotLab ? given : null;
  const residual = item?.Residual;
  const megabecquerels = (becquerels) => becquerels && becquerels / 1e6;
  const start = entered?.StartDateTime;
  return [
    !given?.Agent && input("agent", { placeholder: item ? "For example FDG" : "Needed only if the order names none" }),
    h("div", { class: "pair" },
      input("dose", { inputmode: "decimal", required: true, value: megabecquerels(residual?.DrawnBq ?? entered?.TotalDoseBq) }),
      field("Unit", select("unit", { MBq: "MBq", mCi: "mCi", kBq: "kBq" }))),
    h("div", { class: "pair" },
      timeInput("time", start, { required: true }),
      field("Day", h("input", { name: "day", type: "date", required: true, value: (start ?? now).slice(0, 10) }))),
    h("p", { class: "quiet small" }, `Enter times in the site's time zone, where it is now ${clock(now)}.`),
    h("div", { class: "pair" },
      input("residual", { inputmode: "decimal", placeholder: "Optional, same unit", value: megabecquerels(residual?.ResidualBq) }),
      timeInput("residualTime", residual?.DateTime)),
    input("weight", { inputmode: "decimal", placeholder: item?.PatientWeight || "Optional" }),
  ];
}

/** Return the field for an accession number. While the user types, it shows the order's patient. */
function orderSearch() {
  const found = h("div", { "aria-live": "polite" });
  let typed = "";
  let shown = null;
  const lookUp = async (accession) => {
    const { Items } = accession ? await plugin.get(`worklist${query({ accession })}`) : { Items: [] };
    if (accession !== typed || shown?.accession === accession) return;
    // The CT step of a PET/CT gets no dose.
    const steps = Items.filter((item) => item.Radiopharmaceutical ||
      !Items.some((other) => other.Radiopharmaceutical && other.StudyInstanceUID === item.StudyInstanceUID));
    shown = steps.length ? { accession, steps } : null;
    replace(found, steps.length > 1 ? choice(steps) : steps.flatMap(orderSummary));
  };
  let timer;
  const oninput = ({ target }) => {
    [typed, shown] = [target.value.trim(), null];
    replace(found);
    clearTimeout(timer);
    timer = setTimeout(() => lookUp(typed).catch(() => {}), 200); // Save repeats a failed search and shows the error.
  };
  return {
    element: [input("accession", { required: true, oninput }), found],
    async chosen({ id }) {
      if (shown) return shown.steps.find((item) => item.ID === id) ?? shown.steps[0];
      await lookUp(typed);
      throw new Error(shown ? "Check that this is your patient, then save again." : "No order has this accession number.");
    },
  };
}

function request(values, item) {
  const residual = values.residual.trim() || (item.Residual && "0");
  return {
    AccessionNumber: item.AccessionNumber,
    ID: item.ID,
    // The order may have gone to another patient while the form was open.
    PatientID: item.PatientID || undefined,
    Radiopharmaceutical: {
      Agent: values.agent?.trim() || undefined,
      TotalDose: { Value: values.dose, Unit: values.unit },
      StartDateTime: `${values.day} ${values.time}`,
      ResidualDose: residual ? { Value: residual, Unit: values.unit } : undefined,
      ResidualDateTime: values.residualTime ? `${residualDay(values)} ${values.residualTime}` : undefined,
    },
    PatientWeight: values.weight.trim() || undefined,
    Force: Boolean(values.force),
  };
}

function residualDay({ day: injected, time, residualTime }) {
  const pastMidnight = time >= "23" && residualTime < "01";
  return new Date(Date.parse(injected) + (pastMidnight ? 86400e3 : 0)).toISOString().slice(0, 10);
}

function withFormLabels(message) {
  return Object.entries(FIELDS).reduce(
    (text, [key, [, label]]) => text.replace(new RegExp(`${key}[.\\w]*:`), `${label}:`), message);
}

function choice(items) {
  return h("fieldset", { class: "stack" }, h("legend", {}, "Step"), items.map((item) =>
    h("label", { class: "option" },
      h("input", { type: "radio", name: "id", value: item.ID, required: true }),
      h("span", {}, describe(item)))));
}

function removal(item) {
  const remove = async ({ target }) => {
    const removed = await ask({
      title: "Remove the hot lab's entry?",
      content: h("p", {}, describe(item)),
      submit: "Remove",
      danger: true,
      act: () => plugin.delete(path`worklist/${item.ID}/hot-lab`),
    });
    if (removed) target.closest("dialog").close("done");
  };
  return button("Remove this entry", remove, { class: "plain" });
}
