// The form for what was really injected.

import { path, plugin } from "./api.js";
import { ask } from "./dialog.js";
import { h, replace } from "./dom.js";
import { activity, clock, day, joined, personName } from "./format.js";
import { announce, button, field, select } from "./parts.js";

// The server's name for each field that it may refuse, with ours and its label.
const FIELDS = {
  AccessionNumber: ["accession", "Accession number"],
  "Radiopharmaceutical.Agent": ["agent", "Radiopharmaceutical"],
  "Radiopharmaceutical.TotalDose": ["dose", "Dose"],
  "Radiopharmaceutical.StartDateTime": ["time", "Time of injection"],
  PatientWeight: ["weight", "Weight in kg"],
};
const LABELS = Object.fromEntries(Object.values(FIELDS));

/** Without an `item`, asks for the accession number. Resolves to whether anything changed. */
export async function enterInjection(item) {
  let now;
  try {
    now = (await plugin.get("worklist?limit=1")).Now;
  } catch (error) {
    return announce(error.message);
  }
  const given = item?.Radiopharmaceutical;
  // A planned dose is never filled in: it could be saved as measured without a look.
  const entered = item?.HotLab ? given : null;
  const start = entered?.StartDateTime;
  const time = start?.slice(11, 19).replace(/:00$/, "");
  const input = (name, attributes) => field(LABELS[name], h("input", { name, autocomplete: "off", ...attributes }));
  const candidates = h("div", {});
  const content = h("div", { class: "stack" },
    item ? h("p", {}, describe(item)) : input("accession", { required: true, oninput: () => replace(candidates) }),
    !given?.Agent && input("agent", { placeholder: item ? "Such as FDG" : "Only if the order names none" }),
    h("div", { class: "pair" },
      input("dose", { inputmode: "decimal", required: true, value: entered?.TotalDoseBq && entered.TotalDoseBq / 1e6 }),
      field("Unit", select("unit", { MBq: "MBq", mCi: "mCi", kBq: "kBq" }))),
    h("div", { class: "pair" },
      input("time", { type: "time", required: true, value: time, step: time?.length > 5 && 1 }),
      field("Day", h("input", { name: "day", type: "date", required: true, value: (start ?? now).slice(0, 10) }))),
    h("p", { class: "quiet small" }, `By the site's clock, which shows ${clock(now)}.`),
    input("weight", { inputmode: "decimal", placeholder: item?.PatientWeight || "Optional" }),
    candidates,
    item?.HotLab && removal(item));

  return ask({ title: "Enter the injection", content, submit: "Save", act: async (values) => {
    for (const each of content.querySelectorAll("[aria-invalid]")) each.ariaInvalid = null;
    try {
      const [saved] = (await plugin.post("worklist/hot-lab", request(values, item))).Items;
      const { TotalDoseBq, StartDateTime } = saved.Radiopharmaceutical;
      announce(`Saved for ${personName(saved.PatientName)}: ${activity(TotalDoseBq)} at ${clock(StartDateTime)}.`);
    } catch (error) {
      if (error.answer?.Items) {
        replace(candidates, choice(error.answer.Items));
        throw new Error("This accession number is not enough. Choose the step that is meant.");
      }
      throw inOurWords(error, content);
    }
  } });
}

/** The standard writes superscripts between carets, as in F^18^. */
export function tracerName({ Agent, Radionuclide }) {
  return Agent.replace(/\^(\d+m?)\^/g, (_, mass) => [...mass].map((c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "ᵐ").join("")) || Radionuclide;
}

function describe(item) {
  const given = item.Radiopharmaceutical;
  return [
    h("strong", {}, personName(item.PatientName)), " ", joined([item.PatientID, day(item.PatientBirthDate)]),
    h("br", {}),
    h("span", { class: "quiet" }, joined([
      item.AccessionNumber, item.Start && clock(item.Start), item.Procedure, given && tracerName(given),
    ])),
  ];
}

function request(values, item) {
  return {
    AccessionNumber: item?.AccessionNumber ?? values.accession.trim(),
    ID: item?.ID ?? values.id,
    Radiopharmaceutical: {
      Agent: values.agent?.trim() || undefined,
      TotalDose: { Value: values.dose, Unit: values.unit },
      StartDateTime: `${values.day} ${values.time}`,
    },
    PatientWeight: values.weight.trim() || undefined,
  };
}

function inOurWords(error, content) {
  const refused = error.answer?.Field ?? "";
  const key = Object.keys(FIELDS).find((each) => refused.startsWith(each));
  const control = key && content.querySelector(`[name=${FIELDS[key][0]}]`);
  if (!control) return error;
  control.ariaInvalid = "true";
  return new Error(error.message.replace(refused, FIELDS[key][1]));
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
