// The page's screens, before the call, in the lobby, during and after, and its controls.

import { ENDINGS, keylessWarning, microphoneAdvice, PROBLEMS } from "./advice.js";
import { Call, checkLink, sealingKey } from "./call.js";
import { showMessage } from "./chat.js";
import { chime } from "./chime.js";
import { Loudspeaker, Microphone } from "./devices.js";
import { hideLink, invite, showLinkFor } from "./link.js";
import { showMeeting, wireMeeting, withStanding } from "./meeting.js";
import { People } from "./people.js";
import { preferences } from "./storage.js";

const $ = (id) => document.getElementById(id);
const nameField = $("form").elements.namedItem("name");

let microphone, loudspeaker, call, wakeLock;
/** Whether the guest has muted, whether they are holding the microphone open even so, and whether a host has muted them. */
let [muted, pushing, silenced] = [false, false, false];
/** What is wrong in the call, the most pressing first. */
const troubles = { connection: null, autoplay: null, microphone: null, host: null, link: null };

function showScreen(name) {
  for (const id of ["before", "waiting", "during", "after"]) $(id).hidden = id !== name;
  if (name === "during") $("settings-title").after($("sound"));
  else $("problem").before($("sound"));
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  microphone?.showLevel();
}

function setTrouble(kind, text) {
  troubles[kind] = text;
  const worst = Object.values(troubles).find(Boolean) ?? "";
  if ($("trouble").textContent !== worst) $("trouble").textContent = worst;
}

function setBusy(busy) {
  $("join").disabled = $("listen").disabled = busy;
  $("join").textContent = busy ? "Joining…" : "Join";
}

function showEnding({ reason, detail }) {
  call = null;
  wakeLock?.release();
  setBusy(false);
  if (PROBLEMS[reason]) {
    $("problem").textContent = detail ? `${PROBLEMS[reason]} (${detail})` : PROBLEMS[reason];
    showScreen("before");
    return nameField.focus();
  }
  const [heading, advice, canRetry] = ENDINGS[reason] ?? ENDINGS.invalid;
  [document.title, $("ending").textContent, $("advice").textContent, $("again").hidden] = [heading, heading, advice, !canRetry];
  microphone?.close();
  showScreen("after");
  $("ending").focus();
}

function applyMicrophone() {
  const isMuted = muted || !microphone.track;
  call?.setMicrophone(microphone.track, isMuted && !(pushing && microphone.track));
  $("mute").classList.toggle("muted", isMuted);
  $("mute").querySelector("span").textContent = isMuted ? "Unmute" : "Mute";
  $("mute").querySelector("use").setAttribute("href", isMuted ? "#i-muted" : "#i-mic");
  $("push").classList.toggle("held", pushing);
}

function showPrivacy({ code, keyless }) {
  $("code").textContent = code;
  $("keyless").textContent = keylessWarning(keyless);
  $("sealed").hidden = false;
}

function microphoneChanged(error) {
  const advice = error ? microphoneAdvice(error) : "";
  if (call) setTrouble("microphone", advice);
  else $("problem").textContent = advice;
  applyMicrophone();
  microphone.showLevel();
}

/** A host's mute closes the microphone, and its end does not open it. */
function setSilenced(now) {
  if (now === silenced) return;
  [silenced, muted, pushing, $("mute").disabled, $("push").disabled] = [now, true, false, now, now];
  setTrouble("host", now ? PROBLEMS.muted_by_host : PROBLEMS.mute_lifted);
  applyMicrophone();
}

function toggleMute() {
  if (silenced) return;
  setTrouble("host", null);
  muted = !muted && Boolean(microphone.track);
  if (!muted) microphone.open().catch(microphoneChanged);
  $("news").textContent = muted ? "Muted" : "Microphone on";
  applyMicrophone();
}

/** Push to talk leaves the microphone muted when it ends. */
function push(held) {
  if (held === pushing || silenced) return;
  setTrouble("host", null);
  [pushing, muted] = [held, true];
  if (held) microphone.open().catch(microphoneChanged);
  applyMicrophone();
}

function play(tracks) {
  setTrouble("autoplay", null);
  loudspeaker.play(tracks).catch(() => setTrouble("autoplay", PROBLEMS.autoplay));
}

