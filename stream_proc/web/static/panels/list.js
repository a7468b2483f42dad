// The sortable table of detections, tracks or roads. It shares its selection with the map.

import { INK, roadColour, speedColour } from "../colours.js";
import { byId, element, setText } from "../dom.js";
import { bearing, decimalsFor, fixed, signed } from "../numbers.js";
import { DETECTIONS_S } from "../scene.js";
import { roadName, roadSpeed } from "../traffic.js";

const MOST_ROWS = 100;
const REFRESH_MS = 500;

/** `text` and `colour` take the value, the radar and the record. A column is left out if `isShown(radar)` is false. */
const column = (field, title, text, { colour, isShown } = {}) => ({ field, title, text, colour, isShown });
const decimals = (count) => (value) => fixed(value, count);
const range = (metres, radar) => fixed(metres, decimalsFor(radar.range_resolution_m * 10, 2));
const speed = (mps, _, { speed_ambiguous }) => signed(mps, 1) + (speed_ambiguous ? "?" : "");
const trafficColour = (mps, _, { unseen }) => (unseen ? INK.unseen : mps === null ? INK.quiet : roadColour(mps));

const LISTS = {
  detections: {
    records: (scene) => scene.detections,
    idOf: (detection) => detection.id,
    selectionOf: (detection) => ({ detection }),
    selected: (scene) => scene.selectedDetection,
    note: `in the last ${DETECTIONS_S} s`,
    sort: { field: "time_s", sign: -1 },
    columns: [
      column("time_s", "Time\ns", decimals(2)),
      column("range_m", "Range\nm", range),
      column("bearing_deg", "Bearing\ndeg", (degrees) => bearing(degrees, 2)),
      column("radial_speed_mps", "Radial\nm/s", speed, { colour: speedColour }),
      column("snr_db", "SNR\ndB", decimals(1)),
      column("rcs_dbsm", "RCS\ndBsm", decimals(1), { isShown: (radar) => radar?.calibrated }),
    ],
  },
  tracks: {
    records: (scene) => [...scene.tracks.values()].map((trail) => trail.at(-1)),
    idOf: (update) => update.track_id,
    selectionOf: (update) => ({ trackId: update.track_id }),
    selected: (scene) => scene.selectedTrack,
    note: "tracks",
    sort: { field: "track_id", sign: 1 },
    columns: [
      column("track_id", "Track", (id) => `T${id}`),
      column("status", "Status", String),
      column("speed_mps", "Speed\nm/s", decimals(1)),
      column("heading_deg", "Heading\ndeg", (degrees) => bearing(degrees)),
      column("position_sigma_m", "Place\n± m", decimals(0)),
    ],
  },
  roads: {
    // A queue cannot be counted, but it is the busiest of all.
    records: ({ traffic, ways }) =>
      traffic.map((row) => ({ ...row, road: roadName(row, ways), load: row.unseen === "queue" ? 1e9 : row.vehicles })),
    idOf: (row) => `${row.way_id} ${row.forward}`,
    selectionOf: (row) => ({ wayId: row.way_id, forward: row.forward }),
    selected: (scene) => scene.selectedRoad,
    note: "by direction",
    sort: { field: "load", sign: -1 },
    columns: [
      column("road", "Road", String),
      column("speed_mps", "Speed\nm/s", (_, __, row) => roadSpeed(row), { colour: trafficColour }),
      column("load", "Vehicles", (_, __, row) => fixed(row.vehicles, 1)),
      column("flow_per_h", "Flow\nan hour", decimals(0)),
      column("coverage", "Seen\n%", (share) => fixed(100 * share)),
    ],
  },
};

export class ListPanel {
  #scene;
  #list;
  #sort;
  #columns = [];
  #records = []; // one for each row
  #refreshing = null;
  #body = byId("table").tBodies[0];

