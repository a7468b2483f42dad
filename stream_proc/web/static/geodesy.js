// From the stream's tangent plane to WGS 84.

import { radians } from "./numbers.js";

const { sin, cos, atan2, hypot, sqrt, PI } = Math;
const EQUATOR_M = 6378137;
const FLATTENING = 1 / 298.257223563;
const ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING);

const normalRadiusM = (latitude) => EQUATOR_M / sqrt(1 - ECCENTRICITY_SQUARED * sin(latitude) ** 2);

/** Latitude and longitude, in degrees, of a point with up = 0. */
export function toGeodetic(origin, eastM, northM) {
  const start = radians(origin.latitude_deg);
  // Earth-centred axes, turned so that x lies in the origin's meridian.
  const x = (normalRadiusM(start) + origin.height_m) * cos(start) - northM * sin(start);
  const z = (normalRadiusM(start) * (1 - ECCENTRICITY_SQUARED) + origin.height_m) * sin(start) + northM * cos(start);
  let latitude = start;
  for (let pass = 0; pass < 4; pass++) {
    latitude = atan2(z + ECCENTRICITY_SQUARED * normalRadiusM(latitude) * sin(latitude), hypot(x, eastM));
  }
  const longitudeDeg = origin.longitude_deg + (atan2(eastM, x) * 180) / PI;
  return [(latitude * 180) / PI, ((longitudeDeg + 540) % 360) - 180];
}
