// Detections, tracks and the simulator's truth, drawn over the map.

import { INK, speedColour } from "../colours.js";
import { isShown, tracePath } from "../dom.js";
import { clamp, radians } from "../numbers.js";
import { DETECTIONS_S, isFollowed } from "../scene.js";
import { detectionOutline, groundAbout, trackOutline } from "./uncertainty.js";

const TURN = 2 * Math.PI;
const SHORTEST_EXTENT_PX = 8; // a shorter one would hide under the dot
const LEADER_S = 5;
const FRESH_S = 4;
const FIXED_OUTLINES_S = 0.3;
const LABEL_PX = [30, 12];
const LABELLED_WITHIN_M_PER_PX = { offRoad: 20, onRoad: 5 };

// A track's head lies on its last detection, and its trail on the older ones, which must stay within reach.
const FAVOUR_PX = { head: 6, arrow: 3, label: 6, trail: -5 };

export const placeOf = (viewport, { east_m, north_m }) => viewport.toScreen(east_m, north_m);

/** Where a detection is drawn: on its road, while roads are shown. */
export const dotOf = (detection) => (isShown("roads") && detection.road) || detection;

/** Strokes the current path over a dark edge, which keeps it legible on bright ground. */
function strokeEdged(context, colour, width) {
  Object.assign(context, { strokeStyle: INK.shadow, lineWidth: width + 1.6 });
  context.stroke();
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.stroke();
}

/** Draws either the fresh detections or the fading older ones, so that tracks can go between the two. */
export function drawDetections(context, viewport, scene, fresh) {
  const latestS = scene.detections.at(-1)?.time_s;
  for (const detection of scene.detections) {
    const dot = dotOf(detection);
    const [x, y] = placeOf(viewport, dot);
    const ageS = scene.timeS - detection.time_s;
    if (fresh !== ageS < FRESH_S || !viewport.holds([x, y], -200)) continue;
    const colour = speedColour(detection.radial_speed_mps, scene.radar);
    context.globalAlpha = fresh ? 1 : clamp(1.1 - ageS / DETECTIONS_S, 0, 1);
    // A fixed radar reports each mover many times a second, and all their outlines would cover the picture.
    const latest = detection.time_s > latestS - FIXED_OUTLINES_S;
    const outlined = scene.radar.fixed ? latest : fresh || viewport.metresPerPx < 3;
    if (outlined && dot === detection) drawErrorAndExtent(context, viewport, detection, colour);
    context.beginPath();
    context.arc(x, y, fresh ? 3.2 : 2, 0, TURN);
    const [fillStyle, strokeStyle] = detection.speed_ambiguous ? [INK.shadow, colour] : [colour, INK.shadow];
    Object.assign(context, { fillStyle, strokeStyle, lineWidth: 2 });
    if (fresh || detection.speed_ambiguous) context.stroke();
    context.fill();
  }
  context.globalAlpha = 1;
}

/** The error bars as an outline, and the measured extent as a thick line along the line of sight. */
function drawErrorAndExtent(context, viewport, detection, colour) {
  traceOnGround(context, viewport, detectionOutline(detection));
  Object.assign(context, { strokeStyle: colour, lineWidth: 1.2 });
  context.stroke();
  if (!(detection.extent_m > SHORTEST_EXTENT_PX * viewport.metresPerPx)) return;
  const toGround = groundAbout(detection);
  traceOnGround(context, viewport, [toGround(-detection.extent_m / 2, 0), toGround(detection.extent_m / 2, 0)]);
  strokeEdged(context, colour, 3);
}

function traceOnGround(context, viewport, points) {
  tracePath(context, points.map((point) => viewport.toScreen(...point)));
}

