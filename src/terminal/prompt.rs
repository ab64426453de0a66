//! What the keys do for a meeting: chat, the hand, the lobby and a host's menu.

use node::{Request, Snapshot};
use proto::NodeId;
use proto::limits::CHAT_BYTES;
use proto::meeting::{ChatText, HostAction};
use ratatui::crossterm::event::{KeyCode, KeyEvent};

/// How many messages a page key scrolls by.
const PAGE: usize = 3;

/// What has the keyboard.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Mode {
    #[default]
    Call,
    /// It lasts until Escape, so that no pasted line is taken for commands where a terminal does not mark pastes.
    Chat,
    Host,
    /// A question, and what `y` does.
    Confirm(String, HostAction),
}

#[derive(Default)]
pub(super) struct Prompt {
    pub mode: Mode,
    pub draft: String,
    /// How many of the newest messages have been scrolled past.
    pub scrolled: usize,
}

impl Prompt {
    /// Gives what a key asks for, or `None` if it is not for the meeting. `chosen` is the person under the cursor.
    pub(super) fn press(
        &mut self,
        key: KeyEvent,
        status: &Snapshot,
        chosen: Option<NodeId>,
    ) -> Option<Option<Request>> {
        let first = status.meeting.waiting.first().map(|applicant| applicant.ticket);
        let is_repeat = key.is_repeat();
        match (&self.mode, key.code) {
            (_, KeyCode::PageUp) => {
                self.scrolled = (self.scrolled + PAGE).min(status.chat.len().saturating_sub(1))
            }
            (_, KeyCode::PageDown) => self.scrolled = self.scrolled.saturating_sub(PAGE),
            (_, KeyCode::Esc) => self.mode = Mode::Call,
            (Mode::Chat, key) => return Some(self.edit(key)),
            (_, KeyCode::Char('y' | 'n' | 'h' | 'o')) if is_repeat => {}
            (&Mode::Confirm(_, action), key) => {
                self.mode = Mode::Call;
                return Some((key == KeyCode::Char('y')).then_some(Request::Host(action)));
            }
            (_, KeyCode::Char('y')) => return Some(first.map(HostAction::Admit).map(Request::Host)),
            (_, KeyCode::Char('n')) => return Some(first.map(HostAction::Deny).map(Request::Host)),
            (Mode::Host, KeyCode::Char(letter)) if !"jk".contains(letter) => {
                self.mode = Mode::Call;
                return Some(self.choose(letter, status, chosen).map(Request::Host));
            }
            (_, KeyCode::Char('c') | KeyCode::Enter) => self.mode = Mode::Chat,
            (_, KeyCode::Char('o')) if status.is_host() => self.mode = Mode::Host,
            (_, KeyCode::Char('h')) => {
                return Some(status.id.map(|me| Request::Hand(!status.meeting.hands.contains(&me))));
            }
            _ => return None,
        }
        Some(None)
    }

    /// Pasted text goes into the draft as one line, and waits for Enter.
    pub(super) fn paste(&mut self, text: &str) {
        self.mode = Mode::Chat;
        self.draft += &text.replace(char::is_control, " ");
    }

    /// Returns a message that was not sent to the start of the draft.
    pub(super) fn put_back(&mut self, text: &ChatText) {
        self.draft = if self.draft.is_empty() { text.to_string() } else { format!("{text} {}", self.draft) };
    }

    /// How many bytes must go before the draft can be sent.
    pub(super) fn excess_bytes(&self) -> usize {
        self.draft.len().saturating_sub(CHAT_BYTES)
    }

    fn edit(&mut self, key: KeyCode) -> Option<Request> {
        match key {
            KeyCode::Char(letter) => self.draft.push(letter),
            KeyCode::Backspace => _ = self.draft.pop(),
            KeyCode::Enter if self.excess_bytes() == 0 => {
                self.scrolled = 0;
                return std::mem::take(&mut self.draft).parse().ok().map(Request::Chat);
            }
            _ => {}
        }
        None
    }

    /// What is hard to undo is asked about first.
    fn choose(&mut self, letter: char, status: &Snapshot, chosen: Option<NodeId>) -> Option<HostAction> {
        let (_, does, action) =
            host_menu(status, chosen).into_iter().find(|(key, ..)| key.starts_with(letter))?;
        let name =
            || status.peers.iter().find(|peer| Some(peer.id) == chosen).map(|peer| status.name_of(peer));
        let question = match action {
            HostAction::Remove(_) => format!("Remove {}, and withdraw their invite?", name()?),
            HostAction::Promote(_) => format!("Make {} a host?", name()?),
            HostAction::Restore(_) => format!("Let {} come back?", status.meeting.removed.last()?.name),
            HostAction::End => format!("{} the call for everybody?", crate::capitalized(does)),
            action => return Some(action),
        };
        self.mode = Mode::Confirm(question, action);
        None
    }
}

/// Each key that a host can press just now, with its words and its action.
pub(super) fn host_menu(
    status: &Snapshot,
    chosen: Option<NodeId>,
) -> Vec<(&'static str, &'static str, HostAction)> {
    use HostAction::{
        End, Lock, LowerHand, Mute, MuteAll, Promote, Remove, Restore, Unlock, Unmute, UnmuteAll,
    };
    let meeting = &status.meeting;
    let items = [
        chosen.map(|id| {
            if meeting.muted.contains(&id) { ("m", "unmute", Unmute(id)) } else { ("m", "mute", Mute(id)) }
        }),
        status.id.filter(|_| status.is_muted_by_host()).map(|me| ("s", "unmute me", Unmute(me))),
        Some(if meeting.all_muted { ("a", "unmute all", UnmuteAll) } else { ("a", "mute all", MuteAll) }),
        chosen.filter(|id| meeting.hands.contains(id)).map(|id| ("h", "lower hand", LowerHand(id))),
        chosen.map(|id| ("r", "remove", Remove(id))),
        meeting.removed.last().map(|last| ("u", "undo removal", Restore(last.ticket))),
        chosen.filter(|id| !meeting.hosts.contains(id)).map(|id| ("p", "make host", Promote(id))),
        Some(if meeting.locked { ("l", "unlock", Unlock) } else { ("l", "lock", Lock) }),
        Some(("e", "end", End)),
    ];
    items.into_iter().flatten().collect()
}
