// Pause, play and scrub: which time is shown.

import { byId, preference, setText } from "./dom.js";
import * as format from "./format.js";

const PLAY_STEP_MS = 250;

export class Playback {
  /** Null follows the newest map. */
  atS = null;
  recording = false;
  /** An archive's `first_s` and `last_s`. Null for any other source. */
  archive = null;
  #scene = null;
  #player = null;
  #changed;

  constructor(changed) {
    this.#changed = changed;
    const [span, scrub] = [byId("span"), byId("scrub")];
    const spans = [...span.options].map((option) => option.value);
    span.value = preference.get("span", spans, innerWidth < 700 ? "300" : "600");
    span.addEventListener("change", () => {
      preference.set("span", span.value);
      changed();
    });
    scrub.addEventListener("input", () => this.goTo(Number(scrub.value)));
    byId("when").addEventListener("change", ({ target }) => target.value && target.validity.valid && this.goTo(new Date(target.value) / 1000));
    byId("newest").addEventListener("click", () => this.goTo(null));
    byId("pause").addEventListener("click", () => (this.#moving ? this.goTo(this.#scene?.time_s ?? this.atS) : this.#play()));
  }

  get spanS() {
    return Number(byId("span").value);
  }

  get playing() {
    return this.#player !== null;
  }

  get #moving() {
    return this.playing || (this.atS === null && !this.recording);
  }

  /** In an archive, the day of the time shown, as [from, to]. */
  get day() {
    return this.archive && format.dayAround(this.atS ?? this.archive.last_s);
  }

  useSource({ recording, archive }) {
    Object.assign(this, { recording, archive });
  }

  /** The slider covers `dayRange` in an archive, and otherwise all that the server holds. */
  show(scene, dayRange) {
    this.#scene = scene;
    const scrub = byId("scrub");
    scrub.disabled = !scene && !dayRange;
    byId("pause").disabled = !scene && !this.playing;
    byId("newest").disabled = this.atS === null;
    setText(byId("newest"), this.recording ? "To end" : "Go live");
    setText(byId("pause"), this.#moving ? "Pause" : "Play");
    setText(byId("shown"), scene ? format.clock(scene.time_s) : "");
    this.#showDate();
    if (!scene) return;
    const [min, max] = (this.archive && dayRange) || [scene.first_s, scene.last_s];
    Object.assign(scrub, { min, max, step: scene.tick_s });
    scrub.value = this.atS ?? scene.last_s;
    scrub.setAttribute("aria-valuetext", format.clock(scene.time_s));
  }

  #showDate() {
    const [when, { archive }] = [byId("when"), this];
    when.hidden = !archive || archive.first_s < format.UNIX_FROM_S;
    if (when.hidden || document.activeElement === when) return;
    const local = (timeS) => new Date(1000 * timeS - 60000 * new Date(1000 * timeS).getTimezoneOffset()).toISOString().slice(0, 16);
    Object.assign(when, { min: local(archive.first_s), max: local(archive.last_s), value: local(this.atS ?? archive.last_s) });
  }

  goTo(atS) {
    this.#stop();
    this.atS = atS;
    this.#changed();
  }

  /** Runs on from the time shown until it has caught up. A recording at its end starts again. */
  #play() {
    this.goTo(this.atS ?? this.#scene.first_s);
    this.#player = setInterval(() => {
      if (!this.#scene) return; // Another road is loading, or the archive has no map here.
      if (this.atS >= this.#scene.last_s) return this.goTo(null);
      this.atS = Math.max(this.atS, this.#scene.first_s) + this.#scene.tick_s;
      this.#changed();
    }, PLAY_STEP_MS);
  }

  #stop() {
    clearInterval(this.#player);
    this.#player = null;
  }
}
