// The chat's panel. Messages are only ever text.

import { utf8 } from "./bytes.js";
import { sendChat } from "./call.js";
import { CHAT_BYTES, plain, quota } from "./chat-channel.js";

/** How many messages are kept to show. */
const KEPT = 500;

const [panel, button, list, form, draft, refusal] = ["chat", "open-chat", "messages", "compose", "draft", "refusal"].map((id) => document.getElementById(id));
const maySend = quota(1, 10);
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

function setUnread(count) {
  button.dataset.unread = count || "";
  button.ariaLabel = count ? `Chat, ${count} unread` : "Chat";
}

function setOpen(open) {
  [panel.hidden, button.ariaExpanded] = [!open, open];
  setUnread(0);
  list.scrollTop = list.scrollHeight;
  (open ? draft : button).focus();
}

/** A message goes where it was written, which is not at the end if its writer or the guest has been cut off. */
export function showMessage({ name, written, text }) {
  const wasAtEnd = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
  const item = Object.assign(element("li", ""), { written });
  const time = new Date(written).toLocaleTimeString([], { timeStyle: "short" });
  item.append(element("bdi", name ?? "You"), element("time", time), Object.assign(element("p", text), { dir: "auto" }));
  item.classList.toggle("own", name === undefined);
  list.insertBefore(item, [...list.children].find((other) => other.written > written) ?? null);
  if (list.children.length > KEPT) list.firstChild.remove();
  if (wasAtEnd || name === undefined) list.scrollTop = list.scrollHeight;
  if (!panel.hidden) return;
  setUnread(Number(button.dataset.unread ?? 0) + 1);
  document.getElementById("news").textContent = `${name} wrote: ${text}`;
}

/** What cannot be sent stays in the field. */
form.onsubmit = (event) => {
  event.preventDefault();
  const text = plain(draft.value);
  if (!text) return;
  if (utf8(text).length > CHAT_BYTES) refusal.textContent = "That is too long for one message. Send it in parts.";
  else refusal.textContent = maySend() ? "" : "You are writing too fast. Try again in a second.";
  if (refusal.textContent) return;
  sendChat(text);
  showMessage({ written: Date.now(), text });
  draft.value = "";
};
button.onclick = () => setOpen(panel.hidden);
document.getElementById("close-chat").onclick = () => setOpen(false);
panel.addEventListener("keydown", ({ key }) => key === "Escape" && setOpen(false));