async function keepAwake() {
  if (call && !document.hidden) wakeLock = await navigator.wakeLock?.request().catch(() => null);
}

function showRoom(people, room) {
  const [me, ...others] = [room.me, ...room.people].map((person) => withStanding(person, room));
  if ($("during").hidden) {
    showScreen("during");
    $("room").focus();
    keepAwake();
  }
  people.show(me, others);
  showMeeting(room);
  setSilenced(me.silenced);
  $("count").textContent = others.length ? `${others.length + 1} people` : "Only you so far";
  $("recorded").hidden = !others.some(({ recording }) => recording);
  setTrouble("link", me.bad_link ? PROBLEMS.bad_link : null);
}

async function join(event) {
  event.preventDefault();
  muted = event.submitter === $("listen");
  preferences.set("name", nameField.value);
  setBusy(true);
  try {
    if (muted) microphone.close();
    else await microphone.open();
  } catch (error) {
    microphoneChanged(error);
    return setBusy(false);
  }
  $("problem").textContent = "";
  const people = new People({
    volume: (id, volume) => loudspeaker.setVolume(id, volume),
    presence: ({ name, recording }, isThere) => {
      $("news").textContent = `${name} ${isThere ? "joined" : "left"}${isThere && recording ? ", and is recording" : ""}`;
      chime(isThere);
    },
  });
  call = new Call(nameField.value, {
    room: (room) => showRoom(people, room),
    waiting: () => {
      showScreen("waiting");
      $("waiting").querySelector("h1").focus();
    },
    privacy: showPrivacy,
    chat: showMessage,
    connection: play,
    tracks: ({ speakers }) => loudspeaker.setSpeakers(speakers),
    trouble: (reason) => setTrouble("connection", PROBLEMS[reason]),
    ended: showEnding,
  });
  applyMicrophone();
}

function handleKey(event) {
  const isTyping = event.target.matches("input:not([type]), select, dialog *");
  if (!call || isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  const isDown = event.type === "keydown";
  const isForPush = event.target === $("push") || (muted && !event.target.matches("button, summary, input"));
  if (event.key === " " && (isForPush || pushing)) {
    event.preventDefault();
    push(isDown);
  } else if (event.key?.toLowerCase() === "m" && isDown && !event.repeat) {
    toggleMute();
  }
}

function wireControls() {
  $("form").onsubmit = join;
  $("mute").onclick = toggleMute;
  $("push").onpointerdown = ({ pointerId }) => {
    $("push").setPointerCapture(pointerId);
    push(true);
  };
  $("push").onlostpointercapture = window.onblur = () => push(false);
  $("push").oncontextmenu = (event) => event.preventDefault();
  $("adjust").onclick = () => {
    $("settings").showModal();
    microphone.showLevel();
  };
  $("settings").onclose = () => microphone.showLevel();
  $("sealed").onclick = () => $("safety").showModal();
  $("leave").onclick = $("give-up").onclick = () => call.end("left");
  wireMeeting((message) => call.send(message));
  document.onkeydown = document.onkeyup = handleKey;
  document.onclick = () => troubles.autoplay && play();
  document.onvisibilitychange = keepAwake;
}

async function start() {
  // Browsers give a microphone only to a secure page, and this port has one.
  if (!isSecureContext) return location.replace(location.href.replace(/^http:/, "https:"));
  hideLink();
  $("again").onclick = window.onhashchange = () => location.reload();
  if (!invite) return showEnding({ reason: "no_link" });
  if (!window.RTCPeerConnection || !navigator.mediaDevices) return showEnding({ reason: "unsupported" });
  [microphone, loudspeaker] = [new Microphone(microphoneChanged), new Loudspeaker()];
  nameField.value ||= preferences.get("name") ?? "";
  wireControls();
  const [{ room, role, reason }, sealing] = await Promise.all([checkLink(), sealingKey]);
  showLinkFor(role);
  $("invited").textContent = room ? `You are invited to the room “${room}”.` : "";
  if (reason || sealing.reason) return showEnding({ reason: sealing.reason ?? reason });
  document.title = $("room").textContent = room;
  setBusy(false);
  microphone.open().catch(microphoneChanged);
}

await start();
