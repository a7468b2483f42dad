// Builds the page, and polls the server for it.

import { isShown } from "./dom.js";
import { linkedMoment, openLink, writeLink } from "./link.js";
import { MapView } from "./map/map-view.js";
import { ChosenPanel } from "./panels/chosen.js";
import { CrossingPanel } from "./panels/crossing.js";
import { Header } from "./panels/header.js";
import { ListPanel } from "./panels/list.js";
import { showNotices } from "./panels/notices.js";
import { RangeDopplerPanel } from "./panels/range-doppler.js";
import { RangeTimePanel } from "./panels/range-time.js";
import { showRepairs } from "./panels/repairs.js";
import { showStages } from "./panels/stages.js";
import { Timeline } from "./panels/timeline.js";
import { DETECTIONS_S, Scene } from "./scene.js";
import { getJson, poll } from "./server.js";

const FEED_MS = 100;
const STATUS_MS = 1000;
const ROADS_MS = 700;
const LINK_MS = 250;
const TRUTH_MS = 400;
const TRUTH_AHEAD_S = 2;

export const scene = new Scene();
export const map = new MapView(scene);
const header = new Header(scene, (paused) => map.ground.hold(paused));
const timeline = new Timeline();
new RangeDopplerPanel(scene);
new RangeTimePanel(scene);
new ChosenPanel(scene, map);
new CrossingPanel(scene);
new ListPanel(scene);

let cursor = 0;
let shown = { query: "", atMs: 0 };

async function readFeed() {
  if (header.paused) return;
  const first = !scene.run;
  const place = scene.recorded ? timeline.query() : { epoch: scene.epoch, cursor };
  const layer = isShown("mosaic") ? "mosaic" : "sweeps";
  const query = { ...(first ? linkedMoment : { run: scene.run, ...place }), layer };
  const text = JSON.stringify(query);
  // A recording does not change, so ask again only now and then, to notice if the server has gone.
  if (scene.recorded && text === shown.query && performance.now() - shown.atMs < 3000) return;
  const feed = await getJson("page/feed", query).catch((error) => {
    header.showFailure(error);
    throw error;
  });
  if (header.paused) return;
  shown = { query: text, atMs: performance.now() };
  cursor = feed.cursor;
  scene.absorb(feed);
  if (first) openLink(scene, map);
  map.ground.refresh();
  document.body.classList.toggle("recorded", scene.recorded);
  if (scene.recorded) {
    timeline.describe(feed);
    showStatus(feed.status);
  }
  header.showFeed(feed);
}

/** Asks during a pause too, so that a lost server still shows. */
async function readStatus() {
  if (scene.recorded) return;
  let failure = null;
  const status = await getJson("api/status").catch((error) => void (failure = error));
  if (header.paused) header.showFailure(failure);
  else if (!scene.recorded) showStatus(status ?? {}); // the first feed may have come meanwhile
}

function showStatus(status) {
  showStages(status);
  showNotices(status);
  showRepairs(status);
  header.showStatus(status);
}

async function readRoads() {
  if (!scene.radar || header.paused) return;
  const { epoch, stream, pulse, roadsRead } = scene;
  const news = await getJson("page/roads", { stream, pulse, ...roadsRead });
  if (epoch === scene.epoch) scene.absorbRoads(news);
}

async function readTruth() {
  if (!scene.hasTruth || !isShown("truth") || header.paused) return;
  const period = { start_s: scene.timeS - DETECTIONS_S, stop_s: scene.timeS + TRUTH_AHEAD_S };
  scene.truth = await getJson("page/truth", period);
  map.redrawMarks();
}

poll(FEED_MS, readFeed);
poll(STATUS_MS, readStatus);
poll(ROADS_MS, readRoads);
poll(TRUTH_MS, readTruth);
poll(LINK_MS, () => writeLink(scene, map));
