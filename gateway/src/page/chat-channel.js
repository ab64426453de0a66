// Chat with one other participant: each message is sent until it is acknowledged, and taken once, in order.
// A node does the same in node/src/seal/chat.rs.

import { concat, fromBigEndian, toBigEndian, utf8 } from "./bytes.js";

export const [CHAT, CHAT_ACK] = [2, 3];
export const CHAT_BYTES = 1000;
const [BACKLOG, WINDOW, RESEND_AFTER_MS] = [200, 8, 1500];

/** Puts spaces for controls, line breaks, and the marks that override the direction of text. */
export const plain = (text) => text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, " ").trim();

/** Gives a function that says whether one more is allowed, at so many a second after a burst. */
export function quota(perSecond, burst) {
  let fullAt = 0;
  return () => {
    const next = Math.max(fullAt, performance.now()) + 1000 / perSecond;
    if (next - performance.now() > (burst * 1000) / perSecond) return false;
    fullAt = next;
    return true;
  };
}

/** Its times are the wall clock's, which a worker and its page share. */
export class ChatChannel {
  #unacknowledged = [];
  #inFlight = 0;
  #resendAt = 0;
  #taken = { number: 0, written: Date.now() };
  #owesAck = false;
  #mayTake = quota(2, 50);

  write(number, text) {
    if (this.#unacknowledged.length === BACKLOG) this.acknowledged(this.#unacknowledged[0].number);
    this.#unacknowledged.push({ number, written: Date.now(), text });
  }

  acknowledged(number) {
    const done = this.#unacknowledged.splice(0, this.#unacknowledged.findLastIndex((each) => each.number <= number) + 1);
    this.#inFlight = Math.max(0, this.#inFlight - done.length);
  }

  /** What to send now, each as the kind, the number and the content of a note. */
  poll() {
    if (performance.now() >= this.#resendAt || this.#inFlight === 0) [this.#inFlight, this.#resendAt] = [0, performance.now() + RESEND_AFTER_MS];
    const window = this.#unacknowledged.slice(0, WINDOW);
    const content = ({ written, text }, after) => concat(toBigEndian(after, 4), toBigEndian(Math.max(0, Date.now() - written), 4), utf8(text));
    const notes = window.map((each, place) => [CHAT, each.number, content(each, window[place - 1]?.number ?? 0)]).slice(this.#inFlight);
    if (this.#owesAck) notes.push([CHAT_ACK, this.#taken.number]);
    [this.#inFlight, this.#owesAck] = [window.length, false];
    return notes;
  }

  /** Gives { written, text } if it is the next message. */
  read(number, content) {
    const [after, age] = [0, 4].map((at) => fromBigEndian(content.subarray(at, at + 4)));
    const text = plain(new TextDecoder().decode(content.subarray(8, 8 + CHAT_BYTES)));
    this.#owesAck = true;
    if (!text || number <= this.#taken.number || after > this.#taken.number || !this.#mayTake()) return;
    this.#taken = { number, written: Math.max(this.#taken.written, Date.now() - age) };
    return { written: this.#taken.written, text };
  }
}
