// This module is the dialog "Repair and release". It shows what the chosen repairs would change,
// and then repairs and releases the objects.

import { plugin } from "./api.js";
import { ask, showNewState } from "./dialog.js";
import { h } from "./dom.js";
import { findingBody } from "./findings.js";
import { count, number } from "./format.js";
import { badge, field, notice, region, ruleText } from "./parts.js";

export function repairDialog({ body, words }, follow) {
  let wanted = {}; // At first the server suggests the repairs.
  let shown = null; // The dialog applies only the repairs whose preview it has shown.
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
    if (!offered.size) return notice("There is no repair for these faults. You can release the objects as they are.");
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
    ];
  }, "Trying the repairs…");
  encoding.hidden = true;

  return ask({
    title: `Repair and release ${words}?`,
    content: h("div", { class: "stack repairing" }, preview, encoding),
    submit: "Repair and release",
    async act() {
      if (shown !== wanted) throw new Error("Wait for the preview of the changes, check it, and then try again.");
      if (!shown.Repairs.length) throw new Error("Choose a repair, or cancel and use Release.");
      follow(await plugin.post("quarantine/release", { ...body, ...shown }));
    },
  });
}
