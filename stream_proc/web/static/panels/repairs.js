// What conditioning found and repaired, and the pointing that it measured from the clutter.

import { byId, setText, showRows } from "../dom.js";
import { brief, fixed, signed, withError } from "../numbers.js";

// Each repair's name, and the size of its fault from the stream's estimates.
const REPAIRS = {
  pulsed_interference: ["Pulsed interference"],
  narrowband_interference: ["Narrowband interference"],
  iq_imbalance: ["I/Q imbalance", (size) => `${signed(size.iq_gain_db, 2)} dB, ${signed(size.iq_phase_deg, 1)}°`],
  leakage: ["Offset or leakage"],
  gain: ["Gain steps", (size) => size.gain_step_db && `the last ${signed(size.gain_step_db, 1)} dB`],
  phase: ["Phase jitter", (size) => `${fixed(size.phase_jitter_deg, 1)}° RMS`],
  path: ["Noisy positions"],
  blanked: ["Blanked pulses"],
  pointing: ["Pointing"],
};

export function showRepairs({ repairs, estimates = {}, pulses }) {
  byId("repairs").hidden = !repairs || !pulses; // older output folders have no record of repairs
  if (byId("repairs").hidden) return;
  const rows = Object.keys({ ...REPAIRS, ...repairs })
    .filter((repair) => repairs[repair] > 0)
    .map((repair) => {
      const [name, sizeOf] = REPAIRS[repair] ?? [repair.replaceAll("_", " ")];
      return [name, [share(repairs[repair], pulses), sizeOf?.(estimates)].filter(Boolean).join(" · ")];
    });
  setText(byId("repairs-note"), rows.length ? `${rows.length}, each with its share of the pulses` : "none");
  byId("repairs").classList.toggle("active", rows.length > 0);
  showRows(byId("repair-list"), rows);
  byId("pointing").hidden = !estimates.pointing_sigma_deg;
  if (estimates.pointing_sigma_deg) setText(byId("pointing"), describePointing(estimates));
}

function share(count, pulses) {
  const percent = Math.min((100 * count) / pulses, 100);
  return percent < 0.1 ? "under 0.1%" : `${fixed(percent, percent < 10 ? 1 : 0)}%`;
}

function describePointing({ pointing_offset_deg, pointing_delay_s, pointing_sigma_deg }) {
  if (!pointing_offset_deg && !pointing_delay_s) return `Pointing: as logged, ± ${brief(pointing_sigma_deg, 2)}°`;
  const offset = withError(pointing_offset_deg, pointing_sigma_deg, signed);
  const delayMs = Math.round(1000 * pointing_delay_s);
  const delay = delayMs ? `, logged ${Math.abs(delayMs)} ms ${delayMs > 0 ? "late" : "early"}` : "";
  return `Pointing: true bearing minus logged is ${offset}°${delay}`;
}
