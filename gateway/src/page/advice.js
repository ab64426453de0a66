// What went wrong and what to do about it, for each reason.

/** Reasons that end a visit: a heading, the advice, and whether trying again can help. */
export const ENDINGS = {
  left: ["You have left the call", "You can close this tab.", true],
  no_link: ["This address is not an invitation", "Ask somebody in the call for a link, or open the one that you were sent."],
  damaged: ["This link is incomplete", "Part of it is missing. Copy the whole link from your invitation, and open it again."],
  invalid: ["This link does not work here", "Ask the person who invited you for a new one."],
  expired: ["This link has expired", "Ask the person who invited you for a new one."],
  withdrawn: ["This link has been withdrawn", "Ask the person who invited you for a new one."],
  room_full: ["The room is full", "Try again when somebody has left.", true],
  removed: ["You have been removed from the call", "If that was a mistake, ask the person who invited you to let you back in.", true],
  locked: ["This call is locked", "Ask the person who invited you to unlock it.", true],
  denied: ["You were not let in", "If that was a mistake, ask the person who invited you.", true],
  closed: ["The call has ended", "You can close this tab.", true],
  replaced: ["You have joined from another tab", "The call goes on there, so you can close this one.", true],
  not_loaded: ["The page did not load whole", "Check your internet connection, and try again. If this lasts, open the link in a recent Chrome or Firefox.", true],
  unsupported: ["This browser cannot make the call", "Open the link in a recent Chrome or Firefox."],
  cannot_seal: ["This browser is too old for the call", "Every call is encrypted end to end, which this browser cannot do. Update it, or open the link in a recent Chrome or Firefox."],
};

/** Reasons that the guest can mend, or wait out. */
export const PROBLEMS = {
  name_taken: "Somebody in the call has that name. Add your surname or an initial.",
  bad_name: "That name cannot be used.",
  busy: "The server is busy. Try again in a moment.",
  offline: "The server cannot be reached. Check your internet connection, and try again.",
  reconnecting: "The connection is lost. Reconnecting… If this lasts, check your internet connection.",
  no_media: "Sound cannot get through this network. Still trying… Another network, or turning a VPN off, may help.",
  autoplay: "Your browser has paused the sound. Click or tap anywhere to hear the call.",
  muted_by_host: "A host has muted you. You can raise your hand, or write in the chat.",
  mute_lifted: "You may speak again. Your microphone stays off until you unmute.",
  bad_link: "Your connection is poor. Moving closer to your Wi-Fi, or pausing downloads, may help.",
};

/** For an error from `getUserMedia`. */
export function microphoneAdvice({ name }) {
  switch (name) {
    case "NotAllowedError":
    case "SecurityError":
      return "The microphone is blocked. Allow it with the icon beside this page's address, and try again; or listen only.";
    case "NotFoundError":
    case "OverconstrainedError":
      return "No microphone was found. Plug one in, and try again; or listen only.";
    default:
      return "The microphone cannot be opened. Close any other program that uses it, and try again; or listen only.";
  }
}

/** What the guest must know of those whom the server lists with no usable key, if there are any. */
export function keylessWarning(names) {
  if (names.length === 0) return "";
  const who = new Intl.ListFormat("en").format(names.length > 5 ? [...names.slice(0, 4), `${names.length - 4} more`] : names);
  return `${who} cannot hear you or be heard, for want of a usable encryption key. Ask them to join again.`;
}
