// Asks the API once a second, shows the answer, and carries out the admin's commands.

import { html, update } from "./dom.js";
import { graph } from "./graph.js";
import * as tables from "./tables.js";

const PERIOD_MS = 1000;
const REQUEST_TIMEOUT_MS = 5000;

const $ = (id) => document.getElementById(id);
const count = (number, one, many = `${one}s`) => `${number} ${number === 1 ? one : many}`;
const byName = (a, b) => a.name.localeCompare(b.name);
const roomPath = (name) => `rooms/${encodeURIComponent(name)}`;

/** The room on show, the speaker whom the admin chose, and the one who spoke last. */
let [room, pinned, latest] = [null, null, null];

async function api(path, method = "GET", body = undefined) {
  // Unlike a relative address, this one leaves out any credentials, which fetch would refuse.
  const address = new URL(`api/${path}`, location.origin + location.pathname);
  const headers = { "Content-Type": "application/json" };
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  const response = await fetch(address, { method, headers, body: JSON.stringify(body), signal });
  const answer = await response.json().catch(() => null);
  if (!response.ok) throw new Error(answer?.error ?? response.statusText);
  return answer;
}

async function refresh() {
  try {
    const rooms = (await api("rooms")).sort(byName);
    const wanted = new URLSearchParams(location.hash.slice(1)).get("room") ?? room?.name;
    const chosen = rooms.find(({ name }) => name === wanted) ?? rooms[0];
    room = chosen ? await api(roomPath(chosen.name)) : null;
    room?.participants.sort(byName);
    const bans = await api("bans");
    $("removed").hidden = bans.length === 0;
    update($("bans"), tables.bans(bans));
    showRooms(rooms);
    showRoom();
    $("trouble").textContent = "";
  } catch (error) {
    $("trouble").textContent = `These figures are old: ${error.message}. Trying again.`;
  }
}

function showRooms(rooms) {
  const people = rooms.reduce((sum, { participants }) => sum + participants, 0);
  $("totals").textContent = `${count(people, "person", "people")} in ${count(rooms.length, "room")}`;
  const item = ({ name, participants }) => {
    const link = { href: `#${new URLSearchParams({ room: name })}`, "aria-current": name === room.name };
    return html("li", {}, html("a", link, html("bdi", {}, name), html("span", {}, String(participants))));
  };
  update($("rooms"), rooms.map(item));
}

function showRoom() {
  [$("room").hidden, $("empty").hidden] = [!room, Boolean(room)];
  if (!room) return;
  const person = (id) => room.participants.find((node) => node.id === id);
  if (!person(latest)?.speaking) latest = room.participants.find((node) => node.speaking)?.id ?? latest;
  const speaker = person(pinned) ?? person(latest) ?? room.participants[0];

  const relays = room.relays.length ? [count(room.relays.length, "relay")] : [];
  $("name").textContent = room.name;
  $("plan").textContent = [count(room.participants.length, "person", "people"), ...relays, `plan ${room.plan}`].join(" · ");
  const hint = person(pinned) ? "Choose them again to follow whoever speaks." : "Choose a person to see theirs.";
  $("caption").textContent = speaker ? `Arrows show the paths from ${speaker.name}. ${hint}` : "";
  update($("graph"), graph(room, speaker?.id));
  const { people, quality, links } = tables;
  for (const [id, table] of Object.entries({ people, relays: tables.relays, quality, links })) update($(id), table(room));
}

function destroy(question, path) {
  if (confirm(question)) api(path, "DELETE").then(refresh, (error) => alert(error.message));
}

function choose({ target }) {
  const id = target.closest("[data-speaker]")?.dataset.speaker;
  if (id === undefined) return;
  pinned = pinned === Number(id) ? null : Number(id);
  showRoom();
}

$("graph").onclick = choose;
$("graph").onkeydown = (event) => {
  if (event.key === "Enter") choose(event);
};

$("people").onclick = $("relays").onclick = ({ target }) => {
  const node = [...room.participants, ...room.relays].find(({ id }) => String(id) === target.dataset.remove);
  if (!node) return;
  const question = `Remove ${node.name}? The invite that they came by will admit nobody new.`;
  destroy(question, `${roomPath(room.name)}/nodes/${node.id}`);
};

$("bans").onclick = ({ target }) => {
  const id = target.dataset.lift;
  if (id) destroy("Let them in again? The invite that they came by will work again too.", `bans/${id}`);
};

$("close").onclick = () => destroy(`End the call in ${room.name} for everybody?`, roomPath(room.name));

$("invite").onclick = () => {
  $("request").room.value = room?.name ?? "main";
  [$("made").hidden, $("refused").textContent] = [true, ""];
  $("invitation").showModal();
};

$("request").onsubmit = async (event) => {
  event.preventDefault();
  const made = api("invites", "POST", Object.fromEntries(new FormData(event.target)));
  const { invite, link, room, expires, message } = await made.catch((error) => error);
  [$("made").hidden, $("link").parentElement.hidden] = [!invite, !link];
  [$("link").textContent, $("command").textContent] = [link, invite && `turnwise join ${invite}`];
  $("terms").textContent = `Whoever has it is a participant in the room “${room}”. It ${expires ? `expires on ${new Date(expires).toLocaleString()}` : "never expires"}.`;
  $("refused").textContent = message;
  getSelection().selectAllChildren($(link ? "link" : "command"));
};

$("done").onclick = () => $("invitation").close();
window.onhashchange = refresh;

for (;;) {
  await refresh();
  await new Promise((wake) => setTimeout(wake, PERIOD_MS));
}
