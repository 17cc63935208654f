// Dialogs: signing in, and the confirmation that comes before every command.

import { h } from "./dom.js";
import { promptForm, signIn, signInFields } from "./form.js";
import { refresh } from "./link.js";

/** Unless there is a field to fill in, the focus starts on Cancel, so that a second Enter commands nothing. */
export function confirm(title, content, verb, act) {
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const run = async (fields) => {
    await act(fields);
    await refresh();
    dialog.close();
  };
  dialog.append(promptForm(title, content, verb, run, cancel));
  document.body.append(dialog);
  dialog.showModal();
}

export const askToSignIn = () => confirm("Sign in", signInFields(), "Sign in", signIn);
