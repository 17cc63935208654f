// The sign-in page of a gateway that shows nothing without one.

import { get } from "./api.js";
import { h } from "./dom.js";
import { promptForm, signIn, signInFields } from "./form.js";

// A link from another site comes without the cookie, and so may a reload of it. A new address is our own request.
const enter = () => location.replace(`/?${Date.now()}${location.hash}`);
const intro = h("p", { class: "quiet" }, "This microgrid gateway shows nothing without an account.");
document
  .querySelector("main")
  .append(promptForm("Sign in", [intro, signInFields()], "Sign in", (fields) => signIn(fields).then(enter)));

if (!location.search) get("now").then(enter, () => "not signed in yet, so the form stays");