/** Gives the targets that a click can pick. */
export function drawTracks(context, viewport, scene) {
  const [labels, targets] = [[], []];
  const aim = (trackId, part, points) => targets.push({ selection: { trackId }, points, favourPx: FAVOUR_PX[part] });
  for (const [id, trail] of scene.tracks) {
    const head = trail.at(-1);
    const selected = id === scene.selection?.trackId;
    const colour = selected ? INK.selected : INK.track;
    const strength = head.status === "confirmed" ? 1 : 0.7;
    context.globalAlpha = strength * (selected ? 1 : 0.85);
    const onRoad = isShown("roads") && head.road && !selected; // its trail would hide the road's colour
    const points = (onRoad ? [head] : trail).map((update) => placeOf(viewport, update));
    aim(id, "trail", points);
    tracePath(context, points);
    strokeEdged(context, colour, selected ? 2 : 1.4);

    context.globalAlpha = strength;
    const [x, y] = placeOf(viewport, head);
    const leaderPx = clamp((head.speed_mps * LEADER_S) / viewport.metresPerPx, 15, 90);
    aim(id, "head", [[x, y]]);
    if (isFollowed(head)) aim(id, "arrow", drawHeading(context, x, y, head, leaderPx, colour));
    const label = [id, x, y, colour];
    const near = viewport.metresPerPx < LABELLED_WITHIN_M_PER_PX[onRoad ? "onRoad" : "offRoad"];
    if (selected) labels.unshift(label);
    else if (isFollowed(head) && near) labels.push(label);
  }
  context.globalAlpha = 1;
  drawLabels(context, labels.filter(([, x, y]) => viewport.holds([x, y])), aim);
  return targets;
}

/** Each label goes to the right of its point, or to the left, or is left out if both places are taken. */
function drawLabels(context, labels, aim) {
  const [width, height] = LABEL_PX;
  const taken = [];
  for (const [id, x, y, colour] of labels) {
    const text = `T${id}`;
    const textPx = context.measureText(text).width;
    const isFree = (left) => taken.every(([atX, atY]) => Math.abs(atX - left) > width || Math.abs(atY - y) > height);
    const left = [x + 13, x - 13 - textPx].find(isFree);
    if (left === undefined) continue;
    taken.push([left, y]);
    aim(id, "label", [[left, y], [left + textPx, y]]);
    Object.assign(context, { strokeStyle: INK.shadow, lineWidth: 3, fillStyle: colour });
    context.strokeText(text, left, y + 4);
    context.fillText(text, left, y + 4);
  }
}

/** An arrow along the heading. Its head is hollow while the track is only a prediction. Gives its two ends. */
function drawHeading(context, x, y, { heading_deg, status }, lengthPx, colour) {
  context.save();
  context.translate(x, y);
  context.rotate(radians(heading_deg));
  const neck = 7 - lengthPx;
  tracePath(context, [[0, 0], [0, neck], [3, neck], [0, -lengthPx], [-3, neck], [0, neck]]);
  strokeEdged(context, colour, 1.3);
  context.fillStyle = colour;
  if (status === "confirmed") context.fill();
  context.restore();
  return [[x, y], [x + lengthPx * Math.sin(radians(heading_deg)), y - lengthPx * Math.cos(radians(heading_deg))]];
}

/** The part of a path of [time, east, north] that was driven by `timeS`, as [east, north]. */
function drivenBy(path, timeS) {
  const past = path.filter(([sampleS]) => sampleS <= timeS);
  const [from, to] = [past.at(-1), path[past.length]];
  if (from && to) {
    const share = (timeS - from[0]) / (to[0] - from[0]);
    past.push(from.map((value, axis) => value + (to[axis] - value) * share));
  }
  return past.map((sample) => sample.slice(1));
}

export function drawTruth(context, viewport, scene) {
  for (const path of Object.values(scene.truth)) {
    const points = drivenBy(path, scene.timeS).map((point) => viewport.toScreen(...point));
    if (points.length === 0) continue;
    tracePath(context, points);
    Object.assign(context, { strokeStyle: INK.truth, lineWidth: 1 });
    context.stroke();
    const [x, y] = points.at(-1);
    tracePath(context, [[x, y - 5], [x + 5, y], [x, y + 5], [x - 5, y], [x, y - 5]]);
    strokeEdged(context, INK.truth, 1.4);
  }
}

export function drawSelection(context, viewport, scene) {
  const detection = scene.selection?.detection;
  const target = detection ? dotOf(detection) : scene.selectedTrack;
  if (!target) return;
  if (detection) drawErrorAndExtent(context, viewport, detection, INK.selected); // the radar's own, road or no road
  if (target.position_covariance_m2 && isFollowed(target)) {
    traceOnGround(context, viewport, trackOutline(target));
    strokeEdged(context, INK.track, 1.2);
  }
  context.beginPath();
  context.arc(...placeOf(viewport, target), 12, 0, TURN);
  strokeEdged(context, INK.selected, 1.6);
}
