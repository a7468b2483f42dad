// The radar map under the marks: for each sweep on show, a raster of just the part in view, at the screen's scale.

import { byId, freshContext, oncePerFrame } from "../dom.js";
import { clamp } from "../numbers.js";
import { showLevels } from "./key.js";
import { Raster } from "./raster.js";

const MARGIN = 0.1; // fetched beyond the view on each side, so that a small pan needs nothing
const COARSEST_LEVEL = 8;
const MOST_PIXELS = 6e6;
const CONTRAST_SLACK_DB = 1.5;

export class Ground {
  #scene;
  #viewport;
  #rasters = [];
  #whole = []; // during a pause, all of each map
  #gone = false; // whether the server has failed to give the part in view
  #autoDb = null;
  #fetching = false;
  redraw = oncePerFrame(() => this.#draw());

  constructor(scene, viewport) {
    this.#scene = scene;
    this.#viewport = viewport;
    scene.addEventListener("reset", () => {
      [this.#rasters, this.#whole, this.#autoDb] = [[], [], null];
      this.redraw();
    });
    for (const id of ["brightness", "contrast"]) byId(id).addEventListener("input", this.redraw);
  }

  /** The side of the pixels on show, in metres. */
  get pixelM() {
    return this.#rasters.at(-1)?.pixelM;
  }

  /** The decibels of the pixel on show at a point, if it is lit. */
  levelDb(eastM, northM) {
    return this.#shown.map((raster) => raster.levelDb(eastM, northM)).findLast(Number.isFinite);
  }

  /** Brings the rasters up to date, one request at a time. The old ones stay on show until then. */
  async refresh() {
    if (this.#fetching) return;
    this.#fetching = true;
    try {
      while (await this.#fetchOnce()) this.redraw();
      this.#gone = false;
    } catch (error) {
      this.#gone = true;
      this.redraw();
      console.debug(`${error}`); // the map has given way to a newer one, or the server is away: the next feed says which
    } finally {
      this.#fetching = false;
    }
  }

  /** The server keeps only two sweeps, so a pause takes its own copy of them, as fine as it can afford. */
  hold(paused) {
    this.#whole = (paused ? this.#scene.maps : []).map((map) => {
      const { top, left, bottom, right } = map.box;
      const level = clamp(Math.ceil(Math.log2(((bottom - top) * (right - left)) / MOST_PIXELS) / 2), 0, COARSEST_LEVEL);
      const [down, up] = [Math.floor, Math.ceil].map((round) => (edge) => round(edge / 2 ** level));
      return new Raster(map, level, { top: down(top), left: down(left), bottom: up(bottom), right: up(right) });
    });
    for (const raster of this.#whole) raster.catchUp().then(this.redraw, (error) => console.debug(`${error}`));
  }

  /** The rasters to draw, lowest first. */
  get #shown() {
    if (!this.#gone || this.#whole.length === 0) return this.#rasters;
    const finer = (whole) => this.#rasters.filter(({ key, level }) => key === whole.key && level < whole.level);
    return this.#whole.flatMap((whole) => [whole, ...finer(whole)]);
  }

  /** One pass over the maps. Says whether anything changed. */
  async #fetchOnce() {
    const { epoch, maps } = this.#scene;
    const rasters = [];
    let changed = maps.length !== this.#rasters.length;
    for (const map of maps) {
      const level = this.#levelFor(map);
      let raster = this.#rasters.find((held) => held.key === map.key);
      if (!raster?.covers(level, this.#boxFor(map, level, 0))) {
        raster = new Raster(map, level, this.#boxFor(map, level, MARGIN));
      }
      if (raster.version < map.version) {
        await raster.catchUp();
        changed = true;
      }
      rasters.push(raster);
    }
    if (epoch !== this.#scene.epoch) return true;
    this.#rasters = rasters;
    // The older map is the whole one. Small changes are ignored, or the brightness would flicker.
    const wantedDb = maps[0]?.contrast_db;
    const moved = (value, end) => !this.#autoDb || Math.abs(value - this.#autoDb[end]) > CONTRAST_SLACK_DB;
    if (wantedDb?.some(moved)) this.#autoDb = wantedDb;
    return changed;
  }

  #levelFor(map) {
    const { width, height, metresPerPx } = this.#viewport;
    const screenPixelM = metresPerPx / Math.min(devicePixelRatio, 1.5);
    const affordableM = metresPerPx * (1 + 2 * MARGIN) * Math.sqrt((width * height) / MOST_PIXELS);
    const [sharp, affordable] = [screenPixelM, affordableM].map((sideM) => Math.log2(sideM / map.pixel_m));
    return clamp(Math.max(Math.round(sharp), Math.ceil(affordable)), 0, COARSEST_LEVEL);
  }

  #boxFor(map, level, margin) {
    const { width, height, eastM, northM, metresPerPx } = this.#viewport;
    const pixelM = map.pixel_m * 2 ** level;
    // Zoomed out past the coarsest level, the window stops growing.
    const scale = Math.min(((0.5 + margin) * metresPerPx) / pixelM, Math.sqrt(MOST_PIXELS / (4 * width * height)));
    const [row, column] = [-northM / pixelM, eastM / pixelM];
    return {
      top: Math.floor(row - height * scale),
      left: Math.floor(column - width * scale),
      bottom: Math.ceil(row + height * scale),
      right: Math.ceil(column + width * scale),
    };
  }

  #draw() {
    const { context } = freshContext(byId("ground"));
    showLevels(this.#scene.radar, this.#shadesDb);
    for (const raster of this.#shadesDb ? this.#shown : []) raster.draw(context, this.#viewport, this.#shadesDb);
  }

  /** The decibels of black and of white, or null while there is no map. */
  get #shadesDb() {
    if (!this.#autoDb || this.#rasters.length === 0) return null;
    const [blackDb, whiteDb] = this.#autoDb;
    const middleDb = (blackDb + whiteDb) / 2 - byId("brightness").valueAsNumber;
    const halfDb = (whiteDb - blackDb) / 2 / 2 ** byId("contrast").valueAsNumber;
    return [middleDb - halfDb, middleDb + halfDb];
  }
}

/** Two opposite corners of a map, as [east, north]. */
export function cornersOf({ box, pixel_m }) {
  return [
    [box.left * pixel_m, -box.top * pixel_m],
    [box.right * pixel_m, -box.bottom * pixel_m],
  ];
}