  constructor(scene) {
    this.#scene = scene;
    for (const name of Object.keys(LISTS)) byId(`list-${name}`).onclick = () => this.#show(name);
    this.#body.onclick = ({ target }) => this.#choose(target.closest("tr"));
    this.#body.onkeydown = (event) => this.#onKey(event);
    scene.addEventListener("change", () => this.#refreshSoon());
    scene.addEventListener("roads", () => {
      const first = byId("list-roads").hidden && scene.traffic.length > 0;
      if (first) byId("list-roads").hidden = false;
      if (first && !scene.selection) this.#show("roads");
      this.#refreshSoon();
    });
    scene.addEventListener("reset", () => {
      byId("list-roads").hidden = true;
      this.#records = [];
      if (this.#list === LISTS.roads) this.#show("detections");
    });
    scene.addEventListener("select", ({ detail }) => {
      if (detail.reveal || !scene.selection) return this.#highlight();
      this.#show(scene.selection.detection ? "detections" : scene.selection.trackId ? "tracks" : "roads");
      const row = this.#body.querySelector("[aria-current=true]");
      if (row) byId("rows").scrollTop = row.offsetTop - byId("rows").clientHeight / 2;
    });
    this.#show("detections");
  }

  #show(name) {
    if (this.#list !== LISTS[name]) [this.#list, this.#sort] = [LISTS[name], LISTS[name].sort];
    byId("table").className = name;
    for (const other of Object.keys(LISTS)) byId(`list-${other}`).ariaPressed = other === name;
    this.#fill();
  }

  #showHeadings() {
    const columns = this.#list.columns.filter(({ isShown }) => !isShown || isShown(this.#scene.radar));
    if (columns.length === this.#columns.length && columns[0] === this.#columns[0]) return;
    this.#columns = columns;
    const heads = columns.map(({ field, title }) =>
      element("th", { scope: "col" }, element("button", { onclick: () => this.#sortBy(field) }, title)),
    );
    byId("table").tHead.replaceChildren(element("tr", {}, ...heads));
    this.#body.replaceChildren();
  }

  #sortBy(field) {
    this.#sort = { field, sign: field === this.#sort.field ? -this.#sort.sign : -1 };
    this.#fill();
  }

  /** Rows keep their order under the mouse or the keyboard, or they could not be picked. */
  #refreshSoon() {
    this.#refreshing ??= setTimeout(() => {
      this.#refreshing = null;
      const pointedAt = this.#body.matches(":hover") && matchMedia("(hover: hover)").matches;
      const held = this.#records.length > 0 && (pointedAt || this.#body.querySelector(":focus-visible"));
      this.#fill(held && !this.#scene.recorded);
      if (held) this.#refreshSoon();
    }, this.#records.length ? REFRESH_MS : 0);
  }

  #fill(keepOrder = false) {
    this.#showHeadings();
    const { records, note, selected, idOf } = this.#list;
    const [columns, { radar }] = [this.#columns, this.#scene];
    const { field, sign } = this.#sort;
    const key = (record) => record[field] ?? -Infinity;
    const all = records(this.#scene).toSorted((a, b) => sign * ((key(a) > key(b)) - (key(a) < key(b))));
    const current = new Map(all.map((record) => [idOf(record), record]));
    const latest = (record) => current.get(idOf(record)) ?? record;
    this.#records = keepOrder ? this.#records.map(latest) : all.slice(0, MOST_ROWS);
    const chosen = selected(this.#scene);
    if (chosen && !this.#records.some((record) => idOf(record) === idOf(chosen))) this.#records.push(latest(chosen));
    const count = `${all.length > MOST_ROWS ? `${MOST_ROWS} of ` : ""}${all.length} ${note}`;
    setText(byId("list-note"), keepOrder ? "order held while you point" : count);

    columns.forEach((shown, index) => {
      const order = sign > 0 ? "ascending" : "descending";
      byId("table").tHead.rows[0].cells[index].ariaSort = shown.field === field ? order : null;
    });
    const { rows } = this.#body;
    while (rows.length > this.#records.length) this.#body.deleteRow(-1);
    this.#records.forEach((record, place) => {
      const row = rows[place] ?? this.#body.insertRow();
      row.classList.toggle("gone", !current.has(idOf(record)));
      columns.forEach(({ field, text, colour }, index) => {
        const cell = row.cells[index] ?? row.insertCell();
        setText(cell, text(record[field], radar, record));
        cell.style.color = colour?.(record[field], radar, record) ?? "";
      });
    });
    this.#highlight();
  }

  /** Marks the selected row. It, or else the first, is the table's one stop for the Tab key. */
  #highlight() {
    const { selected, idOf } = this.#list;
    const chosen = selected(this.#scene);
    const current = chosen ? this.#records.findIndex((record) => idOf(record) === idOf(chosen)) : -1;
    [...this.#body.rows].forEach((row, place) => {
      row.ariaCurrent = place === current;
      row.tabIndex = place === Math.max(current, 0) ? 0 : -1;
    });
  }

  #choose(row) {
    if (!row) return;
    row.focus();
    this.#scene.select(this.#list.selectionOf(this.#records[row.sectionRowIndex]), true);
  }

  #onKey(event) {
    const row = event.target;
    const moves = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling, Enter: row, " ": row };
    if (event.key === "Escape") this.#scene.select(null, true);
    if (!(event.key in moves)) return;
    event.preventDefault();
    this.#choose(moves[event.key]);
  }
}
