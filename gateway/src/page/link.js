// The invite that this page was opened with. People copy the address bar to invite others, so a host's invite must not
// stay there. Every invite moves into the tab's history entry, which outlasts a reload, and only the harmless come back.

/** The roles whose links may be passed on by copying the address. */
const SHAREABLE = ["participant", "lobby"];

export const invite = location.hash.slice(1) || (history.state?.invite ?? "");

export function hideLink() {
  history.replaceState({ invite }, "", location.href.split("#")[0]);
}

/** Puts the link back in the address bar, if the gateway has said that its role allows that. */
export function showLinkFor(role) {
  if (SHAREABLE.includes(role)) history.replaceState({ invite }, "", `#${invite}`);
}
