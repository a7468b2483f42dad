// The strip of stages: each one's load, lag and losses.

import { byId, element } from "../dom.js";
import { fixed } from "../numbers.js";

const STRAINED_SHARE = 0.85;

export function showStages({ stages = {} }) {
  byId("stages").replaceChildren(...Object.entries(stages).map(([name, stage]) => card(name, stage)));
}

function card(name, { ready, busy, lag_s, pulses_lost, restarts }) {
  const lag = lag_s < 1 ? `${fixed(lag_s * 1000)} ms` : `${fixed(lag_s, 1)} s`;
  const faults = `${fixed(pulses_lost ?? 0)} lost${restarts ? `, restarted ${restarts}×` : ""}`;
  const item = element(
    "li",
    {},
    element("b", {}, name),
    element("span", {}, ready ? `${fixed(100 * busy)}% busy` : "not ready"),
    element("span", { className: "bar" }),
    element("small", {}, `lag ${lag}`),
    element("small", { className: pulses_lost ? "losing" : "" }, faults),
  );
  item.dataset.health = !ready ? "down" : busy > STRAINED_SHARE ? "strained" : "well";
  item.style.setProperty("--busy", `${100 * (busy ?? 0)}%`);
  return item;
}
