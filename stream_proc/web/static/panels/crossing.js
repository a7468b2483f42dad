// How a detection was located: the sliding window's output across the beam, and the parabola fitted to its peak.

import { INK, speedColour } from "../colours.js";
import { byId, freshContext, oncePerFrame, setText, showRows, tracePath } from "../dom.js";
import { bearing, brief, fixed, latitude, longitude, signed, withError } from "../numbers.js";
import { plot } from "./plot.js";

const FIT_POINTS = 80;

export class CrossingPanel {
  #scene;
  #shown;
  #redraw = oncePerFrame(() => this.#draw());

  constructor(scene) {
    this.#scene = scene;
    for (const name of ["change", "select"]) scene.addEventListener(name, () => this.#choose());
    new ResizeObserver(this.#redraw).observe(byId("curve"));
  }

  /** The selected detection, or until there is one, the strongest of the last whole sweep. */
  #choose() {
    const { selectedDetection, detections } = this.#scene;
    const selection = this.#scene.selection?.wayId === undefined && this.#scene.selection;
    const whole = detections.filter(({ sweep }) => sweep === detections.at(-1).sweep - 1);
    const strongest = (whole.length ? whole : detections).toSorted((a, b) => b.snr_db - a.snr_db)[0];
    const detection = selection ? selectedDetection : strongest;
    const track = selection?.trackId ? `T${selection.trackId}'s last ` : "";
    const note = selection ? `${track}detection ${detection?.id ?? "is too old"}` : "the strongest; click any detection";
    setText(byId("crossing-note"), detection || selection ? note : "no detections yet");
    if (detection === this.#shown) return;
    this.#shown = detection;
    showRows(byId("facts"), detection ? factsOf(detection, this.#scene.radar) : []);
    this.#redraw();
  }

  #draw() {
    const { offset_deg: offsets = [], snr_db: levels = [], fit = [] } = this.#shown?.curve ?? {};
    if (offsets.length < 2) {
      const { context, width, height } = freshContext(byId("curve"));
      Object.assign(context, { fillStyle: INK.quiet, textAlign: "center" });
      if (this.#shown) context.fillText("Located without a curve", width / 2, height / 2);
      return;
    }
    const [first, last] = [Math.min(...offsets), Math.max(...offsets)];
    const [lowest, highest] = [Math.min(...levels), Math.max(...levels)];
    const headroom = 0.15 * (highest - lowest) + 0.1;
    const x = { span: [first, last], label: "bearing offset, °" };
    const y = { span: [lowest - headroom, highest + headroom], label: "SNR, dB" };
    const { bearing_sigma_deg: sigma, radial_speed_mps } = this.#shown;

    plot(byId("curve"), x, y, (context, toX, toY, [, top, , height]) => {
      context.fillStyle = "#ffffff1c";
      context.fillRect(toX(-sigma), top, toX(sigma) - toX(-sigma), height);
      context.fillRect(toX(0) - 0.5, top, 1, height);
      const fitted = Array.from({ length: fit.length && FIT_POINTS + 1 }, (_, index) => {
        const offset = first + ((last - first) * index) / FIT_POINTS;
        return [toX(offset), toY(fit.reduce((sum, coefficient) => sum * offset + coefficient))];
      });
      tracePath(context, fitted);
      const fillStyle = speedColour(radial_speed_mps, this.#scene.radar);
      Object.assign(context, { strokeStyle: INK.text, lineWidth: 1.2, fillStyle });
      context.stroke();
      offsets.forEach((offset, index) => {
        context.beginPath();
        context.arc(toX(offset), toY(levels[index]), 2, 0, 2 * Math.PI);
        context.fill();
      });
    });
  }
}

function factsOf(found, radar) {
  const [eastMps, northMps] = found.velocity_mps ?? [];
  const ambiguity = found.speed_ambiguous ? `n × ${brief(found.blind_speed_mps ?? radar.blind_speed_mps)} m/s` : "resolved";
  return [
    ["Time", `${fixed(found.time_s, 2)} s`],
    ["Range", `${withError(found.range_m, found.range_sigma_m)} m`],
    ["Bearing", `${withError(found.bearing_deg, found.bearing_sigma_deg, bearing)}°`],
    found.pointing_sigma_deg > 0 && ["Pointing", `± ${brief(found.pointing_sigma_deg, 2)}°`],
    ["Radial", `${withError(found.radial_speed_mps, found.speed_sigma_mps, signed)} m/s`],
    "speed_ambiguous" in found && ["Ambiguity", ambiguity],
    found.velocity_mps && ["E, N", `${signed(eastMps, 1)}, ${signed(northMps, 1)} m/s`],
    ["SNR", `${fixed(found.snr_db, 1)} dB`],
    "rcs_dbsm" in found && ["RCS", `${fixed(found.rcs_dbsm, 1)} dBsm`],
    "extent_m" in found && ["Extent", found.extent_m ? `${fixed(found.extent_m, 1)} m` : "unresolved"],
    radar.located && ["Lat", latitude(found.latitude_deg)],
    radar.located && ["Lon", longitude(found.longitude_deg)],
    ["Method", found.method ?? "–"],
  ].filter(Boolean);
}
