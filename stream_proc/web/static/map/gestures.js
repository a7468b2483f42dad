// Mouse, touch and keys on the map, turned into pan, zoom, hover and click.

const CLICK_SLOP_PX = 5;
const KEY_STEP_PX = 60;
export const ZOOM_STEP = 1.6;

export function listenForGestures(canvas, { pan, zoom, hover, click, unclick, keys }) {
  const pointers = new Map();
  let travelPx = 0;
  const placeOf = (event) => [event.offsetX, event.offsetY];

  /** The middle of the fingers that are down, and how far apart two of them are. */
  function grip() {
    const [[x1, y1], [x2, y2] = [x1, y1]] = pointers.values();
    return { x: (x1 + x2) / 2, y: (y1 + y2) / 2, spread: Math.hypot(x2 - x1, y2 - y1) };
  }

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
    travelPx = pointers.size > 1 ? Infinity : 0;
    hover(placeOf(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return hover(placeOf(event));
    const before = grip();
    pointers.set(event.pointerId, placeOf(event));
    const after = grip();
    travelPx += Math.hypot(after.x - before.x, after.y - before.y);
    if (travelPx <= CLICK_SLOP_PX) return;
    pan(after.x - before.x, after.y - before.y);
    if (before.spread && after.spread) zoom(after.spread / before.spread, after.x, after.y);
  });
  for (const name of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(name, (event) => pointers.delete(event.pointerId));
  }
  canvas.addEventListener("click", (event) => {
    if (event.detail < 2 && travelPx <= CLICK_SLOP_PX) click(placeOf(event));
  });
  canvas.addEventListener("dblclick", (event) => {
    unclick(); // its first click was not meant as a choice
    zoom(2, ...placeOf(event));
  });

  const onWheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    zoom(2 ** (-pixels / 250), ...placeOf(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  const actions = {
    ArrowLeft: () => pan(KEY_STEP_PX, 0),
    ArrowRight: () => pan(-KEY_STEP_PX, 0),
    ArrowUp: () => pan(0, KEY_STEP_PX),
    ArrowDown: () => pan(0, -KEY_STEP_PX),
    "+": () => zoom(ZOOM_STEP),
    "=": () => zoom(ZOOM_STEP),
    "-": () => zoom(1 / ZOOM_STEP),
    ...keys,
  };
  canvas.addEventListener("keydown", (event) => {
    const action = actions[event.key] ?? actions[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
    hover([canvas.clientWidth / 2, canvas.clientHeight / 2]);
  });
}
