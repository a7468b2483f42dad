// The top line: whether the picture is current, which radar it comes from, and the stream's clock.

import { byId, setText } from "../dom.js";
import { brief, fixed, seconds } from "../numbers.js";

const STALE_S = 3;
const LATE_S = 3;
const LOSS_SHOWN_MS = 5000;

export class Header {
  paused = false;
  #scene;
  #feed = {};
  #status = {};
  #failure = null;
  #advanced = { timeS: null, atMs: -Infinity };
  #lostAtMs = { pulses: -Infinity, imaging: -Infinity };

  constructor(scene, onPause) {
    this.#scene = scene;
    byId("pause").onclick = () => {
      this.paused = !this.paused;
      byId("pause").ariaPressed = this.paused;
      byId("show-mosaic").disabled = this.paused || !scene.hasMosaic; // a pause holds only the maps on show
      setText(byId("pause"), this.paused ? "Resume" : "Pause");
      this.#showState();
      onPause(this.paused);
    };
  }

  showStatus(status) {
    const before = this.#status;
    if (status.pulses_lost > before.pulses_lost) this.#lostAtMs.pulses = performance.now();
    if (status.stages?.dbs?.pulses_lost > before.stages?.dbs?.pulses_lost) this.#lostAtMs.imaging = performance.now();
    this.#status = status;
  }

  /** The error of the last request, or null if it had none. */
  showFailure(error) {
    this.#failure = error;
    this.#showState();
  }

  showFeed(feed) {
    const { radar, timeS, sweep, stream } = this.#scene;
    document.title = `${feed.name} · stream-proc`;
    setText(byId("run"), feed.name);
    setText(byId("radar"), radar ? describe(radar) : "");
    const clock = [stream > 0 && `stream ${stream}`, sweep !== null && `sweep ${sweep}`, seconds(timeS)];
    setText(byId("clock"), radar ? clock.filter(Boolean).join(" · ") : "");

    if (timeS !== this.#advanced.timeS) {
      this.#advanced = { timeS, atMs: this.#advanced.timeS === null ? -Infinity : performance.now() };
    }
    this.#feed = feed;
    this.showFailure(null);
  }

  #showState() {
    const [state, label, explanation = ""] = this.#state();
    byId("state").dataset.state = state;
    setText(byId("state"), label);
    setText(byId("explanation"), explanation);
    byId("explanation").hidden = !explanation;
  }

  /** The state's name, its label and, unless all is well, an explanation. */
  #state() {
    const [{ radar, recorded }, status, error] = [this.#scene, this.#status, this.#failure];
    if (error) {
      const unreachable = error instanceof TypeError || error instanceof DOMException;
      const cause = unreachable ? "The server does not answer" : `The server says: ${error.message}`;
      return ["disconnected", "Disconnected", `${cause}. Trying again…`];
    }
    if (recorded) return ["recorded", "Recorded"];
    if (this.paused) return ["paused", "Paused"];
    if (!radar) {
      const starting = status.ready === false ? "The stages are" : this.#feed.simulator && "The simulator is";
      if (starting) return ["waiting", "Starting", `${starting} starting. The first time takes a minute or two.`];
      return ["waiting", "Waiting", "Waiting for a front end to send pulses."];
    }
    if (status.state === "ended") return ["ended", "Ended", "The stream has ended."];
    const silentS = Math.min(this.#feed.silent_s, (performance.now() - this.#advanced.atMs) / 1000);
    if (silentS > STALE_S) return ["stale", "Stale", `Nothing new for ${fixed(silentS)} s.`];

    const stages = Object.entries(status.stages ?? {});
    const lagS = Math.max(0, ...stages.map(([, stage]) => stage.lag_s ?? 0));
    const isLosing = (what) => performance.now() - this.#lostAtMs[what] < LOSS_SHOWN_MS;
    const troubles = [
      lagS > LATE_S && `The picture is ${fixed(lagS)} s behind the radar.`,
      isLosing("imaging") && "Imaging is being skipped, so the map is not current.",
      isLosing("pulses") && "Pulses are being lost.",
      ...stages.map(([name, { ready }]) => !ready && `The stage ${name} is down.`),
    ].filter(Boolean);
    return troubles.length ? ["degraded", lagS > LATE_S ? "Late" : "Degraded", troubles.join(" ")] : ["live", "Live"];
  }
}

function describe(radar) {
  const channels = radar.channel_offsets_m.length;
  const scan = `±${brief(radar.scan_half_width_deg)}° at ${brief(radar.scan_rate_deg_s)}°/s`;
  const parts = [
    radar.simulated && "Simulated",
    radar.fixed && "Fixed",
    `${brief(radar.carrier_hz / 1e9)} GHz`,
    `PRF ${fixed(radar.prf_hz)} Hz`,
    `${brief(radar.range_resolution_m)} m resolution`,
    `${brief(radar.beamwidth_deg)}° beam, ${radar.scan_rate_deg_s ? scan : "staring"}`,
    channels > 1 && `${channels} channels`,
  ];
  return parts.filter(Boolean).join(" · ");
}
