// End-to-end encryption: the guest's keys, who gets them, and the letters that carry them. A node does the same in
// node/src/seal, which gives the reason for each constant; docs/security.md has the protocol.

import { concat, fromBase64, fromBigEndian, random, toBase64, toBigEndian, utf8 } from "./bytes.js";
import { CHAT, CHAT_ACK, ChatChannel } from "./chat-channel.js";
import { OpenKey, readHeader, SealKey } from "./sframe.js";

const [SPEECH, LETTER] = [0x18, 0x19];
const [KEY, KEY_ACK] = [0, 1];
const [SWITCH_AFTER_MS, RESEND_AFTER_MS, RIDE_AFTER_MS] = [400, 1500, 250];
const [DELIVERY_MS, CHAT_WAITS_MS, STALE_MS] = [300, 600000, 2500];
/** How long a speaker's frames wait for a key that has not come. */
const KEY_WAIT_MS = 200;
const [BUSY_FRAMES, LETTERS_PER_FRAME] = [50, 4];
const [PAYLOAD_BYTES, MAIL_BYTES, SECRET_BYTES, KEYS, REPLAY_WINDOW] = [320, 12000, 16, 8, 128];
const PEERS = 400;

const { subtle } = crypto;
const now = () => performance.now();
const note = (kind, number, content = []) => concat([kind], toBigEndian(number, 4), content);
const sha256 = async (...parts) => new Uint8Array(await subtle.digest("SHA-256", concat(...parts)));

/** Of everybody who can hear, each as { name, key }. */
async function safetyCode(people) {
  const entries = await Promise.all(people.map(({ name, key }) => sha256(key ? fromBase64(key) : new Uint8Array(32), utf8(name))));
  entries.sort((one, other) => one.map((byte, at) => Math.sign(byte - other[at]) + 1).find((order) => order !== 1) - 1 || 0);
  const hash = await sha256(utf8("turnwise safety code 1"), ...entries);
  return [0, 5, 10, 15, 20, 25].map((at) => String(fromBigEndian(hash.subarray(at, at + 5)) % 1e5).padStart(5, "0")).join(" ");
}

/** A key for the guest's own speech. `holders` says of each who may have it whether they have said that they do. */
function ownKey(id) {
  const secret = random(SECRET_BYTES);
  return { id, secret, cipher: new SealKey(id, secret), holders: new Map() };
}

const isAcknowledged = ({ holders }) => [...holders.values()].every(Boolean);

/** What the guest shares with one other participant. */
class Peer {
  /** Their speech keys by id, and the newest id that has opened a frame. */
  #keys = new Map();
  #inUse = 0;
  /** The newest key that a frame has lacked, and until when frames wait for it. */
  #awaited = { id: -1 };
  /** The acknowledgements that they are owed, when to send what they have not acknowledged, and when they went. */
  acks = [];
  due = 0;
  gone;
  chat = new ChatChannel();

  constructor(shared, own, theirs, counter) {
    const baseKey = (from, to) => concat(utf8("turnwise letter 1"), shared, from, to);
    [this.outgoing, this.incoming] = [new SealKey(0, baseKey(own, theirs), counter), new OpenKey(0, baseKey(theirs, own))];
  }

  acknowledge(kind, number) {
    if (this.acks.length < KEYS) this.acks.push(note(kind, number));
  }

