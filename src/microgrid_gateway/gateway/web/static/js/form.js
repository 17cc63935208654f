// Forms that send one request, for the dialogs and for the page that stands before a protected gateway.

import { post } from "./api.js";
import { h } from "./dom.js";

export const signInFields = () => [
  h(
    "label",
    null,
    "User name",
    h("input", {
      name: "user",
      required: true,
      autofocus: true,
      autocomplete: "username",
      autocapitalize: "none",
    }),
  ),
  h(
    "label",
    null,
    "Password",
    h("input", { name: "password", type: "password", required: true, autocomplete: "current-password" }),
  ),
];

export const signIn = (fields) =>
  post("sign-in", { name: fields.user.value, password: fields.password.value });

/** A form that runs `act(fields)` once at a time, and shows why if that fails. */
export function promptForm(title, content, verb, act, cancel) {
  const problem = h("p", { class: "alarm", role: "alert" });
  const submit = h("button", { class: "primary" }, verb);
  const form = h(
    "form",
    { class: "prompt", "aria-label": title },
    h("h2", null, title),
    content,
    problem,
    h("footer", null, cancel, submit),
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    [submit.disabled, problem.textContent] = [true, ""];
    try {
      await act(form.elements);
    } catch (error) {
      problem.textContent = error.message;
    }
    submit.disabled = false;
  };
  return form;
}
