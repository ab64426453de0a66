// The list of who is in the call. Names are only ever text.

import { hostButtons } from "./meeting.js";

const [list, template] = ["people", "person"].map((id) => document.getElementById(id));

/** Each state that shows beside a name: when it holds, its words, and its colour. */
const TAGS = [
  [(person) => person.isMe, "You"],
  [(person) => person.host, "Host"],
  [(person) => person.hand, ({ hand }) => `Hand ${hand}`, "raised"],
  [(person) => person.speaking, "Speaking", "good"],
  [(person) => person.silenced, "Muted by a host"],
  [(person) => person.muted && !person.silenced && !person.deafened, "Muted"],
  [(person) => person.deafened, "Not listening"],
  [(person) => person.recording, "Recording", "alarm"],
  [(person) => person.bad_link, "Poor connection", "warning"],
];

export class People {
  #items = new Map();
  #on;

  /** `on` has `volume(id, volume)`, and `presence(person, isThere)` for those who come and go. */
  constructor(on) {
    this.#on = on;
    list.replaceChildren();
  }

  /** Items stay for as long as their people do, so that focus and open sliders survive. */
  show(me, others) {
    const isFirst = this.#items.size === 0;
    // Raised hands come first, in their order.
    const order = (one, other) => (one.hand || 1e3) - (other.hand || 1e3) || one.name.localeCompare(other.name);
    const people = [{ ...me, isMe: true }, ...others.toSorted(order)];
    for (const [id, { item, person }] of this.#items) {
      if (people.some((each) => each.id === id && each.name === person.name && each.key === person.key)) continue;
      item.remove();
      this.#items.delete(id);
      this.#on.presence(person, false);
    }
    people.forEach((person, index) => {
      const known = this.#items.get(person.id);
      const item = known?.item ?? this.#create(person);
      if (!known && !isFirst) this.#on.presence(person, true);
      if (list.children[index] !== item) list.insertBefore(item, list.children[index] ?? null);
      if (JSON.stringify(known?.person) !== JSON.stringify(person)) update(item, person);
      this.#items.set(person.id, { item, person });
    });
  }

  #create({ id, name, isMe }) {
    const item = template.content.firstElementChild.cloneNode(true);
    const [face, volume] = [item.querySelector(".face"), item.querySelector("input")];
    face.textContent = [...name][0].toUpperCase();
    face.style.setProperty("--hue", (id * 137) % 360);
    item.querySelector(".name").textContent = item.title = name;
    volume.ariaLabel = `Volume of ${name}`;
    volume.oninput = () => this.#on.volume(id, volume.valueAsNumber);
    volume.parentElement.hidden = Boolean(isMe);
    item.classList.toggle("me", Boolean(isMe));
    if (isMe) item.querySelector("summary").tabIndex = -1;
    return item;
  }
}

function update(item, person) {
  const tag = ([, words, colour = ""]) => Object.assign(document.createElement("span"), { textContent: words.call?.(null, person) ?? words, className: `tag ${colour}` });
  const [actions, buttons] = [item.querySelector(".actions"), hostButtons(person)];
  // A button that stays keeps the focus, and a press that has begun.
  if (actions.textContent !== buttons.map(({ textContent }) => textContent).join("")) actions.replaceChildren(...buttons);
  item.classList.toggle("speaking", person.speaking);
  item.querySelector(".tags").replaceChildren(...TAGS.filter(([holds]) => holds(person)).map(tag));
}