  addKey(id, secret) {
    if (id >= this.#inUse && !this.#keys.has(id)) this.#keys.set(id, { cipher: new OpenKey(id, secret), newest: 0, opened: new Map() });
    if (this.#keys.size > KEYS) this.#keys.delete(Math.min(...[...this.#keys.keys()].filter((each) => each !== this.#inUse)));
    this.acknowledge(KEY_ACK, id);
  }

  /** A frame opens for one moment of its track, given as any value: copies have the same, and a replay has not. */
  async open(sealed, moment) {
    for (const [id, { superseded }] of this.#keys) if (now() - superseded > STALE_MS) this.#keys.delete(id);
    const { id, counter } = readHeader(sealed) ?? {};
    if (!this.#keys.has(id) && id > this.#awaited.id) this.#awaited = { id, until: now() + KEY_WAIT_MS };
    while (!this.#keys.has(id) && now() < this.#awaited.until) await new Promise((wake) => setTimeout(wake, 10));
    const key = this.#keys.get(id);
    const speech = await key?.cipher.open(sealed);
    if (!speech || counter <= key.newest - REPLAY_WINDOW || (key.opened.get(counter) ?? moment) !== moment) return;
    key.newest = Math.max(key.newest, counter);
    key.opened.set(counter, moment);
    for (const old of key.opened.keys()) if (old <= key.newest - REPLAY_WINDOW) key.opened.delete(old);
    this.#inUse = Math.max(this.#inUse, id);
    for (const [older, each] of this.#keys) if (older < id) each.superseded ??= now();
    return speech;
  }
}

/** Its methods may overlap, but for `setListeners`, whose calls must follow one another. */
export class Keyring {
  #pair;
  #current = ownKey(0);
  /** The keys that wait to be used, oldest first, each with its `deadline`. */
  #pending = [];
  /** Peers by their keys, and the key of each listener who has a usable one, by id. */
  #peers = new Map();
  #roster = new Map();
  /** The guest's own id, while they are in the room. */
  #me;
  #firstCounter = 0;
  /** While the guest is in the room: the safety `code`, and the names of the `keyless`, who neither hear nor are heard. */
  privacy;
  #owedSince = 0;
  #frames = 0;
  #ridden = 0;
  #written = 0;

  /** It fails in a browser without X25519. */
  static async create() {
    const keyring = new Keyring();
    keyring.#pair = await subtle.generateKey("X25519", false, ["deriveBits"]);
    keyring.key = toBase64(new Uint8Array(await subtle.exportKey("raw", keyring.#pair.publicKey)));
    return keyring;
  }

  /** Takes the guest and the others whom the page shows, or nothing while it is out of the room. */
  async setListeners(me, others = []) {
    const [roster, keys, keyless] = [new Map(), new Set(), []];
    for (const { id, name, key } of others) {
      if (key && key !== this.key && !keys.has(key) && !roster.has(id) && (await this.#meet(key))) {
        roster.set(id, key);
        keys.add(key);
      } else {
        keyless.push(name);
      }
    }
    this.privacy = me && { code: await safetyCode([...others, { name: me.name, key: this.key }]), keyless };

    const newest = this.#pending.at(-1) ?? this.#current;
    const changes = [...newest.holders.keys()].some((key) => !keys.has(key)) || (newest.cipher.counter > 0 && keys.size > newest.holders.size);
    if (changes) {
      const replaced = this.#pending.at(-1)?.deadline - now() >= DELIVERY_MS ? this.#pending.pop() : undefined;
      this.#pending.push({ ...ownKey(newest.id + 1), deadline: replaced?.deadline ?? now() + SWITCH_AFTER_MS });
    }
    for (const [id, key] of roster) {
      if (!changes && this.#roster.get(id) === key) continue;
      (this.#pending.at(-1) ?? this.#current).holders.set(key, false);
      [this.#peers.get(key).due, this.#owedSince, this.#frames] = [0, now(), 0];
    }
    for (const [key, peer] of this.#peers) {
      peer.gone = keys.has(key) ? undefined : (peer.gone ?? now());
      if (peer.gone === undefined || this.#peers.size <= PEERS) continue;
      this.#firstCounter = Math.max(this.#firstCounter, peer.outgoing.counter);
      this.#peers.delete(key);
    }
    [this.#me, this.#roster] = [me?.id, roster];
  }

  /** Whether letters can be exchanged with the holder of this key. WebCrypto refuses one that gives a known secret. */
  async #meet(key) {
    try {
      if (this.#peers.has(key)) return true;
      const theirs = await subtle.importKey("raw", fromBase64(key), "X25519", true, []);
      const shared = new Uint8Array(await subtle.deriveBits({ name: "X25519", public: theirs }, this.#pair.privateKey, 256));
      // Another spelling of the same bytes would be a second peer with the same nonces.
      if (toBase64(fromBase64(key)) !== key || !shared.some(Boolean)) return false;
      this.#peers.set(key, new Peer(shared, fromBase64(this.key), fromBase64(key), this.#firstCounter));
      return true;
    } catch {
      return false;
    }
  }

  knows(id) {
    return this.#roster.has(id);
  }

  #review() {
    const due = this.#pending.findLastIndex((own) => now() >= own.deadline || isAcknowledged(own));
    this.#current = this.#pending.splice(0, due + 1).at(-1) ?? this.#current;
  }

  #owedTo(key) {
    return [this.#current, ...this.#pending].filter((own) => own.holders.get(key) === false).map(({ id, secret }) => note(KEY, id, secret));
  }

  /** Sends a message of chat to everybody. Those who have just gone get it if they come back. */
  chat(text) {
    this.#written++;
    for (const peer of this.#peers.values()) if (!(now() - peer.gone > CHAT_WAITS_MS)) peer.chat.write(this.#written, text);
  }

  /** The letters to send now, each as its recipient's id and its body. */
  pollMail() {
    this.#review();
    const letters = [];
    let bytes = 0;
    for (const [id, key] of this.#roster) {
      if (bytes >= MAIL_BYTES) break;
      const peer = this.#peers.get(key);
      const notes = peer.acks.splice(0);
      if (now() >= peer.due) {
        notes.push(...this.#owedTo(key));
        peer.due = now() + RESEND_AFTER_MS;
      }
      notes.push(...peer.chat.poll().map((parts) => note(...parts)));
      for (const each of notes) bytes += each.length + 20;
      letters.push(...notes.map(async (each) => [id, await peer.outgoing.seal(each)]));
    }
    return Promise.all(letters);
  }

  /** Takes a letter, whichever way it came. One that is not its sender's is dropped. Gives any new chat in it. */
  async receiveLetter(from, letter) {
    const key = this.#roster.get(from);
    const peer = this.#peers.get(key);
    const opened = await peer?.incoming.open(letter);
    if (!(opened?.length >= 5)) return;
    const [kind, number, content] = [opened[0], fromBigEndian(opened.subarray(1, 5)), opened.subarray(5)];
    if (kind === KEY && content.length === SECRET_BYTES) peer.addKey(number, content);
    const own = [this.#current, ...this.#pending].find((each) => each.id === number && each.holders.has(key));
    if (kind === KEY_ACK) own?.holders.set(key, true);
    if (kind === CHAT_ACK) peer.chat.acknowledged(number);
    if (kind === CHAT) return peer.chat.read(number, content);
  }

  /** The payload to send for a frame of the guest's own speech. */
  async seal(speech) {
    this.#review();
    let payload = concat([SPEECH], await this.#current.cipher.seal(speech));
    if (now() - this.#owedSince < RIDE_AFTER_MS && isAcknowledged(this.#current)) return payload;
    // The gateway drops silent frames, and which those are is not known here. So every later frame takes a letter too.
    const most = ++this.#frames <= BUSY_FRAMES ? LETTERS_PER_FRAME : 1;
    const owed = [...this.#roster].flatMap(([id, key]) => this.#owedTo(key).map((each) => [id, this.#peers.get(key), each]));
    for (let taken = 0; taken < Math.min(most, owed.length); taken++) {
      const [id, peer, each] = owed[this.#ridden % owed.length];
      const body = await peer.outgoing.seal(each);
      if (payload.length + 4 + body.length > PAYLOAD_BYTES) break;
      payload = concat([LETTER], toBigEndian(id, 2), [body.length], body, payload);
      this.#ridden++;
    }
    return payload;
  }

  /** The speech in a frame's payload, unless it is not sealed or cannot be opened. */
  async open(speaker, payload, moment) {
    let rest = payload;
    for (; rest[0] === LETTER && rest.length > 4; rest = rest.subarray(4 + rest[3])) {
      if (fromBigEndian(rest.subarray(1, 3)) === this.#me) await this.receiveLetter(speaker, rest.subarray(4, 4 + rest[3]));
    }
    if (rest[0] === SPEECH) return this.#peers.get(this.#roster.get(speaker))?.open(rest.subarray(1), moment);
  }
}
