// The session descriptions. The gateway reads and writes none: it is told what matters of the browser's offer, and
// the answer is written here. Media line 0 is the microphone, and the others are the tracks that speakers take.

import { fromBase64, toBase64 } from "./bytes.js";

const AUDIO_LEVEL = "urn:ietf:params:rtp-hdrext:ssrc-audio-level";

/** What the gateway needs of an offer. */
export function summarize(sdp) {
  const text = (pattern) => sdp.match(new RegExp(`^a=${pattern}`, "im"))?.[1];
  const number = (pattern) => (text(pattern) === undefined ? undefined : Number(text(pattern)));
  return {
    ufrag: text("ice-ufrag:(\\S+)"),
    pwd: text("ice-pwd:(\\S+)"),
    fingerprint: toBase64(text("fingerprint:sha-256 (\\S+)").split(":").map((byte) => parseInt(byte, 16))),
    ssrc: number("ssrc:(\\d+)"),
    opus: number("rtpmap:(\\d+) opus/48000"),
    red: number("rtpmap:(\\d+) red/48000"),
    level: number(`extmap:(\\d+)\\S* ${AUDIO_LEVEL}`),
  };
}

export function answerTo({ opus, red, level }, { ufrag, pwd, fingerprint, candidates, tracks }, mids) {
  const hash = [...fromBase64(fingerprint)].map((byte) => byte.toString(16).padStart(2, "0").toUpperCase()).join(":");
  const ways = candidates.flatMap((address, index) => {
    const place = address.replace(/^\[?(.*?)\]?:(\d+)$/, "$1 $2");
    return [
      `a=candidate:${2 * index} 1 udp ${2130706431 - 256 * index} ${place} typ host`,
      `a=candidate:${2 * index + 1} 1 tcp ${1015021823 - 256 * index} ${place} typ host tcptype passive`,
    ];
  });
  const media = (mid, types, lines) => [
    `m=audio 9 UDP/TLS/RTP/SAVPF ${types.join(" ")}`,
    "c=IN IP4 0.0.0.0",
    `a=mid:${mid}`,
    `a=ice-ufrag:${ufrag}`,
    `a=ice-pwd:${pwd}`,
    `a=fingerprint:sha-256 ${hash}`,
    "a=setup:passive",
    "a=rtcp-mux",
    "a=rtcp-rsize",
    `a=extmap:${level} ${AUDIO_LEVEL}`,
    `a=rtpmap:${opus} opus/48000/2`,
    // In-band FEC takes bits from the speech, and whole copies are sent instead.
    `a=fmtp:${opus} minptime=20;maxaveragebitrate=32000;useinbandfec=0`,
    `a=rtcp-fb:${opus} nack`,
    "a=ptime:20",
    "a=maxptime:20",
    ...(types.includes(red) ? [`a=rtpmap:${red} red/48000/2`, `a=fmtp:${red} ${opus}/${opus}`] : []),
    ...lines,
  ];
  const both = red === undefined ? [opus] : [red, opus];
  const track = (ssrc, index) => media(mids[index + 1], both, ["a=sendonly", `a=msid:s${ssrc} t${ssrc}`, `a=ssrc:${ssrc} cname:c${ssrc}`]);
  return [
    "v=0",
    "o=- 1 1 IN IP4 0.0.0.0",
    "s=-",
    "t=0 0",
    "a=ice-lite",
    `a=group:BUNDLE ${mids.join(" ")}`,
    ...media(mids[0], [opus], ["a=recvonly", ...ways, "a=end-of-candidates"]),
    ...tracks.flatMap(track),
    "",
  ].join("\r\n");
}
