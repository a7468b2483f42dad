// The card on the map: the current figures of the chosen track, detection or road.

import { byId, setText, showRows } from "../dom.js";
import { bearing, brief, fixed, latitude, longitude, seconds, signed, withError } from "../numbers.js";
import { roadName, whyUnseen } from "../traffic.js";

export class ChosenPanel {
  #scene;
  #map;

  constructor(scene, map) {
    [this.#scene, this.#map] = [scene, map];
    for (const name of ["change", "roads", "select"]) scene.addEventListener(name, () => this.#show());
    byId("follow").onclick = () => this.#map.toggleFollowing();
    byId("unchoose").onclick = () => scene.select(null);
  }

  #show() {
    const scene = this.#scene;
    const { detection, trackId } = scene.selection ?? {};
    byId("chosen").hidden = !scene.selection;
    if (!scene.selection) return;
    const [title, rows] = detection ? ofDetection(scene) : trackId ? ofTrack(scene) : ofRoad(scene);
    setText(byId("chosen-name"), title);
    byId("follow").hidden = !trackId;
    showRows(byId("figures"), rows.filter(Boolean));
  }
}

const ago = (record, scene) => `${fixed(Math.max(scene.timeS - record.time_s, 0), 1)} s ago`;
const onRoad = ({ road }) => road && ["Road", `${road.name ?? `Way ${road.way_id}`}, ${fixed(100 * road.probability)}%`];

function ofTrack(scene) {
  const track = scene.selectedTrack;
  if (!track) return [`T${scene.selection.trackId}`, [["Status", "not tracked at this time"]]];
  // Older runs have only the error of the whole velocity, which bounds these two.
  const { speed_sigma_mps = track.velocity_sigma_mps } = track;
  const { heading_sigma_deg = Math.min((track.velocity_sigma_mps / track.speed_mps) * (180 / Math.PI), 180) } = track;
  const rows = [
    ["East, north", `${fixed(track.east_m)}, ${fixed(track.north_m)} ± ${brief(track.position_sigma_m, 2)} m`],
    scene.radar.located && ["Place", `${latitude(track.latitude_deg)}, ${longitude(track.longitude_deg)}`],
    ["Speed", `${withError(track.speed_mps, speed_sigma_mps)} m/s`],
    ["Heading", `${withError(track.heading_deg, heading_sigma_deg, bearing)}°`],
    onRoad(track),
    [track.status === "coasting" ? "Predicted" : "Seen", ago(track, scene)],
  ];
  return [`T${track.track_id}, ${track.status}`, rows];
}

function ofDetection(scene) {
  const found = scene.selectedDetection;
  const rows = [
    ["Range", `${withError(found.range_m, found.range_sigma_m)} m`],
    ["Bearing", `${withError(found.bearing_deg, found.bearing_sigma_deg, bearing)}°`],
    ["Radial", `${withError(found.radial_speed_mps, found.speed_sigma_mps, signed)} m/s`],
    onRoad(found),
    found.road && ["Along it", `${withError(found.road.speed_mps, found.road.speed_sigma_mps)} m/s`],
    ["Seen", ago(found, scene)],
  ];
  return ["Detection", rows];
}

function ofRoad({ selectedRoad: row, selection, ways }) {
  if (!row) return [`Way ${selection.wayId}`, [["Unseen", "not measured at this time"]]];
  const rows = [
    row.unseen && ["Unseen", whyUnseen(row)],
    row.speed_mps !== null && ["Speed", `${fixed(row.speed_mps, 1)} m/s, ${fixed(3.6 * row.speed_mps)} km/h`],
    !row.unseen && ["Vehicles", `${fixed(row.vehicles, 1)} on ${fixed(row.scanned_m)} m`],
    !row.unseen && ["Flow", `${fixed(row.flow_per_h)} an hour`],
    ["Seen", `${fixed(100 * row.coverage)}%, ${row.detections} detections`],
    row.min_speed_mps !== null && ["Hidden", `below ${fixed(row.min_speed_mps, 1)} m/s`],
    ["Interval", `${seconds(row.start_s)} to ${seconds(row.time_s)}`],
  ];
  return [roadName(row, ways), rows];
}
