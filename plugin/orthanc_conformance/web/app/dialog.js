// This module opens modal dialogs.

import { h, replace } from "./dom.js";
import { button, problem } from "./parts.js";

/**
 * Ask the user to confirm, and then call `act` with the values of the form. If `act` throws, the
 * dialog stays open and shows the error. But if the view was outdated, the dialog closes and the
 * view is drawn again. The promise resolves to whether `act` succeeded.
 */
export function ask({ title, content, submit, danger = false, act }) {
  const outcome = h("div", {});
  const confirm = h("button", { class: danger ? "danger" : "primary" }, submit);
  const cancel = button("Cancel", () => dialog.close());
  const form = h("form", { onsubmit },
    h("h2", {}, title), content, outcome,
    h("div", { class: "actions" }, cancel, confirm));
  // The dialog cannot be closed while the action runs, or the user would not see the result.
  const oncancel = (event) => confirm.disabled && event.preventDefault();
  const dialog = h("dialog", { "aria-label": title, oncancel }, form);

  async function onsubmit(event) {
    event.preventDefault();
    confirm.disabled = cancel.disabled = true;
    replace(outcome);
    try {
      await act(Object.fromEntries(new FormData(form)));
      document.getElementById("outdated")?.remove();
      dialog.close("done");
    } catch (error) {
      if (error.answer?.Outdated) return showNewState(error.message);
      replace(outcome, problem(error.message));
      confirm.disabled = cancel.disabled = false;
      (form.querySelector("[aria-invalid]") ?? confirm).focus();
    }
  }

  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue === "done");
  }));
}

/** Close all dialogs and draw the current view again, under a message that says why. */
export function showNewState(message) {
  dispatchEvent(new HashChangeEvent("hashchange"));
  const notice = problem(`${message} The page now shows the new state. Check it before you try again.`);
  document.querySelector("main").prepend(Object.assign(notice, { id: "outdated" }));
}

/** Show `content` in a dialog until the user closes the dialog. */
export function inform(title, content) {
  const dialog = h("dialog", { class: "wide", "aria-label": title, onclose: () => dialog.remove() },
    h("form", { method: "dialog" },
      h("h2", {}, title), content, h("div", { class: "actions" }, h("button", { autofocus: true }, "Close"))));
  document.body.append(dialog);
  dialog.showModal();
}
