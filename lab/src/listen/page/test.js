// One listener's way through the test. The server knows where they are; the browser keeps only who they are,
// and the key from their link.

/** A vote takes so much listening to each recording, or most of a shorter one. */
const ENOUGH_SECONDS = 5;
const KINDS = {
  rating: {
    question: "How good is the speech in this call?",
    players: [["A", "Play"]],
    answers: [["1", "bad", "Bad"], ["2", "poor", "Poor"], ["3", "fair", "Fair"], ["4", "good", "Good"], [
      "5",
      "excellent",
      "Excellent",
    ]],
  },
  pair: {
    question: "Which of these two calls would you rather be in?",
    players: [["A", "First"], ["B", "Second"]],
    answers: [["1", "first", "The first"], ["2", "same", "About the same"], ["3", "second", "The second"]],
  },
};

/** The trial on show: its token, its `audio` elements, the chosen answer, and whether that is on its way. */
let current = null;

const api = (path = "") => `api/${localStorage.listener}${path}`;
const key = (name) => html("kbd", {}, name);

async function ask(url, options) {
  const headers = { "Turnwise-Key": localStorage.testKey, "Content-Type": "application/json" };
  const response = await fetch(url, { headers, ...options }).catch(() => {
    throw new Error("the test's server does not answer; try again in a moment");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

async function attempt(action) {
  show("trouble");
  await action().catch((error) => show("trouble", `Sorry: ${error.message}.`));
}

function turnTo(screen) {
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== screen;
}

async function present({ done, total, next }) {
  const load = async (_, side) => (await ask(api(`/sound/${next.trial}/${side}`))).blob();
  const sounds = next ? await Promise.all(KINDS[next.kind].players.map(load)) : [];
  for (const audio of current?.audios ?? []) {
    audio.pause();
    URL.revokeObjectURL(audio.src);
  }
  fill(byId("progress"), { value: done, max: total }).hidden = false;
  show("count", next ? `Trial ${done + 1} of ${total}` : `${done} of ${total} done`);
  turnTo(next ? "trial" : "end");
  current = next &&
    { trial: next.trial, audios: sounds.map((sound) => html("audio", { src: URL.createObjectURL(sound) })) };
  if (!next) return;

  const { question, players, answers } = KINDS[next.kind];
  const answer = ([shortcut, value, label]) => {
    const click = () => refresh(Object.assign(current, { answer: value }));
    return html("button", { value, "aria-keyshortcuts": shortcut, click }, key(shortcut), label);
  };
  show("question", question);
  show("players", players.map(([shortcut, label], side) => player(current.audios[side], shortcut, label)));
  show("answers", answers.map(answer));
  byId("comment").value = "";
  byId("trial").focus();
  refresh();
}

function player(audio, shortcut, label) {
  const click = () => {
    const wasPaused = audio.paused;
    for (const each of current.audios) each.pause();
    // A pause that overtakes the start is no trouble.
    if (wasPaused) {
      audio.play().catch((error) => error.name === "AbortError" || show("trouble", error.message));
    }
  };
  const button = html(
    "button",
    { "aria-keyshortcuts": shortcut, "aria-pressed": "false", click },
    key(shortcut),
    label,
  );
  const input = () => (audio.currentTime = place.value * (audio.duration || 0));
  const place = html("input", {
    type: "range",
    max: 1,
    step: 0.01,
    value: 0,
    "aria-label": `${label}: place`,
    input,
  });
  audio.ontimeupdate = audio.onplay = audio.onpause = () => {
    place.value = audio.currentTime / audio.duration || 0;
    button.ariaPressed = !audio.paused;
    refresh();
  };
  return html("div", { class: "player" }, button, place, audio);
}

function wasHeard({ played, duration }) {
  const seconds = Array.from({ length: played.length }, (_, n) => played.end(n) - played.start(n)).reduce(
    (a, b) => a + b,
    0,
  );
  return seconds >= Math.min(ENOUGH_SECONDS, duration * 0.8);
}

/** Enables what can be done now. */
function refresh() {
  if (!current) return;
  const heard = current.audios.every(wasHeard);
  for (const button of byId("answers").children) {
    button.disabled = !heard;
    button.ariaPressed = button.value === current.answer;
  }
  byId("send").disabled = !current.answer || current.sending;
  const hint = heard
    ? "Listen for as long as you need, then choose."
    : `Listen to ${current.audios.length > 1 ? "both" : "it"} before you choose.`;
  if (byId("hint").textContent !== hint) show("hint", hint);
}

const resume = () => attempt(async () => present(await (await ask(api())).json()));

function welcome() {
  delete localStorage.listener;
  byId("name").value = "";
  byId("progress").hidden = true;
  show("count");
  turnTo("welcome");
  byId("name").focus();
}

byId("start").onsubmit = (event) => {
  event.preventDefault();
  const id = [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0"))
    .join("");
  Object.assign(localStorage, { listener: id, name: byId("name").value });
  resume();
};

// If the answer is lost on its way back, the listener votes again, and the server counts that once.
byId("vote").onsubmit = async (event) => {
  event.preventDefault();
  const voted = current;
  const body = JSON.stringify({
    trial: voted.trial,
    answer: voted.answer,
    name: localStorage.name,
    comment: byId("comment").value,
  });
  voted.sending = true;
  refresh();
  const options = { method: "POST", body };
  await attempt(async () => present(await (await ask(api(), options)).json()));
  voted.sending = false;
  refresh();
};

byId("again").onclick = welcome;

/** The control that a key stands for, if the browser is not to handle it. */
function controlFor({ key, target }) {
  if (target === byId("comment")) return key === "Escape" && byId("trial");
  // Space and Enter press the button that has the focus, unless that is the answer which is chosen already.
  const isOnButton = target.tagName === "BUTTON" && target.value !== current.answer;
  if (isOnButton && [" ", "Enter"].includes(key)) return null;
  const shortcut = key === " " ? "A" : key.toUpperCase();
  const controls = [...document.querySelectorAll("[aria-keyshortcuts]")];
  return controls.find((control) => control.ariaKeyShortcuts.toUpperCase() === shortcut);
}

addEventListener("keydown", (event) => {
  const control = current && !(event.ctrlKey || event.metaKey || event.altKey) && controlFor(event);
  if (!control) return;
  event.preventDefault();
  if (event.repeat) return;
  (control.tagName === "INPUT" ? control : byId("trial")).focus();
  control.click();
});

if (location.hash) localStorage.testKey = location.hash.slice(1);
addEventListener("hashchange", () => location.reload());

if (localStorage.listener) resume();
else welcome();
