// What a click chooses. A target is a `selection`, the line of screen `points` drawn for it, and its `favourPx`.

/** The selection of the nearest target within reach. Favour counts as being that much nearer. */
export function pick(targets, place, reachPx) {
  let [best, bestPx] = [null, Infinity];
  for (const { selection, points, favourPx = 0 } of targets) {
    const apartPx = Math.min(...points.map((point, index) => toSegment(place, points[index - 1] ?? point, point)));
    if (apartPx <= reachPx && apartPx - favourPx < bestPx) [best, bestPx] = [selection, apartPx - favourPx];
  }
  return best;
}

function toSegment([x, y], [fromX, fromY], [toX, toY]) {
  const [alongX, alongY] = [toX - fromX, toY - fromY];
  const nearest = ((x - fromX) * alongX + (y - fromY) * alongY) / (alongX ** 2 + alongY ** 2 || 1);
  const share = Math.min(Math.max(nearest, 0), 1);
  return Math.hypot(fromX + share * alongX - x, fromY + share * alongY - y);
}
