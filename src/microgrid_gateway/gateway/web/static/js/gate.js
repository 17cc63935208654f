// The sign-in page of a gateway that shows nothing without one.

import { get } from "./api.js";
import { h } from "./dom.js";
import { promptForm, signIn, signInFields } from "./form.js";

const enter = () => location.reload();
const intro = h("p", { class: "quiet" }, "This microgrid gateway shows nothing without an account.");
document.querySelector("main").append(
  promptForm("Sign in", [intro, signInFields()], "Sign in", (fields) => signIn(fields).then(enter)),
);

// A link from another site comes without the cookie, even for someone who is signed in.
if (performance.getEntriesByType("navigation")[0]?.type !== "reload") {
  get("now").then(() => location.replace(`/?${location.hash}`), () => {});
}
