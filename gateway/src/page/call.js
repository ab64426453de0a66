// The call: signals on a WebSocket, keeps a WebRTC connection, and makes both anew whenever either is lost.

import { fromBase64, random, toBase64 } from "./bytes.js";
import { gateway, rankGateways, tryNextGateway } from "./gateways.js";
import { invite } from "./link.js";
import { Peer } from "./peer.js";
import { tab } from "./storage.js";

/** The gateway speaks every second, so after this long it has gone. */
const SILENCE_TIMEOUT_MS = 6000;
/** How long sound may take to find a way at first, and how long it may lose it. */
const CONNECT_TIMEOUT_MS = 15000;
const OUTAGE_TIMEOUT_MS = 2000;
const FIRST_RETRY_MS = 300;
const LONGEST_RETRY_MS = 2000;

/** Opens a WebSocket, and shows the link. */
function greet() {
  const socket = new WebSocket(gateway());
  const secret = tab.get(`secret ${invite}`) ?? tab.set(`secret ${invite}`, toBase64(random(32)));
  socket.onopen = () => socket.send(JSON.stringify({ type: "hello", invite, secret, pass: tab.get(`pass ${invite}`) }));
  return socket;
}

/** Gives { room, role } if the link is good, and otherwise { reason }. By then the nearest gateway is known. */
export async function checkLink() {
  const socket = greet();
  const answer = await new Promise((resolve) => {
    socket.onmessage = ({ data }) => resolve(JSON.parse(data));
    socket.onclose = () => resolve({ reason: "offline" });
  });
  socket.close();
  await rankGateways(answer.gateways ?? []);
  return answer;
}

/** Where the browser lets a page handle frames. */
function startWorker() {
  if (!window.RTCRtpScriptTransform) return null;
  const rules = { createScriptURL: () => "frames.js" };
  return new Worker((window.trustedTypes?.createPolicy("frames", rules) ?? rules).createScriptURL(""), { type: "module" });
}

const worker = startWorker();

/** The guest's { key } for end-to-end encryption, or the { reason } why there is none, and so no call. */
export const sealingKey = new Promise((resolve) => {
  if (!worker) return resolve({ reason: "cannot_seal" });
  worker.addEventListener("message", ({ data }) => resolve(data.sealingKey ? { key: data.sealingKey } : { reason: "cannot_seal" }), { once: true });
  // Its files did not come, or it cannot run them.
  worker.addEventListener("error", () => resolve({ reason: "not_loaded" }));
});

/** Has the worker seal a message of chat, and send it. */
export const sendChat = (text) => worker.postMessage({ type: "chat", text });

/** Whether a list shows each person once, so that nobody who gets keys can be hidden behind another. */
function isSound({ me, people }) {
  const ids = [me, ...people].map(({ id }) => id);
  const hasKey = ({ key }) => key === null || fromBase64(key).length === 32;
  return ids.every(Number.isInteger) && new Set(ids).size === ids.length && people.every(hasKey);
}

/**
 * `on` has `waiting`, `room` and `tracks` for those messages of the gateway's, `privacy` and `chat` for the worker's,
 * `connection` for each new connection's audio tracks, `trouble` for why there is no sound just now (or null), and `ended`.
 */
export class Call {
  #name;
  #on;
  #socket;
  #peer;
  #microphone = null;
  #muted = false;
  /** Whether it has been in the room or the lobby, so that a loss is waited out. */
  #admitted = false;
  #joined = false;
  #retryMs = FIRST_RETRY_MS;
  #retry;
  #heardAt;
  #mediaDueBy;
  #hadMedia;
  #watchdog = setInterval(() => this.#watch(), 250);

