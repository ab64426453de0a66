// The microphone and the loudspeaker: choosing them, the level meter, and playing each speaker at their volume.

import { TRACKS } from "./peer.js";
import { preferences } from "./storage.js";

/** The meter runs from here to full scale. */
const METER_FLOOR_DB = -60;

const [microphones, loudspeakers, meter] = ["microphones", "loudspeakers", "level"].map((id) => document.getElementById(id));

async function listDevices() {
  const devices = await navigator.mediaDevices.enumerateDevices();
  for (const [list, kind] of [[microphones, "audioinput"], [loudspeakers, "audiooutput"]]) {
    const named = devices.filter((device) => device.kind === kind && device.label && device.deviceId !== "default");
    list.replaceChildren(new Option("Default", ""), ...named.map(({ label, deviceId }) => new Option(label, deviceId)));
    list.value = named.find(({ deviceId }) => deviceId === preferences.get(list.id))?.deviceId ?? "";
  }
  loudspeakers.parentElement.hidden = !HTMLMediaElement.prototype.setSinkId;
}

export class Microphone {
  /** Null while it is closed. */
  track = null;
  #opening;
  #onChange;
  #context;

  /** `onChange` is called with each new track, and with the error if a microphone fails by itself. */
  constructor(onChange) {
    this.#onChange = onChange;
    microphones.onchange = () => {
      preferences.set(microphones.id, microphones.value);
      this.#reopen();
    };
    navigator.mediaDevices.ondevicechange = listDevices;
  }

  open() {
    this.#opening ??= this.#open().catch((error) => {
      this.#opening = null;
      throw error;
    });
    return this.#opening;
  }

  #reopen() {
    this.close();
    this.open().catch(this.#onChange);
  }

  async #open() {
    const ask = (audio) => navigator.mediaDevices.getUserMedia({ audio: { channelCount: 1, ...audio } });
    const exact = preferences.get(microphones.id);
    const stream = await (exact ? ask({ deviceId: { exact } }).catch(() => ask()) : ask());
    this.track?.stop();
    [this.track] = stream.getAudioTracks();
    // It has been unplugged, and another may take its place.
    this.track.onended = () => this.#reopen();
    await listDevices();
    this.#onChange();
  }

  close() {
    this.track?.stop();
    this.track = this.#opening = null;
  }

  /** Runs the meter while it is on show. */
  showLevel() {
    this.#context?.close();
    this.#context = null;
    if (!this.track || !meter.offsetParent) return;
    const context = new AudioContext();
    this.#context = context;
    // A clone is not silenced by muting.
    const [track, analyser, samples] = [this.track.clone(), context.createAnalyser(), new Float32Array(2048)];
    track.enabled = true;
    context.createMediaStreamSource(new MediaStream([track])).connect(analyser);
    const timer = setInterval(() => {
      if (context !== this.#context) {
        track.stop();
        return clearInterval(timer);
      }
      if (context.state === "suspended" && navigator.userActivation?.hasBeenActive) context.resume();
      analyser.getFloatTimeDomainData(samples);
      const power = samples.reduce((sum, sample) => sum + sample * sample, 1e-9) / samples.length;
      meter.value = Math.max(1 - (10 * Math.log10(power)) / METER_FLOOR_DB, meter.value - 0.06);
    }, 50);
  }
}

export class Loudspeaker {
  /** Sound goes through elements, and not Web Audio, so that the browser's echo canceller hears it. */
  #players = Array.from({ length: TRACKS }, () => document.body.appendChild(new Audio()));
  #speakers = [];
  #volumes = new Map();

  constructor() {
    loudspeakers.onchange = () => {
      preferences.set(loudspeakers.id, loudspeakers.value);
      this.#route();
    };
  }

  /** Plays a connection's tracks. It fails if the browser wants a click first. */
  play(tracks) {
    for (const [index, track] of tracks?.entries() ?? []) this.#players[index].srcObject = new MediaStream([track]);
    this.#route();
    const refusal = (error) => (error.name === "NotAllowedError" ? Promise.reject(error) : null);
    return Promise.all(this.#players.map((player) => player.play().catch(refusal)));
  }

  /** The id of whoever is on each track. */
  setSpeakers(speakers) {
    this.#speakers = speakers;
    this.#players.forEach((player, index) => {
      const volume = this.#volumes.get(speakers[index]) ?? 1;
      [player.volume, player.muted] = [volume, volume === 0];
    });
  }

  setVolume(speaker, volume) {
    this.#volumes.set(speaker, volume);
    this.setSpeakers(this.#speakers);
  }

  #route() {
    for (const player of this.#players) player.setSinkId?.(loudspeakers.value).catch(() => {});
  }
}
