// The page's data. All of it is bounded by age and by count, so a page can stay open indefinitely.

import { roundUp } from "./numbers.js";

export const DETECTIONS_S = 20;
export const TRAILS_S = 60;
const MOST_DETECTIONS = 2000;
const MOST_TRAIL_POINTS = 120;
const MOST_TRACKS = 2000;
const MOST_PATH_POINTS = 1200;
const ENDED_TRACKS_S = 4;

/** A lost or ended track has no usable prediction, so it stays where it was last seen. */
export const isFollowed = ({ status }) => status === "confirmed" || status === "coasting";

/** Announces "reset" for a new stream, "change" for new data, "roads" for new traffic and "select" for a choice. */
export class Scene extends EventTarget {
  recorded = false;
  #digest;

  constructor() {
    super();
    this.#clear(null);
  }

  /** Takes in one answer of the feed: the changes of a live stream, or the whole of one moment of a recorded one. */
  absorb(feed) {
    const digest = JSON.stringify([feed.epoch, feed.cursor, feed.time_s, feed.has_truth, feed.has_mosaic, feed.maps]);
    if (digest === this.#digest) return; // nothing to draw again
    this.#digest = digest;
    if (feed.epoch !== this.epoch) {
      this.#clear(feed.epoch);
      this.#announce("reset");
    }
    this.recorded = "durations_s" in feed;
    if (this.recorded) Object.assign(this, { detections: [], tracks: new Map(), path: [] });
    Object.assign(this, { run: feed.run, hasTruth: feed.has_truth, hasMosaic: feed.has_mosaic });
    this.radar = feed.radar ?? this.radar;
    if (this.radar) this.#absorbStream(feed);
    this.#announce("change");
  }

  /** Takes in the ways that are new, and the traffic if its interval is. */
  absorbRoads({ ways, cursor, interval, traffic, drive_on }) {
    this.driveOn = drive_on ?? this.driveOn;
    this.roadsRead = { cursor, interval };
    for (const { way_id, points_m } of ways) this.ways.set(way_id, [...(this.ways.get(way_id) ?? []), points_m]);
    this.traffic = traffic ?? this.traffic;
    if (ways.length || traffic) this.#announce("roads");
  }

  /** Chooses `{detection}`, `{trackId}` or `{wayId, forward}`, or nothing. With `reveal`, the map moves to show it. */
  select(selection, reveal = false) {
    this.selection = selection;
    this.dispatchEvent(new CustomEvent("select", { detail: { reveal } }));
  }

  /** The latest update of the selected track. */
  get selectedTrack() {
    return this.tracks.get(this.selection?.trackId)?.at(-1);
  }

  /** The selected detection, or the last one that the selected track used. */
  get selectedDetection() {
    const id = this.tracks.get(this.selection?.trackId)?.findLast((update) => update.detection_id)?.detection_id;
    return id ? this.detections.find((detection) => detection.id === id) : this.selection?.detection;
  }

  /** The traffic of the selected way and direction. */
  get selectedRoad() {
    const { wayId, forward } = this.selection ?? {};
    return this.traffic.find((row) => row.way_id === wayId && row.forward === forward);
  }

  /** The slant ranges worth plotting: the swath, without its far part if all detections lie much nearer. */
  get rangeSpanM() {
    const [nearM, farM] = this.radar?.swath_m ?? [];
    const depthM = Math.max(...this.detections.map(({ range_m }) => range_m - nearM));
    return [nearM, depthM > 0 ? Math.min(nearM + roundUp(1.2 * depthM), farM) : farM];
  }

  #absorbStream(feed) {
    Object.assign(this, { durationS: feed.durations_s?.[feed.stream], dwell: feed.dwell, pulse: feed.pulse });
    Object.assign(this, { stream: feed.stream, timeS: feed.time_s, sweep: feed.sweep, maps: feed.maps });
    this.firstMapS = feed.first_map_s;
    this.view = feed.view ?? this.view;
    this.path = this.path.concat(feed.path).slice(-MOST_PATH_POINTS);
    this.detections = this.detections
      .concat(feed.detections)
      .filter((detection) => detection.time_s > this.timeS - DETECTIONS_S)
      .slice(-MOST_DETECTIONS);
    const chosen = this.selection?.detection;
    if (this.recorded && chosen && !this.detections.some(({ id }) => id === chosen.id)) this.select(null);
    for (const update of feed.tracks) {
      const trail = this.tracks.get(update.track_id) ?? [];
      // A prediction stands only until the next update.
      const kept = trail.filter((old) => old.status === "confirmed" && old.time_s > update.time_s - TRAILS_S);
      const seen = isFollowed(update) ? update : kept.at(-1);
      const head = { ...seen, status: update.status, updatedS: update.time_s };
      if (seen) this.tracks.set(update.track_id, [...kept.slice(-MOST_TRAIL_POINTS), head]);
      else this.tracks.delete(update.track_id);
    }
    for (const [id, trail] of this.tracks) {
      const { status, updatedS } = trail.at(-1);
      const expired = this.timeS - updatedS > (status === "ended" ? ENDED_TRACKS_S : TRAILS_S);
      if (expired || this.tracks.size > MOST_TRACKS) this.tracks.delete(id);
    }
  }

  #clear(epoch) {
    Object.assign(this, { epoch, radar: null, stream: 0, timeS: 0, sweep: null, view: null, selection: null });
    Object.assign(this, { maps: [], detections: [], tracks: new Map(), path: [], truth: {}, hasTruth: false });
    Object.assign(this, { ways: new Map(), traffic: [], roadsRead: { cursor: 0, interval: "" } });
  }

  #announce(name) {
    this.dispatchEvent(new Event(name));
  }
}
