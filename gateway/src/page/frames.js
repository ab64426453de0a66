// A worker that every encoded frame passes (Encoded Transform), and that holds the guest's keys.
//
// On the way up it seals each frame and adds the redundant copies that the gateway asks for, which no browser can
// vary by itself. On the way down it opens each, and notes which packets were lost.

import { fromBase64, fromBigEndian, toBase64 } from "./bytes.js";
import { Keyring } from "./keyring.js";
import { packRed, unpackRed } from "./red.js";

const FRAME_SAMPLES = 960;
/** More frames than the longest lag. */
const HISTORY = 8;
const REPORT_PERIOD_MS = 1000;
const MAIL_PERIOD_MS = 100;
/** The gateway goes by the offsets alone. */
const ANY_TYPE = 111;
/** The Opus packet with no sound in it, by which the gateway ends a talkspurt. */
const SILENCE = 0x78;
/** The most letters that wait for the list to show their senders. */
const EARLY_LETTERS = 400;

/** Null in a browser that lacks X25519. Its page then makes no call. */
const keys = Keyring.create().catch(() => null);
/** The lags of the copies to send, in frames. */
let copies = [1];
/** Lengths of runs of packets since the last report: those that came, those that did not, and so on. */
let runs = [0];
/** The list, its names and the privacy as last seen, and the letters whose senders are not in the list. */
let [listed, names, shown, early] = ["", new Map(), "", []];

const timestampOf = (frame) => frame.getMetadata().rtpTimestamp ?? frame.timestamp;

function sender() {
  const sent = [];
  return async (frame) => {
    const [timestamp, speech] = [timestampOf(frame), new Uint8Array(frame.data)];
    const data = await (await keys).seal(speech);
    const blocks = sent.map((earlier) => ({ type: ANY_TYPE, offset: (timestamp - earlier.timestamp) >>> 0, data: earlier.data }));
    sent.push({ timestamp, data });
    if (sent.length > HISTORY) sent.shift();
    return packRed([...blocks.filter(({ offset }) => copies.includes(offset / FRAME_SAMPLES)), { type: ANY_TYPE, offset: 0, data }]);
  };
}

/** A frame from the gateway opens with its speaker's id. */
async function open(data, timestamp) {
  if (data.length <= 2) return Uint8Array.of(SILENCE);
  const [speaker, payload] = [fromBigEndian(data.subarray(0, 2)), data.slice(2)];
  return (await keys).open(speaker, payload, timestamp >>> 0);
}

function receiver({ red }) {
  let newest;
  return async (frame) => {
    const [{ sequenceNumber }, payload] = [frame.getMetadata(), new Uint8Array(frame.data)];
    const step = newest === undefined ? 1 : ((sequenceNumber - newest) << 16) >> 16;
    if (step > 1) runs.push(Math.min(step - 1, 255), 0);
    if (step > 0) [newest, runs[runs.length - 1]] = [sequenceNumber, Math.min(runs.at(-1) + 1, 255)];
    if (!red) return open(payload, timestampOf(frame));
    const opening = unpackRed(payload).map(async (block) => ({ ...block, data: await open(block.data, timestampOf(frame) - block.offset) }));
    const blocks = await Promise.all(opening);
    if (blocks.at(-1)?.data) return packRed(blocks.filter(({ data }) => data));
  };
}

self.onrtctransform = ({ transformer: { options, readable, writable } }) => {
  const change = options.sends ? sender() : receiver(options);
  const transform = async (frame, out) => {
    const payload = await change(frame);
    if (!payload) return;
    frame.data = payload.buffer;
    out.enqueue(frame);
  };
  readable.pipeThrough(new TransformStream({ transform })).pipeTo(writable).catch(() => {});
};

async function readMail(keyring, letters) {
  early = letters.filter(([from]) => !keyring.knows(from)).slice(-EARLY_LETTERS);
  for (const [from, body] of letters) {
    const message = await keyring.receiveLetter(from, fromBase64(body));
    if (message) postMessage({ toPage: { type: "chat", name: names.get(from), ...message } });
  }
}

function showPrivacy({ privacy }) {
  if (privacy && JSON.stringify(privacy) !== shown) postMessage({ toPage: { type: "privacy", ...privacy } });
  shown = JSON.stringify(privacy);
}

/** Takes the gateway's messages, and the page's own `lost` and `chat`. */
async function handle(message, keyring) {
  if (message.type === "sending") copies = message.copies;
  if (message.type === "chat") keyring.chat(message.text);
  if (message.type === "mail") await readMail(keyring, [...early, ...message.letters]);
  if (message.type !== "room" && message.type !== "lost") return;
  const list = JSON.stringify([message.me ?? {}, ...(message.people ?? [])].map(({ id, name, key }) => [id, name, key]));
  if (list === listed) return;
  [listed, names] = [list, new Map(message.people?.map(({ id, name }) => [id, name]))];
  await keyring.setListeners(message.me, message.people);
  showPrivacy(keyring);
  await readMail(keyring, early);
}

let handled = keys.then((keyring) => postMessage({ sealingKey: keyring?.key ?? null }));
self.onmessage = ({ data }) => {
  handled = handled.then(async () => handle(data, await keys)).catch(console.error);
};

setInterval(async () => {
  const keyring = await keys;
  if (!keyring) return;
  const letters = await keyring.pollMail();
  if (letters.length) postMessage({ toGateway: { type: "mail", letters: letters.map(([to, body]) => [to, toBase64(body)]) } });
}, MAIL_PERIOD_MS);

setInterval(() => {
  if (runs.length > 1 || runs[0] > 0) postMessage({ toGateway: { type: "received", runs } });
  runs = [0];
}, REPORT_PERIOD_MS);
