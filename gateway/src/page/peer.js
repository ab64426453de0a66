// One WebRTC connection with the gateway: the microphone up, and a few tracks down.

import { answerTo, summarize } from "./sdp.js";

/** As many as the gateway sends. */
export const TRACKS = 6;

export class Peer {
  #connection = new RTCPeerConnection({ bundlePolicy: "max-bundle" });
  #sender = this.#connection.addTransceiver("audio", { direction: "sendonly" }).sender;
  #receivers = Array.from({ length: TRACKS }, () => this.#connection.addTransceiver("audio", { direction: "recvonly" }).receiver);
  #offer;
  #bitrate;

  /** Frames pass through the worker, which seals and opens them. */
  constructor(worker) {
    const red = RTCRtpReceiver.getCapabilities("audio").codecs.some(({ mimeType }) => mimeType === "audio/red");
    this.#sender.transform = new RTCRtpScriptTransform(worker, { sends: true });
    for (const receiver of this.#receivers) receiver.transform = new RTCRtpScriptTransform(worker, { red });
  }

  get tracks() {
    return this.#receivers.map(({ track }) => track);
  }

  get isConnected() {
    return this.#connection.connectionState === "connected";
  }

  async offer() {
    await this.#connection.setLocalDescription();
    this.#offer = summarize(this.#connection.localDescription.sdp);
    return this.#offer;
  }

  accept(answer) {
    const mids = this.#connection.getTransceivers().map(({ mid }) => mid);
    return this.#connection.setRemoteDescription({ type: "answer", sdp: answerTo(this.#offer, answer, mids) });
  }

  /** A track, or null for none. */
  setMicrophone(track) {
    return this.#sender.replaceTrack(track);
  }

  async setBitrate(bitrate) {
    if (bitrate === this.#bitrate || !this.isConnected) return;
    const parameters = this.#sender.getParameters();
    parameters.encodings[0].maxBitrate = this.#bitrate = bitrate;
    await this.#sender.setParameters(parameters);
  }

  close() {
    this.#connection.close();
  }
}
