// The soft sound of a join or a leave: two notes, rising or falling, as in node/src/chime.rs.

import { preferences } from "./storage.js";

const [NOTES, PEAK, STEP_S, RISE_S, DECAY_S, PERIOD_MS] = [[659.3, 880], 0.04, 0.11, 0.008, 0.07, 1500];

const wanted = document.getElementById("chimes");
wanted.checked = !preferences.get("no chimes");
wanted.onchange = () => preferences.set("no chimes", wanted.checked ? "" : "yes");

let isRinging = false;

/** A crowd that comes or goes makes one sound now and then. */
export async function chime(rises) {
  if (isRinging || !wanted.checked) return;
  isRinging = true;
  const context = new AudioContext();
  setTimeout(() => {
    isRinging = false;
    context.close();
  }, PERIOD_MS);
  await context.setSinkId?.(document.getElementById("loudspeakers").value).catch(() => {});
  for (const [place, frequency] of (rises ? NOTES : NOTES.toReversed()).entries()) {
    const start = context.currentTime + (place + 0.5) * STEP_S;
    const [tone, volume] = [new OscillatorNode(context, { frequency }), new GainNode(context, { gain: 0 })];
    volume.gain.setValueAtTime(0, start).linearRampToValueAtTime(PEAK, start + RISE_S).setTargetAtTime(0, start + RISE_S, DECAY_S);
    tone.connect(volume).connect(context.destination);
    tone.start(start);
  }
}
