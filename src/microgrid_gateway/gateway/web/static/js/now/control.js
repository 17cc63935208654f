// The operator's commands: the mode, and a manual setpoint. Each is confirmed first.

import { post } from "../api.js";
import { h, show } from "../dom.js";
import { capital, duration, rating } from "../format.js";
import { isLost } from "../link.js";
import { askToSignIn, confirm } from "../prompts.js";

function lapse({ manual_lapse_s: lapseS, manual_stays: stays }) {
  const when = `${duration(lapseS)} after the last command`;
  return stays
    ? `Setpoints end ${when}, and the site then stays in manual mode at 0 kW.`
    : `Manual mode ends by itself ${when}.`;
}

const CONSEQUENCES = {
  automatic: () => "The batteries follow the schedule, and manual setpoints are dropped.",
  manual: (state) =>
    `The schedule is set aside, and each battery rests until it gets a setpoint. ${lapse(state)}`,
  observe: () =>
    "The batteries stand by and the flag goes to 0. Nothing more is written to any device, even in an outage.",
};

export function control() {
  let state;
  const battery = h("select", { name: "battery", "aria-label": "Battery" });
  const direction = h(
    "select",
    { "aria-label": "Direction" },
    h("option", null, "Discharge"),
    h("option", null, "Charge"),
  );
  const size = h("input", {
    type: "number",
    min: 0,
    step: "any",
    required: true,
    "aria-label": "Power in kW",
  });
  const setpoint = h(
    "form",
    { class: "setpoint" },
    battery,
    direction,
    size,
    "kW",
    h("button", null, "Set…"),
  );
  const modes = h("div", { class: "segments", role: "group", "aria-label": "Mode" });
  const commands = h("fieldset", null, modes, setpoint);
  const signIn = h("button", { onclick: askToSignIn }, "Sign in to operate");
  const note = h("p", { class: "note" });

  function changeMode(mode) {
    if (mode === state.mode) return;
    confirm(`Change to ${mode} mode?`, h("p", null, CONSEQUENCES[mode](state)), "Change mode", () =>
      post("mode", { mode }),
    );
  }

  setpoint.onsubmit = (event) => {
    event.preventDefault();
    const [name, sizeKw] = [battery.value, size.valueAsNumber];
    const command = { battery: name, kw: direction.value === "Charge" ? -sizeKw : sizeKw };
    const title = sizeKw ? `${direction.value} ${name} at ${sizeKw} kW?` : `Hold ${name} at rest?`;
    const others = state.batteries.length > 1 ? " Batteries without a setpoint of their own rest." : "";
    const text = `This sets the schedule aside; the hard limits still hold.${others} ${lapse(state)}`;
    confirm(title, h("p", null, text), "Send setpoint", () =>
      post("setpoint", command).then(() => (size.value = "")),
    );
  };

  function update(fresh) {
    state = fresh;
    const { user, mode_is_fixed: isFixed } = state;
    show(
      modes,
      Object.keys(CONSEQUENCES).map((mode) =>
        h(
          "button",
          { "aria-pressed": String(mode === state.mode), onclick: () => changeMode(mode) },
          capital(mode),
        ),
      ),
    );
    show(
      battery,
      state.batteries.map(({ name }) => h("option", null, name)),
    );
    const chosen = state.batteries.find(({ name }) => name === battery.value);
    size.placeholder = chosen
      ? `0 to ${rating(chosen[`max_${direction.value.toLowerCase()}_kw`]).slice(0, -3)}`
      : "";
    battery.hidden = state.batteries.length < 2;
    setpoint.hidden = !chosen || state.mode === "observe";
    commands.hidden = isFixed || !user?.may_operate;
    commands.disabled = isLost();
    signIn.hidden = isFixed || Boolean(user);
    const unable = user && !user.may_operate && `The role ${user.role} may not operate.`;
    show(note, isFixed ? "The site file holds the gateway to observing." : unable);
  }

  const title = h("h2", { class: "label" }, "Control");
  return { root: h("div", { class: "panel control" }, title, commands, signIn, note), update };
}
