// The time slider of a recorded run.

import { byId, element, setText } from "../dom.js";
import { decimalsFor, seconds } from "../numbers.js";

export class Timeline {
  #slider = byId("time");
  #stream = byId("stream");
  #run = null;
  #durationsS = [];
  #timeS = 0; // finer than the slider's steps
  #playing = null; // where and when play began

  constructor() {
    byId("play").onclick = () => this.#play(!this.#playing);
    this.#slider.oninput = () => this.#open(this.#slider.valueAsNumber);
    this.#stream.onchange = () => this.#open(0);
  }

  /** Sets itself up from a run's first feed. */
  describe({ run, durations_s, stream, time_s }) {
    if (run === this.#run && String(durations_s) === String(this.#durationsS)) return;
    [this.#run, this.#durationsS] = [run, durations_s];
    this.#stream.replaceChildren(...durations_s.map((_, value) => element("option", { value }, `Stream ${value}`)));
    Object.assign(this.#stream, { value: stream, hidden: durations_s.length < 2 });
    this.#open(time_s);
  }

  /** The moment to show. */
  query() {
    if (this.#playing) {
      this.#moveTo(this.#playing.fromS + (performance.now() - this.#playing.sinceMs) / 1000);
      if (this.#timeS >= this.#durationS) this.#play(false);
    }
    return { stream: this.#stream.value, time_s: this.#timeS };
  }

  get #durationS() {
    return this.#durationsS[this.#stream.value];
  }

  #open(timeS) {
    const perS = 10 ** Math.max(decimalsFor(this.#durationS), 1); // a single burst may last only milliseconds
    Object.assign(this.#slider, { step: 1 / perS, max: Math.ceil(this.#durationS * perS) / perS });
    this.#moveTo(timeS);
    this.#play(false);
  }

  #moveTo(timeS) {
    this.#slider.value = timeS;
    this.#timeS = Math.min(timeS, this.#durationS);
    setText(byId("moment"), `${seconds(this.#timeS)} of ${seconds(this.#durationS)}`);
  }

  #play(playing) {
    if (playing && this.#timeS >= this.#durationS) this.#moveTo(0);
    this.#playing = playing ? { fromS: this.#timeS, sinceMs: performance.now() } : null;
    byId("play").ariaPressed = playing;
    setText(byId("play"), playing ? "Pause" : "Play");
  }
}
