// One end of the WebRTC call of scripts/compare-webrtc: says its part from the start time on, and records the other.

const RATE = 48000;
const get = (what) => fetch(what).then((response) => response.json());
const post = (what, body) => fetch(what, { method: "POST", body });

/** Runs in the audio thread. It posts all that it hears from one frame on, once it has so many. */
const RECORDER = `registerProcessor("recorder", class extends AudioWorkletProcessor {
  constructor({ processorOptions: { first, length } }) {
    super();
    Object.assign(this, { first, heard: new Int16Array(length) });
  }
  process([[input = []]]) {
    input.forEach((sample, n) => { this.heard[currentFrame + n - this.first] = Math.max(-1, Math.min(sample, 1)) * 32767; });
    if (currentFrame < this.first + this.heard.length) return true;
    // Chromium goes on calling for as long as there is an input.
    if (!this.posted) this.port.postMessage(this.heard);
    this.posted = true;
  }
})`;

async function connect(microphone, offers) {
  const connection = new RTCPeerConnection();
  connection.addTrack(microphone);
  const [transceiver] = connection.getTransceivers();
  const { codecs } = RTCRtpReceiver.getCapabilities("audio");
  transceiver.setCodecPreferences(["audio/red", "audio/opus"].map((type) => codecs.find(({ mimeType }) => mimeType === type)));

  if (!offers) await connection.setRemoteDescription(await get("description"));
  const gathered = new Promise((resolve) => {
    connection.onicecandidate = ({ candidate }) => candidate || resolve();
  });
  await connection.setLocalDescription();
  await gathered;
  await post("description", JSON.stringify(connection.localDescription));
  if (offers) await connection.setRemoteDescription(await get("description"));
  return new MediaStream([transceiver.receiver.track]);
}

const { offers, start } = await get("part");
const said = new Int16Array(await (await fetch("said")).arrayBuffer());
const context = new AudioContext({ sampleRate: RATE });
await context.audioWorklet.addModule(URL.createObjectURL(new Blob([RECORDER], { type: "text/javascript" })));
const microphone = new MediaStreamAudioDestinationNode(context, { channelCount: 1 });
// A microphone runs before anybody speaks.
const silence = new ConstantSourceNode(context, { offset: 0 });
silence.connect(microphone);
silence.start();
const remote = await connect(microphone.stream.getAudioTracks()[0], offers);
// Chromium decodes only a stream that an element plays.
Object.assign(new Audio(), { srcObject: remote, muted: true }).play();

await new Promise((resolve) => setTimeout(resolve, start * 1000 - Date.now() - 1000));
const { contextTime, performanceTime } = context.getOutputTimestamp();
const first = Math.round((contextTime + start - (performance.timeOrigin + performanceTime) / 1000) * RATE);

const buffer = new AudioBuffer({ length: said.length, sampleRate: RATE });
buffer.copyToChannel(Float32Array.from(said, (sample) => sample / 32768), 0);
const speech = new AudioBufferSourceNode(context, { buffer });
speech.connect(microphone);
speech.start(first / RATE);

const recorder = new AudioWorkletNode(context, "recorder", { processorOptions: { first, length: said.length } });
context.createMediaStreamSource(remote).connect(recorder).connect(context.destination);
recorder.port.onmessage = ({ data }) => post("heard", data);
