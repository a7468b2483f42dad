// A row of traffic, in words.

import { fixed } from "./numbers.js";

const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
const REASONS = {
  queue: "vehicles were seen to stop in a queue",
  slow: "its traffic is too slow to see",
  empty_or_jammed: "no vehicle was seen, so it is empty or jammed",
  across: "it runs across the line of sight",
  blind_speed: "its traffic is at a blind speed",
  outside_scan: "it is outside the scan",
  tunnel: "it is in a tunnel",
};

export const whyUnseen = ({ unseen }) => REASONS[unseen] ?? unseen.replaceAll("_", " ");

/** The way's name, and where this direction of it leads. */
export function roadName({ way_id, name, forward }, ways) {
  const points = ways.get(way_id)?.flat() ?? [[0, 0]];
  const [eastM, northM] = [0, 1].map((axis) => (points.at(-1)[axis] - points[0][axis]) * (forward ? 1 : -1));
  const towards = eastM || northM ? ` → ${COMPASS.at(Math.round((Math.atan2(eastM, northM) * 4) / Math.PI))}` : "";
  return `${name ?? `Way ${way_id}`}${towards}`;
}

export function roadSpeed({ unseen, speed_mps }) {
  if (unseen) return unseen === "queue" ? "queue" : "unseen";
  return speed_mps === null ? "empty" : fixed(speed_mps, 1);
}
