// The map's key: scale bar, speed colours, grey levels, and what lies under the cursor.

import { FASTEST_ROAD_MPS, ROAD_GRADIENT, SPEED_GRADIENT, speedSpanMps } from "../colours.js";
import { byId, element, setText } from "../dom.js";
import { toGeodetic } from "../geodesy.js";
import { decimalsFor, distance, fixed, latitude, longitude, roundDown } from "../numbers.js";

byId("speed-ramp").style.background = SPEED_GRADIENT;
byId("road-ramp").style.background = ROAD_GRADIENT;
for (const id of ["speed-ends", "road-ends", "level-ends"]) byId(id).append(element("span"), element("span"));

const showEnds = (id, texts) => texts.forEach((text, end) => setText(byId(id).children[end], text));

showEnds("road-ends", ["0", `${FASTEST_ROAD_MPS} or more`]);

export function showSpeeds(radar) {
  showEnds("speed-ends", [`−${speedSpanMps(radar)} closing`, `+${speedSpanMps(radar)} away`]);
}

/** `shadesDb` is the decibels of black and of white, or null without a map. */
export function showLevels(radar, shadesDb) {
  byId("levels").hidden = !shadesDb;
  if (!shadesDb) return;
  const normalised = radar.calibrated && !radar.fixed; // a fixed radar has no Doppler cells to give the area
  setText(byId("level-name"), normalised ? "Sigma nought, dB" : "Echo power, dB (not calibrated)");
  showEnds("level-ends", shadesDb.map((levelDb) => fixed(levelDb)));
}

export function showScale(viewport) {
  const lengthM = roundDown(byId("scale").clientWidth * viewport.metresPerPx);
  setText(byId("scale-text"), distance(lengthM));
  byId("scale-bar").style.width = `${lengthM / viewport.metresPerPx}px`;
}

export function showCursor(viewport, ground, radar, place) {
  if (!radar || !place) return setText(byId("cursor"), "");
  const [eastM, northM] = viewport.toGround(...place);
  const [latitudeDeg, longitudeDeg] = toGeodetic(radar.origin, eastM, northM);
  const [decimals, levelDb] = [decimalsFor(20 * viewport.metresPerPx, 2), ground.levelDb(eastM, northM)];
  const local = `east ${fixed(eastM, decimals)} m, north ${fixed(northM, decimals)} m`;
  const lines = [
    radar.located && `${latitude(latitudeDeg)}, ${longitude(longitudeDeg)}`,
    levelDb === undefined ? local : `${local}, ${fixed(levelDb)} dB`,
  ];
  setText(byId("cursor"), lines.filter(Boolean).join("\n"));
}
