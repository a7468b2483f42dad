// What the detector sees now: power by range and radial speed, the clutter band, and its latest hits.

import { INK, heat, palette, speedColour } from "../colours.js";
import { byId, freshContext, oncePerFrame, setText, tracePath } from "../dom.js";
import { wrap } from "../numbers.js";
import { plot } from "./plot.js";

const SHOWN_DB = [0, 32];
const HITS_S = 1;
const AFTERGLOW_DB_PER_S = 12; // a mover is lit for about one glimpse, too briefly for the eye
const MOST_HITS = 300;
const RANGE = "slant range, km";
const SPEED = "radial speed, m/s";

export class RangeDopplerPanel {
  #scene;
  #glimpse = null;
  #image = document.createElement("canvas");
  #hits = [];
  #glow = { timeS: 0, levels: [] };
  #redraw = oncePerFrame(() => this.#draw());

  constructor(scene) {
    this.#scene = scene;
    scene.addEventListener("reset", () => ([this.#hits, this.#glow.levels] = [[], []]));
    scene.addEventListener("change", () => {
      if (scene.glimpse === this.#glimpse && !scene.recorded) return;
      this.#glimpse = scene.glimpse;
      if (scene.glimpse) this.#absorb(scene.glimpse);
      this.#redraw();
    });
    new ResizeObserver(this.#redraw).observe(byId("doppler"));
  }

  #absorb({ time_s, hits, levels, shape: [rows, columns], floor_db, step_db, fold_mps, min_speed_mps }) {
    const recent = this.#hits.filter((hit) => hit.timeS > time_s - HITS_S);
    const fresh = hits.map(([rangeM, speedMps]) => ({ timeS: time_s, rangeM, speedMps }));
    this.#hits = [...recent, ...fresh].slice(-MOST_HITS);
    if (rows * columns === 0) return;
    const colours = palette((level) => heat((floor_db + level * step_db - SHOWN_DB[0]) / (SHOWN_DB[1] - SHOWN_DB[0])));
    const [bytes, image] = [atob(levels), new ImageData(columns, rows)];
    const [pixels, shown] = [new Uint32Array(image.data.buffer), new Uint8Array(rows * columns)];
    const old = this.#glow.levels.length === shown.length ? this.#glow.levels : null;
    const fade = Math.abs(time_s - this.#glow.timeS) * (AFTERGLOW_DB_PER_S / step_db);
    for (let index = 0; index < pixels.length; index++) {
      const glows = old && Math.abs((index % columns) / columns - 0.5) * fold_mps > min_speed_mps;
      shown[index] = Math.max(bytes.charCodeAt(index), glows ? old[index] - fade : 0);
      pixels[index] = colours[shown[index]];
    }
    this.#glow = { timeS: time_s, levels: shown };
    Object.assign(this.#image, { width: columns, height: rows }).getContext("2d").putImageData(image, 0, 0);
  }

  #draw() {
    if (this.#glimpse) this.#drawGlimpse(this.#glimpse);
    else if (this.#scene.recorded && this.#scene.detections.length) this.#drawDetections(this.#scene.detections);
    else {
      freshContext(byId("doppler"));
      setText(byId("doppler-note"), "nothing yet");
    }
  }

  #drawGlimpse({ time_s, near_m, far_m, fold_mps, min_speed_mps }) {
    setText(byId("doppler-note"), `${SHOWN_DB[0]} to ${SHOWN_DB[1]} dB over noise; hits ringed`);
    const x = { span: [-fold_mps / 2, fold_mps / 2], label: SPEED };
    plot(byId("doppler"), x, { span: [near_m / 1000, far_m / 1000], label: RANGE }, (context, toX, toY, area) => {
      const [left, top, width, height] = area;
      context.save();
      context.scale(1, -1); // the first row is the nearest
      context.drawImage(this.#image, left, -top - height, width, height);
      context.restore();
      drawClutterBand(context, toX, area, min_speed_mps);
      Object.assign(context, { strokeStyle: INK.hit, lineWidth: 1.3 });
      for (const { timeS, rangeM, speedMps } of this.#hits) {
        context.globalAlpha = Math.max(1 - (time_s - timeS) / HITS_S, 0);
        context.beginPath();
        context.arc(toX(wrap(speedMps, fold_mps)), toY(rangeM / 1000), 4.5, 0, 2 * Math.PI);
        context.stroke();
      }
    });
  }

  /** A run does not store its range-Doppler maps, so a recording shows its detections on the same axes. */
  #drawDetections(detections) {
    setText(byId("doppler-note"), "recent detections; the power is not stored");
    const ranges = detections.map(({ range_m }) => range_m / 1000);
    const fastest = 1.15 * Math.max(1, ...detections.map(({ radial_speed_mps }) => Math.abs(radial_speed_mps)));
    const y = { span: [Math.min(...ranges) - 0.1, Math.max(...ranges) + 0.1], label: RANGE };
    plot(byId("doppler"), { span: [-fastest, fastest], label: SPEED }, y, (context, toX, toY, area) => {
      drawClutterBand(context, toX, area, detections.at(-1).min_speed_mps);
      for (const { range_m, radial_speed_mps } of detections) {
        context.fillStyle = speedColour(radial_speed_mps);
        context.fillRect(toX(radial_speed_mps) - 1.5, toY(range_m / 1000) - 1.5, 3, 3);
      }
    });
  }
}

function drawClutterBand(context, toX, [, top, , height], halfWidthMps) {
  Object.assign(context, { strokeStyle: INK.text, lineWidth: 1, globalAlpha: 0.7 });
  context.setLineDash([3, 4]);
  for (const edge of [-halfWidthMps, halfWidthMps]) {
    tracePath(context, [[toX(edge), top], [toX(edge), top + height]]);
    context.stroke();
  }
  context.setLineDash([]);
  Object.assign(context, { fillStyle: INK.text, strokeStyle: INK.shadow, lineWidth: 3, textAlign: "center" });
  context.globalAlpha = 1;
  context.strokeText("clutter", toX(0), top + 10);
  context.fillText("clutter", toX(0), top + 10);
}
