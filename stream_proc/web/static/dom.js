// Small helpers for the document. Whatever comes from the server goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export const isShown = (layer) => byId(`show-${layer}`).checked;

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Writes only a change, so that screen readers and selections are left alone. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Fills a description list from [name, value] pairs, and writes only what has changed. */
export function showRows(list, rows) {
  const texts = rows.flat();
  if (list.children.length !== texts.length) {
    list.replaceChildren(...texts.map((_, index) => element(index % 2 ? "dd" : "dt")));
  }
  texts.forEach((text, index) => setText(list.children[index], text));
}

/** Clears a canvas at the screen's own resolution. Its context then draws in CSS pixels. */
export function freshContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, rows] = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
  const context = canvas.getContext("2d");
  context.resetTransform();
  context.clearRect(0, 0, columns, rows);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  context.lineJoin = context.lineCap = "round";
  return { context, width, height };
}

/** A function that runs `draw` at the next frame, once, however often it is called before then. */
export function oncePerFrame(draw) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}

export function tracePath(context, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
}
