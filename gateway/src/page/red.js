// Redundant audio (RED, RFC 2198). A block is { type, offset, data }; the last is the primary, at offset 0.

import { concat } from "./bytes.js";

export function packRed(blocks) {
  const header = ({ type, offset, data: { length } }) => [0x80 | type, offset >> 6, (offset << 2) | (length >> 8), length];
  return concat(...blocks.slice(0, -1).map(header), [blocks.at(-1).type], ...blocks.map(({ data }) => data));
}

/** No blocks, if the payload is cut short. */
export function unpackRed(payload) {
  const blocks = [];
  let at = 0;
  for (; payload[at] & 0x80; at += 4) {
    const [type, high, middle, low] = payload.subarray(at, at + 4);
    blocks.push({ type: type & 0x7f, offset: (high << 6) | (middle >> 2), length: ((middle & 3) << 8) | low });
  }
  blocks.push({ type: payload[at++], offset: 0 });
  for (const block of blocks) {
    const length = block.length ?? Math.max(0, payload.length - at);
    block.data = payload.subarray(at, at + length);
    at += length;
  }
  return at === payload.length ? blocks : [];
}
