// The map's corner: scale bar, speed colours, and the coordinates under the cursor.

import { SPEED_GRADIENT, SPEED_SPAN_MPS } from "../colours.js";
import { byId, element, setText } from "../dom.js";
import { toGeodetic } from "../geodesy.js";
import { distance, fixed, latitude, longitude, roundDown } from "../numbers.js";

byId("speed-ramp").style.background = SPEED_GRADIENT;
for (const end of [`−${SPEED_SPAN_MPS} closing`, `+${SPEED_SPAN_MPS} away`]) {
  byId("speed-ends").append(element("span", {}, end));
}

export function showScale(viewport) {
  const lengthM = roundDown(byId("scale").clientWidth * viewport.metresPerPx);
  setText(byId("scale-text"), distance(lengthM));
  byId("scale-bar").style.width = `${lengthM / viewport.metresPerPx}px`;
}

export function showCursor(viewport, radar, place) {
  if (!radar || !place) return setText(byId("cursor"), "");
  const [eastM, northM] = viewport.toGround(...place);
  const [latitudeDeg, longitudeDeg] = toGeodetic(radar.origin, eastM, northM);
  const decimals = viewport.metresPerPx < 0.5 ? 1 : 0;
  const local = `east ${fixed(eastM, decimals)} m, north ${fixed(northM, decimals)} m`;
  setText(byId("cursor"), `${latitude(latitudeDeg)}, ${longitude(longitudeDeg)}\n${local}`);
}
