// This module is the dialog "Repair and release". It shows what the chosen repairs would change,
// and then repairs and releases the objects.

import { plugin } from "./api.js";
import { ask, showNewState } from "./dialog.js";
import { h } from "./dom.js";
import { findingBody } from "./findings.js";
import { count, number } from "./format.js";
import { badge, field, notice, region, ruleText } from "./parts.js";
import { patientList, sharedUidWarning } from "./quarantine-parts.js";

export function repairDialog({ body, words, owners }, follow) {
  let wanted = {}; // At first the server suggests the repairs.
  let shown = null; // The dialog applies only the repairs whose preview it has shown.
  let releasesNothing = false;
  const offered = new Map();

  const change = (more) => {
    wanted = { ...wanted, ...more };
    preview.update();
  };
  const encoding = field("The text is really in this encoding (optional, for example windows-1251)",
    h("input", { id: "encoding", onchange: ({ target }) => change({ AssumeEncoding: target.value.trim() }) }));

  function option({ Rule, Repair, OptIn }) {
    const onchange = ({ target }) =>
      change({ Repairs: [...wanted.Repairs.filter((each) => each !== Rule), ...(target.checked ? [Rule] : [])] });
    return h("label", { class: "tick" },
      h("input", { type: "checkbox", id: `repair-${Rule}`, checked: wanted.Repairs.includes(Rule), onchange }),
      h("span", {}, h("strong", {}, Rule), " ", OptIn && badge("check with care", "warning"), " ", ruleText(Repair)));
  }

  const preview = region(async () => {
    const asked = wanted;
    const { Repairs, Changes, MoreChanges, Left, Examined, Staying, Objects } =
      await plugin.post("quarantine/preview", { ...body, ...asked }).catch((error) => {
        if (error.answer.Outdated && preview.isConnected) showNewState(error.message);
        throw error;
      });
    if (asked !== wanted) return null;
    shown = wanted = { ...asked, Repairs: Repairs.filter((each) => each.Chosen).map((each) => each.Rule) };
    for (const each of Repairs) offered.set(each.Rule, each);
    encoding.hidden = ![...offered.keys()].some((rule) => rule.startsWith("cp252"));
    releasesNothing = !shown.Repairs.length || Staying === Objects;
    preview.closest("form").querySelector("button.primary").disabled = releasesNothing;
    const useRelease = "To store the objects without a repair, cancel and choose Release.";
    if (!offered.size) return notice(`There is no repair for these faults. ${useRelease}`);
    const extent = Examined < Objects ? `a sample of ${number(Examined)} of the ${count(Objects, "object")}` : count(Objects, "object");
    return [
      h("fieldset", { class: "stack" }, h("legend", {}, "Repairs"), [...offered.values()].map(option)),
      Changes.length > 0
        ? findingBody({ Message: `The repairs make these changes in ${extent}. Each object keeps a record of its earlier values.`, Changes },
          MoreChanges > 0 && h("p", { class: "quiet" }, `${count(MoreChanges, "more change is", "more changes are")} not shown.`))
        : h("p", {}, "The selected repairs change nothing."),
      Left.map(({ Rule, Message }) => notice(h("strong", {}, Rule), ` is not repaired: ${Message}`)),
      Staying > 0 && h("p", {}, h("strong", {}, `${number(Staying)} of ${extent} will stay in quarantine.`),
        " An object is released only if the selected repairs clear every reason for its refusal."),
      releasesNothing && notice(`This choice of repairs releases nothing. ${useRelease}`),
    ];
  }, "Trying the repairs…");
  encoding.hidden = true;

  const answer = ask({
    title: `Repair and release ${words}?`,
    content: h("div", { class: "stack repairing" }, patientList(owners), sharedUidWarning(owners), preview, encoding),
    submit: "Repair and release",
    async act() {
      if (shown !== wanted) throw new Error("Wait for the preview of the changes, check it, and then try again.");
      follow(await plugin.post("quarantine/release", { ...body, ...shown }));
    },
  });
  // `ask` takes a disabled button for a running action, and would ignore the Escape key.
  preview.closest("dialog").addEventListener("cancel", ({ target }) => releasesNothing && target.close());
  return answer;
}
