// SFrame (RFC 9605) on WebCrypto, in the one suite that is used: AES_128_CTR_HMAC_SHA256_64.

import { concat, fromBigEndian, toBigEndian, utf8 } from "./bytes.js";

const SUITE = 2;
const [CIPHER_KEY_BYTES, MAC_KEY_BYTES, NONCE_BYTES, TAG_BYTES] = [16, 32, 12, 8];
const { subtle } = crypto;

/** Section 4.3: a value under 8 stands in the first byte, and a larger one follows it in as few bytes as it needs. */
export function writeHeader(id, counter) {
  const bytes = (value) => (value < 8 ? [] : toBigEndian(value, Math.ceil(value.toString(16).length / 2)));
  const nibble = (value) => (value < 8 ? value : 7 + bytes(value).length);
  return concat([(nibble(id) << 4) | nibble(counter)], bytes(id), bytes(counter));
}

/** Gives { id, counter, length }, or nothing if the bytes are too few or a value too large to be exact. */
export function readHeader(sealed) {
  let length = 1;
  const [id, counter] = [sealed[0] >> 4, sealed[0] & 15].map((nibble) => {
    if (nibble < 8) return nibble;
    length += nibble - 7;
    return fromBigEndian(sealed.subarray(length - (nibble - 7), length));
  });
  if (length <= sealed.length && Number.isSafeInteger(id) && Number.isSafeInteger(counter)) return { id, counter, length };
}

/** A key to seal with. No two may have the same id and secret, unless the later counts from where the earlier stopped. */
export class SealKey {
  #id;
  #parts;
  /** How many times it has sealed. */
  counter;

  constructor(id, secret, counter = 0) {
    [this.#id, this.#parts, this.counter] = [id, derive(id, secret), counter];
  }

  async seal(plaintext, metadata = []) {
    const counter = this.counter++;
    const [header, parts] = [writeHeader(this.#id, counter), await this.#parts];
    const ciphertext = await crypt(parts, counter, plaintext);
    return concat(header, ciphertext, await tag(parts, counter, concat(header, metadata), ciphertext));
  }
}

/** A key to open with. */
export class OpenKey {
  #id;
  #parts;

  constructor(id, secret) {
    [this.#id, this.#parts] = [id, derive(id, secret)];
  }

  /** Gives nothing unless this key sealed it. */
  async open(sealed, metadata = []) {
    const [header, parts] = [readHeader(sealed), await this.#parts];
    if (header?.id !== this.#id || sealed.length < header.length + TAG_BYTES) return;
    const [ciphertext, shown] = [sealed.subarray(header.length, -TAG_BYTES), sealed.subarray(-TAG_BYTES)];
    const expected = await tag(parts, header.counter, concat(sealed.subarray(0, header.length), metadata), ciphertext);
    const difference = expected.reduce((bits, byte, at) => bits | (byte ^ shown[at]), 0);
    // Section 4.4.4: a forgery takes as long as a true frame.
    const plaintext = await crypt(parts, header.counter, ciphertext);
    if (difference === 0) return plaintext;
  }
}

/** Section 4.4.2. */
async function derive(id, secret) {
  const base = await subtle.importKey("raw", secret, "HKDF", false, ["deriveBits"]);
  const expand = async (label, length) => {
    const info = concat(utf8(`SFrame 1.0 Secret ${label} `), toBigEndian(id, 8), toBigEndian(SUITE, 2));
    return new Uint8Array(await subtle.deriveBits({ name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info }, base, 8 * length));
  };
  const key = await expand("key", CIPHER_KEY_BYTES + MAC_KEY_BYTES);
  return {
    cipher: await subtle.importKey("raw", key.subarray(0, CIPHER_KEY_BYTES), "AES-CTR", false, ["encrypt"]),
    mac: await subtle.importKey("raw", key.subarray(CIPHER_KEY_BYTES), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]),
    salt: await expand("salt", NONCE_BYTES),
  };
}

const nonce = ({ salt }, counter) => toBigEndian(counter, NONCE_BYTES).map((byte, at) => byte ^ salt[at]);

/** Section 4.5.1. In counter mode, to decrypt is to encrypt again. */
async function crypt(parts, counter, bytes) {
  const mode = { name: "AES-CTR", counter: concat(nonce(parts, counter), [0, 0, 0, 0]), length: 32 };
  return new Uint8Array(await subtle.encrypt(mode, parts.cipher, bytes));
}

async function tag(parts, counter, associated, ciphertext) {
  const lengths = [associated.length, ciphertext.length, TAG_BYTES].map((length) => toBigEndian(length, 8));
  return new Uint8Array(await subtle.sign("HMAC", parts.mac, concat(...lengths, nonce(parts, counter), associated, ciphertext)), 0, TAG_BYTES);
}
