// The roads, with a line for each direction: coloured by its mean speed, thin if empty, and dashed if unseen.

import { INK, roadColour } from "../colours.js";
import { byId, freshContext, isShown } from "../dom.js";

const APART_PX = 1.8; // each direction of a two-way road lies this far to the side that its traffic keeps to
const DASHES = [3, 5];

/** Gives the targets that a click can pick. */
export function drawRoads(viewport, { ways, traffic, selectedRoad, driveOn }) {
  const { context } = freshContext(byId("roads"));
  if (!isShown("roads")) return [];
  const rowsOf = Map.groupBy(traffic, (row) => row.way_id);
  const lines = [];
  for (const [wayId, parts] of ways) {
    const rows = rowsOf.get(wayId) ?? [{ forward: true, unseen: "outside_scan" }];
    for (const part of parts) {
      const middle = part.map((point) => viewport.toScreen(...point));
      if (!viewport.touches(middle)) continue;
      for (const row of rows) {
        const rightPx = row.forward === (driveOn === "left") ? -APART_PX : APART_PX;
        const points = rows.length > 1 ? shifted(middle, rightPx) : middle;
        lines.push({ selection: { wayId, forward: row.forward }, points, style: styleOf(row), row });
      }
    }
  }
  stroke(context, lines.filter(({ row }) => row === selectedRoad), { colour: INK.selected, width: 7 });
  lines.sort((a, b) => a.style.width - b.style.width);
  for (const alike of Map.groupBy(lines, ({ style }) => JSON.stringify(style)).values()) {
    stroke(context, alike, alike[0].style);
  }
  return lines;
}

function styleOf({ unseen, speed_mps }) {
  if (unseen === "queue") return { colour: roadColour(0), width: 3.1, dashed: true };
  if (unseen) return { colour: INK.unseen, width: 1.2, dashed: true };
  return speed_mps === null ? { colour: INK.quiet, width: 1 } : { colour: roadColour(speed_mps), width: 3 };
}

function shifted(points, rightPx) {
  return points.map(([x, y], index) => {
    const [[fromX, fromY], [toX, toY]] = [points[index - 1] ?? [x, y], points[index + 1] ?? [x, y]];
    const scale = rightPx / (Math.hypot(toX - fromX, toY - fromY) || 1);
    return [x - (toY - fromY) * scale, y + (toX - fromX) * scale];
  });
}

function stroke(context, lines, { colour, width, dashed }) {
  context.beginPath();
  for (const { points } of lines) {
    context.moveTo(...points[0]);
    for (const point of points) context.lineTo(...point);
  }
  context.setLineDash(dashed ? DASHES : []);
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineCap: dashed ? "butt" : "round" });
  context.stroke();
}
