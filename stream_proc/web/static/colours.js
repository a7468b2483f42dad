// The page's colours and colour scales.

import { clamp, roundUp } from "./numbers.js";

export const INK = {
  text: "#dfe7f0",
  quiet: "#93a3b6",
  line: "#243142",
  shadow: "#05080c",
  selected: "#ffffff",
  track: "#6ee7a8",
  truth: "#ff7ae0",
  beam: "#f5e9a8",
  hit: "#7cf0ff",
  unseen: "#b79ce6",
};

/** The speed at either end of the colour scale. A fixed radar often watches people, at a few metres a second. */
export const speedSpanMps = (radar) => (radar?.fixed ? clamp(roundUp(radar.blind_speed_mps / 2), 2, 25) : 25);

// Blue against orange stays distinct with the common colour blindnesses, and from the grey ground.
const SPEED = [[40, 125, 255], [70, 205, 255], [240, 240, 225], [255, 190, 60], [255, 95, 35]];
const ROAD = [[230, 55, 80], [250, 205, 70], [45, 205, 200]];
const HEAT = [[7, 10, 15], [36, 22, 84], [122, 36, 112], [212, 78, 70], [250, 166, 40], [252, 250, 190]];

function along(stops, share) {
  const place = clamp(share, 0, 1) * (stops.length - 1);
  const index = Math.min(Math.floor(place), stops.length - 2);
  return stops[index].map((from, band) => Math.round(from + (stops[index + 1][band] - from) * (place - index)));
}

export const speedColour = (radialMps, radar) => `rgb(${along(SPEED, 0.5 + radialMps / (2 * speedSpanMps(radar)))})`;
export const FASTEST_ROAD_MPS = 30;
export const roadColour = (speedMps) => `rgb(${along(ROAD, Math.round(speedMps) / FASTEST_ROAD_MPS)})`;
const gradient = (stops) => `linear-gradient(to right, ${stops.map((stop) => `rgb(${stop})`)})`;
export const [SPEED_GRADIENT, ROAD_GRADIENT] = [SPEED, ROAD].map(gradient);
export const heat = (share) => along(HEAT, share);

/** 256 opaque pixels, packed as ImageData holds them, from a function that gives a level's red, green and blue. */
export function palette(colourOf) {
  const bytes = new Uint8ClampedArray(1024);
  for (let level = 0; level < 256; level++) bytes.set([...colourOf(level), 255], 4 * level);
  return new Uint32Array(bytes.buffer);
}
