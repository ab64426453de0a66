// Bytes, and their forms as text.

export const toBase64 = (bytes) => btoa(String.fromCharCode(...bytes));
export const fromBase64 = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
export const random = (length) => crypto.getRandomValues(new Uint8Array(length));

export function concat(...parts) {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export const utf8 = (text) => new TextEncoder().encode(text);
/** A whole number in so many bytes, the highest first, and back. */
export const toBigEndian = (number, length) => Array.from({ length }, (_, at) => Math.floor(number / 256 ** (length - 1 - at)) % 256);
export const fromBigEndian = (bytes) => bytes.reduce((number, byte) => 256 * number + byte, 0);
