// This module has the inputs of the hot lab's form, and turns their values into a request.

import { h } from "./dom.js";
import { clock, day, joined } from "./format.js";
import { field, select } from "./parts.js";

// Each key is the server's name for a field that it may refuse. Each value is [input's name, label].
export const FIELDS = {
  AccessionNumber: ["accession", "Accession number"],
  "Radiopharmaceutical.Agent": ["agent", "Radiopharmaceutical"],
  "Radiopharmaceutical.TotalDose": ["dose", "Dose"],
  "Radiopharmaceutical.StartDateTime": ["time", "Time of injection"],
  "Radiopharmaceutical.ResidualDose": ["residual", "Left in the syringe"],
  "Radiopharmaceutical.ResidualDateTime": ["residualTime", "Measured at"],
  PatientWeight: ["weight", "Weight in kg"],
};
const LABELS = Object.fromEntries(Object.values(FIELDS));
const HOUR = 3600e3;

export function input(name, attributes) {
  return field(LABELS[name], h("input", { name, autocomplete: "off", ...attributes }));
}

/** The standard writes superscripts between carets, as in F^18^. */
export function tracerName({ Agent, Radionuclide }) {
  return Agent.replace(/\^(\d+m?)\^?/g, (_, mass) => [...mass].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "ᵐ").join("")) || Radionuclide;
}

/** Return what the inputs hold for a step's entry. A planned value never counts as a measured one. */
export function savedValues(step) {
  const entry = step?.HotLabEntry ?? {};
  const megabecquerels = (becquerels) => (becquerels ? String(Number((becquerels / 1e6).toPrecision(10))) : "");
  const residualAt = entry.ResidualDoseBq ? entry.ResidualDateTime : null;
  return {
    agent: entry.Agent ? tracerName(entry) : "",
    dose: megabecquerels(entry.TotalDoseBq),
    unit: "MBq",
    time: timeOf(entry.StartDateTime),
    day: entry.StartDateTime?.slice(0, 10) ?? "",
    residual: megabecquerels(entry.ResidualDoseBq),
    residualTime: timeOf(residualAt),
    residualDay: residualAt?.slice(0, 10) ?? "",
    weight: String(entry.PatientWeight ?? ""),
  };
}

/** Return the inputs, filled with the entry of `item` if there is one. `now` is the site's time. */
export function inputs(item, now) {
  const saved = savedValues(item);
  const timeInput = (name, more) => input(name, { type: "time", value: saved[name], step: saved[name].length > 5 && 1, ...more });
  const dayInput = (label, name, value, more) => field(label, h("input", { name, type: "date", value, ...more }));
  const needsAgent = saved.agent || !item?.Radiopharmaceutical?.Agent;
  const element = h("div", { class: "stack" },
    needsAgent && input("agent", { value: saved.agent, placeholder: item ? "For example FDG or MDP" : "Needed only if the order names none" }),
    h("div", { class: "pair" },
      input("dose", { inputmode: "decimal", required: true, value: saved.dose }),
      field("Unit", select("unit", { MBq: "MBq", mCi: "mCi", kBq: "kBq" }))),
    h("div", { class: "pair" },
      timeInput("time", { required: true }),
      dayInput("Day", "day", saved.day || now.slice(0, 10), { required: true })),
    h("p", { class: "quiet small" }, `Enter times in the site's time zone, where it is now ${clock(now)}.`),
    h("div", { class: "pair" },
      input("residual", { inputmode: "decimal", placeholder: "Optional, same unit", value: saved.residual }),
      timeInput("residualTime")),
    h("div", { class: "pair" },
      dayInput("Measured on", "residualDay", saved.residualDay),
      input("weight", { inputmode: "decimal", placeholder: item?.PatientWeight && !saved.weight ? `${item.PatientWeight} in the order` : "Optional", value: saved.weight })));
  // The day of the residual follows the other inputs, until somebody chooses a different day.
  let isChosen = saved.residualDay !== likelyResidualDay(saved);
  element.addEventListener("input", ({ target }) => {
    const values = Object.fromEntries(new FormData(target.form));
    if (target.name === "residualDay") isChosen = Boolean(target.value);
    else if (!isChosen) target.form.elements.residualDay.value = likelyResidualDay(values);
  });
  return element;
}

/** Return the values as they will be saved for `steps`. An emptied residual takes its time with it. */
export function effectiveValues(values, steps) {
  const trimmed = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, value.trim()]));
  const isRemoved = !trimmed.residual && steps.some((step) => savedValues(step).residual);
  return isRemoved ? { ...trimmed, residualTime: "" } : { ...trimmed, residualDay: values.residualDay || likelyResidualDay(values) };
}

/** Return the values in words, as [label, text] pairs. An empty value has an empty text. */
export function inWords(values) {
  const amount = (value) => value && `${value} ${values.unit}`;
  const when = (date, time) => time && joined([day(date), time], ", ");
  return [
    [LABELS.agent, values.agent],
    [LABELS.dose, amount(values.dose)],
    [LABELS.time, when(values.day, values.time)],
    [LABELS.residual, amount(values.residual)],
    [LABELS.residualTime, when(values.residualDay, values.residualTime)],
    [LABELS.weight, values.weight],
  ];
}

/** Return the keys of a request that make the entries of `steps` equal to what the form shows. */
export function changes(values, steps) {
  const entries = steps.map((step) => step.HotLabEntry ?? {});
  const amount = (value) => (value ? { Value: value, Unit: values.unit } : undefined);
  // A saved time is sent with its offset, because the hour in which the clocks go back occurs twice.
  const moment = (key, date, time) => (time
    ? entries.map((entry) => entry[key]).find((saved) => saved?.startsWith(date) && timeOf(saved) === time) ?? `${date} ${time}`
    : undefined);
  // A saved agent may have a local code, which the server cannot find again by its name.
  const isAgentSaved = steps.every((step) => savedValues(step).agent === values.agent);
  return {
    Radiopharmaceutical: {
      Agent: (!isAgentSaved && values.agent) || undefined,
      TotalDose: amount(values.dose),
      StartDateTime: moment("StartDateTime", values.day, values.time),
      ResidualDose: amount(values.residual),
      ResidualDateTime: moment("ResidualDateTime", values.residualDay, values.residualTime),
    },
    PatientWeight: values.weight || undefined,
    Clear: Object.keys(FIELDS).filter((key) => key !== "AccessionNumber" && !values[FIELDS[key][0]]),
  };
}

function timeOf(moment) {
  return moment?.slice(11, 19).replace(/^(\d\d:\d\d):00$/, "$1") ?? "";
}

/**
 * Return the day of the injection, or the next day if the residual was measured after midnight.
 * A time that is over 12 hours later in that way is more likely a mistake, which the server reports.
 */
function likelyResidualDay({ day: injected, time, residualTime }) {
  const [start, measured] = [time, residualTime].map((each) => Date.parse(`${injected}T${each}Z`));
  if (Number.isNaN(start + measured)) return "";
  return new Date(measured + (start - measured >= 12 * HOUR ? 24 * HOUR : 0)).toISOString().slice(0, 10);
}
