// The map: what it frames, what is drawn on it, and what a click picks.

import { byId, freshContext, isShown, oncePerFrame, setText } from "../dom.js";
import { radians, seconds } from "../numbers.js";
import { ZOOM_STEP, listenForGestures } from "./gestures.js";
import { Ground, cornersOf } from "./ground.js";
import { showCursor, showScale, showSpeeds } from "./key.js";
import { dotOf, drawDetections, drawSelection, drawTracks, drawTruth, placeOf } from "./movers.js";
import { drawOverview } from "./overview.js";
import { pick } from "./pick.js";
import { Platform } from "./platform.js";
import { drawRings } from "./rings.js";
import { drawRoads } from "./roads.js";
import { Viewport } from "./viewport.js";

const PICK_RADIUS_PX = 16;
const ROAD_RADIUS_PX = 8;
const CLOSEST_PX_PER_PIXEL = 32;
const REFRAME_SHARE = 0.15; // a followed scene is framed again only when it has moved or grown by this much
const ANIMATION_MS = 30;
const LAYERS = ["detections", "tracks", "roads", "beam", "truth"];

export class MapView {
  viewport = new Viewport();
  following = "map"; // or "aircraft", or a track's number, or null once the user has taken over
  #scene;
  #platform;
  #targets = { tracks: [], roads: [] };
  #framed = false;
  #cursor = null;
  #animation;
  redrawMarks = oncePerFrame(() => this.#drawMarks());
  #redrawRoads = oncePerFrame(() => (this.#targets.roads = drawRoads(this.viewport, this.#scene)));

  constructor(scene) {
    this.#scene = scene;
    this.#platform = new Platform(scene);
    this.ground = new Ground(scene, this.viewport);

    const zoom = (factor, ...about) => {
      if (!this.#followedTrack) return this.#steer(() => this.viewport.zoom(factor, ...about));
      this.viewport.zoom(factor);
      this.#moved();
    };
    let chosenBefore = null;
    listenForGestures(byId("marks"), {
      zoom,
      pan: (...how) => this.#steer(() => this.viewport.pan(...how)),
      hover: (place) => showCursor(this.viewport, this.ground, scene.radar, (this.#cursor = place)),
      click: (place) => {
        chosenBefore = scene.selection;
        scene.select(this.#pick(place) ?? pick(this.#targets.roads, place, ROAD_RADIUS_PX));
      },
      unclick: () => scene.select(chosenBefore),
      keys: {
        0: () => this.follow("map"),
        a: () => this.follow("aircraft"),
        f: () => this.toggleFollowing(),
        Enter: () => scene.select(this.#pick([this.viewport.width / 2, this.viewport.height / 2], Infinity)),
        Escape: () => scene.select(null),
      },
    });
    byId("zoom-in").onclick = () => zoom(ZOOM_STEP);
    byId("zoom-out").onclick = () => zoom(1 / ZOOM_STEP);
    byId("fit-map").onclick = () => this.follow("map");
    byId("fit-aircraft").onclick = () => this.follow("aircraft");
    for (const layer of LAYERS) byId(`show-${layer}`).onchange = () => this.#redraw();

    new ResizeObserver(() => this.#resize()).observe(byId("map"));
    scene.addEventListener("reset", () => {
      document.body.classList.remove("roads");
      this.follow("map");
      this.#redraw();
    });
    scene.addEventListener("change", () => this.#update());
    scene.addEventListener("roads", this.#redrawRoads);
    scene.addEventListener("roads", () => document.body.classList.toggle("roads", scene.ways.size > 0));
    scene.addEventListener("select", ({ detail }) => {
      if (detail.reveal) this.#reveal();
      this.#redraw();
    });
  }

  follow(subject) {
    [this.following, this.#framed] = [subject, false];
    if (subject) this.#frame();
    this.redrawMarks();
  }

  /** Starts or stops following the chosen track. */
  toggleFollowing() {
    const trackId = this.#scene.selection?.trackId;
    if (trackId) this.follow(this.following === trackId ? null : trackId);
  }

  /** Takes any of the viewport's centre and scale. */
  lookAt(view) {
    this.#steer(() => Object.assign(this.viewport, view));
  }

  /** A track is followed only while it is the chosen one. */
  get #followedTrack() {
    return this.following === this.#scene.selection?.trackId ? this.#scene.selectedTrack : undefined;
  }

  #update() {
    const { maps, hasMosaic, hasTruth, radar } = this.#scene;
    showSpeeds(radar);
    byId("fit-aircraft").hidden = Boolean(radar?.fixed);
    byId("layers").classList.toggle("mapped", maps.length > 0);
    setText(byId("no-map"), whyNoMap(this.#scene));
    byId("no-map").classList.toggle("missing", !radar?.fixed);
    byId("no-map").hidden = !byId("no-map").textContent;
    byId("show-mosaic").disabled = !hasMosaic;
    byId("show-truth").disabled = !hasTruth;
    if (maps.length) this.viewport.closestMetresPerPx = maps[0].pixel_m / CLOSEST_PX_PER_PIXEL;
    if (this.following) this.#frame();
    this.redrawMarks();
  }

  #resize() {
    Object.assign(this.viewport, { width: byId("map").clientWidth || 1, height: byId("map").clientHeight || 1 });
    this.follow(this.following);
    this.#moved();
  }

  #steer(move) {
    this.following = null;
    move();
    this.#moved();
  }

  #moved() {
    showScale(this.viewport);
    showCursor(this.viewport, this.ground, this.#scene.radar, this.#cursor);
    this.ground.redraw();
    this.ground.refresh();
    this.#redraw();
  }

  #redraw() {
    this.#redrawRoads();
    this.redrawMarks();
  }

  /** Points that span the ground worth showing. */
  #groundPoints() {
    const { maps, detections, radar, rangeSpanM } = this.#scene;
    const found = detections.map(({ east_m, north_m }) => [east_m, north_m]);
    if (!radar?.fixed) return maps.length ? maps.flatMap(cornersOf) : found;
    // The radar and its beam, or the whole circle if the beam turns or its bearing is unknown.
    const { antenna_m, bearing_deg = detections.at(-1)?.bearing_deg } = this.#platform.pose;
    const whole = radar.scan_rate_deg_s > 0 || bearing_deg === undefined;
    const edgesDeg = whole ? [0, 90, 180, 270] : [-0.5, 0, 0.5].map((side) => bearing_deg + side * radar.beamwidth_deg);
    const edges = edgesDeg.map((degrees) =>
      [Math.sin, Math.cos].map((part, axis) => antenna_m[axis] + rangeSpanM[1] * part(radians(degrees))),
    );
    return [antenna_m, ...edges, ...found];
  }

  #frame() {
    const [{ viewport }, track] = [this, this.#followedTrack];
    if (track && (track.east_m !== viewport.eastM || track.north_m !== viewport.northM)) {
      Object.assign(viewport, { eastM: track.east_m, northM: track.north_m });
      this.#moved();
    }
    if (typeof this.following === "number") return;
    const aircraft = this.following === "aircraft" && this.#platform.pose?.antenna_m;
    const points = [...this.#groundPoints(), ...(aircraft ? [aircraft] : [])];
    if (points.length === 0) return;
    const wanted = viewport.framing(points, this.#scene.radar.fixed ? 0.6 : aircraft ? 0.75 : 1);
    const shiftPx = Math.hypot(wanted.eastM - viewport.eastM, wanted.northM - viewport.northM) / viewport.metresPerPx;
    const growth = Math.abs(Math.log(wanted.metresPerPx / viewport.metresPerPx));
    if (this.#framed && Math.max(growth, shiftPx / Math.min(viewport.width, viewport.height)) < REFRAME_SHARE) return;
    Object.assign(viewport, wanted);
    this.#framed = true;
    this.#moved();
  }

  #reveal() {
    const { selection, selectedTrack, ways } = this.#scene;
    const points = ways.get(selection?.wayId)?.flat();
    const [east_m, north_m] = points?.[points.length >> 1] ?? [];
    const target = points ? { east_m, north_m } : selection?.detection ? dotOf(selection.detection) : selectedTrack;
    if (target && !this.viewport.holds(placeOf(this.viewport, target), 20)) {
      this.lookAt({ eastM: target.east_m, northM: target.north_m });
    }
  }

  /** The nearest track or detection on show. */
  #pick(place, radiusPx = PICK_RADIUS_PX) {
    const dots = (isShown("detections") ? this.#scene.detections : []).map((detection) => ({
      selection: { detection },
      points: [placeOf(this.viewport, dotOf(detection))],
    }));
    return pick([...this.#targets.tracks, ...dots], place, radiusPx);
  }

  #drawMarks() {
    const [scene, platform, { viewport }] = [this.#scene, this.#platform, this];
    const { context } = freshContext(byId("marks"));
    if (scene.radar?.fixed) drawRings(context, viewport, platform.pose.antenna_m);
    if (isShown("beam")) platform.drawBeam(context, viewport);
    platform.draw(context, viewport, 1.2);
    if (isShown("truth")) drawTruth(context, viewport, scene);
    if (isShown("detections")) drawDetections(context, viewport, scene, false);
    this.#targets.tracks = isShown("tracks") ? drawTracks(context, viewport, scene) : [];
    if (isShown("detections")) drawDetections(context, viewport, scene, true);
    drawSelection(context, viewport, scene);
    byId("follow").ariaPressed = this.following === scene.selection?.trackId;
    drawOverview(scene, platform, this.#groundPoints(), viewport);
    clearTimeout(this.#animation);
    if (platform.moving) this.#animation = setTimeout(this.redrawMarks, ANIMATION_MS);
  }
}

function whyNoMap({ radar, maps, recorded, timeS, firstMapS }) {
  if (radar?.fixed) return `No ${maps.length ? "sharp " : ""}map: Doppler beam sharpening needs a moving radar.`;
  if (!recorded || maps.length) return "";
  if (!(firstMapS > timeS)) return "No map is stored for this time.";
  return `No map is stored before ${seconds(firstMapS)}. A live run deletes its oldest, to keep within image.budget_mb.`;
}
