// A worker that every encoded frame passes (Encoded Transform). It adds the redundant copies that the gateway asks
// for, which no browser can vary by itself, and notes which packets from the gateway were lost.

import { packRed } from "./red.js";

const FRAME_SAMPLES = 960;
/** More frames than the longest lag. */
const HISTORY = 8;
const REPORT_PERIOD_MS = 1000;
/** The gateway goes by the offsets alone. */
const ANY_TYPE = 111;

/** The lags of the copies to send, in frames. */
let copies = [1];
/** Lengths of runs of packets since the last report: those that came, those that did not, and so on. */
let runs = [0];

function sender() {
  const sent = [];
  return (frame) => {
    const [timestamp, data] = [frame.getMetadata().rtpTimestamp ?? frame.timestamp, new Uint8Array(frame.data)];
    const blocks = sent.map((earlier) => ({ type: ANY_TYPE, offset: (timestamp - earlier.timestamp) >>> 0, data: earlier.data }));
    sent.push({ timestamp, data });
    if (sent.length > HISTORY) sent.shift();
    return packRed([...blocks.filter(({ offset }) => copies.includes(offset / FRAME_SAMPLES)), { type: ANY_TYPE, offset: 0, data }]);
  };
}

function receiver() {
  let newest;
  return (frame) => {
    const { sequenceNumber } = frame.getMetadata();
    const step = newest === undefined ? 1 : ((sequenceNumber - newest) << 16) >> 16;
    if (step > 1) runs.push(Math.min(step - 1, 255), 0);
    if (step > 0) [newest, runs[runs.length - 1]] = [sequenceNumber, Math.min(runs.at(-1) + 1, 255)];
    return new Uint8Array(frame.data);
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

self.onmessage = ({ data: message }) => {
  if (message.type === "sending") copies = message.copies;
};

setInterval(() => {
  if (runs.length > 1 || runs[0] > 0) postMessage({ toGateway: { type: "received", runs } });
  runs = [0];
}, REPORT_PERIOD_MS);
