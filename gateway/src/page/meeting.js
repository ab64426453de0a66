// The meeting: the guest's hand, whose turn it is, and a host's lobby and controls.

const $ = (id) => document.getElementById(id);

/** Sends the gateway a message. */
let send;
/** What is on show of each list, so that its buttons are not made anew under a finger. */
const shown = new Map();

const act = (action, who) => send({ type: "host", act: { action, who } });

function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

/** A button for a host's action, which may ask a question first. */
function button([textContent, action, question], who) {
  const onclick = () => (!question || confirm(question)) && act(action, who);
  const made = Object.assign(document.createElement("button"), { type: "button", textContent, onclick });
  made.dataset.action = action;
  return made;
}

function showApplicants(id, applicants, words, choices) {
  if (shown.get(id) === JSON.stringify(applicants)) return;
  shown.set(id, JSON.stringify(applicants));
  const row = ({ name, ticket }) => {
    const [item, text] = [document.createElement("li"), document.createElement("span")];
    text.append(Object.assign(document.createElement("bdi"), { textContent: name }), words);
    item.append(text, ...choices.map((choice) => button(choice, ticket)));
    return item;
  };
  $(id).replaceChildren(...applicants.map(row));
}

/** Adds to a person what the meeting says of them. */
export function withStanding(person, { me, meeting }) {
  const [host, silenced] = [meeting.hosts, meeting.muted].map((ids) => ids.includes(person.id));
  return { ...person, host, silenced, hand: meeting.hands.indexOf(person.id) + 1, ruled: meeting.hosts.includes(me.id) && (person !== me || silenced) };
}

/** The buttons by which a host acts on one person. */
export function hostButtons({ id, name, host, silenced, hand, ruled, isMe }) {
  const choices = [
    silenced ? ["Let speak", "unmute"] : ["Mute", "mute"],
    hand && ["Lower hand", "lower_hand"],
    !host && ["Make host", "promote", `Make ${name} a host?`],
    !isMe && ["Remove", "remove", `Remove ${name}? The link that they came by will let nobody new in.`],
  ];
  return choices.filter((choice) => choice && ruled).map((choice) => button(choice, id));
}

export function showMeeting({ me, people, meeting, collision }) {
  const isRaised = meeting.hands.includes(me.id);
  $("hand").ariaPressed = isRaised;
  $("hand").onclick = () => send({ type: "hand", raised: !isRaised });
  $("locked").hidden = !meeting.locked;
  $("open-host").hidden = !meeting.hosts.includes(me.id);
  $("lock").checked = meeting.locked;
  $("mute-all").checked = meeting.all_muted;
  showApplicants("lobby", meeting.waiting, " is waiting", [["Let in", "admit"], ["Refuse", "deny"]]);
  showApplicants("removed", meeting.removed, " was removed", [["Undo", "restore"]]);

  const [other, wasFirst] = [people.find(({ id }) => id === collision?.[0]), collision?.[1]];
  setText("turn", other ? (wasFirst ? `You began before ${other.name}. Go on.` : `${other.name} began before you.`) : "");
  $("turn").classList.toggle("first", Boolean(wasFirst));
}

export function wireMeeting(sender) {
  send = sender;
  $("open-host").onclick = () => $("host").showModal();
  $("lock").onchange = () => act($("lock").checked ? "lock" : "unlock");
  $("mute-all").onchange = () => act($("mute-all").checked ? "mute_all" : "unmute_all");
  $("end").onclick = () => confirm("End the call for everybody?") && act("end");
}