  constructor(name, on) {
    [this.#name, this.#on] = [name, on];
    worker.onmessage = ({ data: { toGateway, toPage } }) => (toGateway ? this.send(toGateway) : on[toPage?.type]?.(toPage));
    // A reload must leave no ghost in the room.
    window.onpagehide = () => this.#disconnect();
    window.ononline = () => this.#socket || this.#connect();
    this.#connect();
  }

  setMicrophone(track, muted) {
    if (track) track.enabled = !muted;
    if (track !== this.#microphone) this.#peer?.setMicrophone(track).catch(() => {});
    [this.#microphone, this.#muted] = [track, muted];
    this.send({ type: "mute", muted });
  }

  /** A message for the gateway is dropped while there is none. */
  send(message) {
    if (this.#joined && this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  end(reason, detail) {
    if (reason === "left") this.send({ type: "leave" });
    this.#disconnect();
    clearInterval(this.#watchdog);
    window.onpagehide = window.ononline = null;
    this.#on.ended({ reason, detail });
  }

  #connect() {
    this.#disconnect();
    const socket = greet();
    this.#socket = socket;
    [this.#heardAt, this.#mediaDueBy, this.#hadMedia] = [Date.now(), Date.now() + CONNECT_TIMEOUT_MS, false];
    socket.onclose = () => this.#lose("offline");
    socket.onmessage = ({ data }) => {
      this.#heardAt = Date.now();
      this.#handle(JSON.parse(data), socket).catch((error) => {
        if (socket !== this.#socket) return;
        console.error(error);
        this.end("unsupported");
      });
    };
  }

  async #handle(message, socket) {
    if (message.type === "room" && !isSound(message)) throw new Error("the gateway sent a list that cannot be");
    if (["room", "mail", "sending"].includes(message.type)) worker.postMessage(message);
    switch (message.type) {
      case "invited": {
        this.#peer = new Peer(worker);
        const [offer, { key }] = await Promise.all([this.#peer.offer(), sealingKey, this.#peer.setMicrophone(this.#microphone)]);
        if (socket !== this.#socket) return;
        this.#joined = true;
        this.send({ type: "join", name: this.#name, offer, sealing_key: key });
        return this.send({ type: "mute", muted: this.#muted });
      }
      case "answer":
        await this.#peer.accept(message);
        return this.#on.connection(this.#peer.tracks);
      case "pass":
        this.#admitted = true;
        return tab.set(`pass ${invite}`, message.pass);
      case "sending":
        return this.#peer.setBitrate(message.bitrate).catch(() => {});
      case "ended":
        return message.reason === "busy" ? this.#lose("busy") : this.end(message.reason, message.detail);
      case "waiting":
        this.#admitted = true;
        return this.#on.waiting();
      case "room":
      case "tracks":
        return this.#on[message.type](message);
    }
  }

  /** It goes by the wall clock, so that it notices a sleep. */
  #watch() {
    if (!this.#socket) {
      if (Date.now() >= this.#retry) this.#connect();
    } else if (Date.now() - this.#heardAt > SILENCE_TIMEOUT_MS) {
      this.#lose("offline");
    } else if (this.#peer?.isConnected) {
      if (!this.#hadMedia) this.#on.trouble(null);
      [this.#hadMedia, this.#mediaDueBy, this.#retryMs] = [true, Date.now() + OUTAGE_TIMEOUT_MS, FIRST_RETRY_MS];
    } else if (Date.now() > this.#mediaDueBy) {
      this.#lose(this.#hadMedia ? "offline" : "no_media");
    }
  }

  #lose(reason) {
    // A gateway that has carried sound is tried once more, since the trouble may have been the guest's own.
    const hasAnother = !this.#hadMedia && tryNextGateway();
    if (!this.#admitted && !hasAnother) return this.end(reason);
    this.#disconnect();
    this.#on.trouble(reason === "no_media" ? reason : "reconnecting");
    this.#retry = Date.now() + this.#retryMs * (0.5 + Math.random());
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }

  #disconnect() {
    if (this.#socket) this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket?.close();
    this.#peer?.close();
    worker.postMessage({ type: "lost" });
    [this.#socket, this.#peer, this.#joined, this.#retry] = [null, null, false, 0];
  }
}
