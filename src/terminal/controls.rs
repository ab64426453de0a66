//! What the keys do.
//!
//! Push-to-talk needs the release of a key, which few terminals report. Until one has been seen, the space
//! bar counts as held for as long as the keyboard goes on repeating it.

use std::time::{Duration, Instant};

use node::{PeerStatus, Request, Snapshot};
use proto::NodeId;
use ratatui::crossterm::event::{Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};

use super::prompt::Prompt;

/// Keyboards start to repeat a key after 250 to 660 ms.
const FIRST_REPEAT: Duration = Duration::from_millis(700);
/// They then repeat it at least ten times a second. The rest allows for a remote terminal.
const NEXT_REPEAT: Duration = Duration::from_millis(250);
/// About 3 dB apart, up to the most that the mixer allows.
const VOLUMES: [f32; 11] = [0.0, 0.1, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0];

/// What the microphone is doing, by the user's wish.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Microphone {
    #[default]
    Open,
    Muted,
    /// Open while the space bar is down: until its release, or until this moment unless it repeats.
    Held(Option<Instant>),
}

#[derive(Default)]
pub(super) struct Controls {
    pub microphone: Microphone,
    pub deafened: bool,
    pub prompt: Prompt,
    selected: Option<NodeId>,
    reports_releases: bool,
    /// Whether the node has been told to be mute.
    told_mute: bool,
    requests: Vec<Request>,
}

/// The peers who are listed, in the order of the list.
pub(super) fn people(peers: &[PeerStatus]) -> impl Iterator<Item = &PeerStatus> {
    peers.iter().filter(|peer| !peer.profile.relay)
}

pub(super) fn asks_for_redraw(event: &Event) -> bool {
    event.as_key_press_event().is_some_and(|key| is_control(key, 'l'))
}

fn is_control(key: KeyEvent, letter: char) -> bool {
    key.code == KeyCode::Char(letter) && key.modifiers.contains(KeyModifiers::CONTROL)
}

impl Controls {
    /// A new volume is also written into `status`, so that a second key before the next status builds on it.
    pub(super) fn handle(&mut self, now: Instant, event: &Event, status: &mut Snapshot) {
        match *event {
            Event::Key(key) if key.is_release() => {
                self.reports_releases = true;
                if key.code == KeyCode::Char(' ') {
                    self.let_go();
                }
            }
            Event::Key(key) if is_control(key, 'c') => self.requests.push(Request::Leave),
            Event::Key(key) if (key.modifiers - KeyModifiers::SHIFT).is_empty() => {
                match self.prompt.press(key, status, self.chosen(&status.peers)) {
                    Some(request) => self.requests.extend(request),
                    None => self.press(now, key, &mut status.peers),
                }
            }
            Event::Paste(ref text) => self.prompt.paste(text),
            // The release will go to another window.
            Event::FocusLost => self.let_go(),
            _ => {}
        }
    }

    /// What the node must be told by now.
    pub(super) fn requests(&mut self, now: Instant, status: &Snapshot) -> Vec<Request> {
        if status.is_muted_by_host() {
            self.microphone = Microphone::Muted;
        }
        if matches!(self.microphone, Microphone::Held(Some(until)) if now >= until) {
            self.let_go();
        }
        // Somebody who hears nothing would talk over the others.
        let mute = self.deafened || self.microphone == Microphone::Muted;
        if std::mem::replace(&mut self.told_mute, mute) != mute {
            self.requests.push(Request::Mute(mute));
        }
        std::mem::take(&mut self.requests)
    }

    /// Which of the [`people`] the keys act on: the first, until another is chosen or when they leave.
    pub(super) fn selection(&self, peers: &[PeerStatus]) -> usize {
        people(peers).position(|peer| Some(peer.id) == self.selected).unwrap_or(0)
    }

    pub(super) fn chosen(&self, peers: &[PeerStatus]) -> Option<NodeId> {
        people(peers).nth(self.selection(peers)).map(|peer| peer.id)
    }

    fn press(&mut self, now: Instant, key: KeyEvent, peers: &mut [PeerStatus]) {
        let is_first = key.kind == KeyEventKind::Press;
        match key.code {
            KeyCode::Char(' ') => {
                let wait =
                    if matches!(self.microphone, Microphone::Held(_)) { NEXT_REPEAT } else { FIRST_REPEAT };
                self.microphone = Microphone::Held((!self.reports_releases).then_some(now + wait));
            }
            KeyCode::Char('m' | 'M') if is_first => {
                self.microphone =
                    if self.microphone == Microphone::Open { Microphone::Muted } else { Microphone::Open };
            }
            KeyCode::Char('d' | 'D') if is_first => {
                self.deafened = !self.deafened;
                self.requests.push(Request::Deafen(self.deafened));
            }
            KeyCode::Char('q' | 'Q') => self.requests.push(Request::Leave),
            KeyCode::Up | KeyCode::Char('k') => self.select(peers, -1),
            KeyCode::Down | KeyCode::Char('j') => self.select(peers, 1),
            KeyCode::Left | KeyCode::Char('-') => {
                self.turn(peers, |now| VOLUMES.into_iter().rfind(|&step| step < now))
            }
            KeyCode::Right | KeyCode::Char('+' | '=') => {
                self.turn(peers, |now| VOLUMES.into_iter().find(|&step| step > now))
            }
            KeyCode::Char('0') => self.turn(peers, |_| Some(1.0)),
            _ => {}
        }
    }

    fn let_go(&mut self) {
        if let Microphone::Held(_) = self.microphone {
            self.microphone = Microphone::Muted;
        }
    }

    fn select(&mut self, peers: &[PeerStatus], step: isize) {
        let next = people(peers).nth(self.selection(peers).saturating_add_signed(step));
        self.selected = next.map(|peer| peer.id).or(self.selected);
    }

    fn turn(&mut self, peers: &mut [PeerStatus], to: fn(f32) -> Option<f32>) {
        let selected = self.chosen(peers);
        if let Some(peer) = peers.iter_mut().find(|peer| Some(peer.id) == selected)
            && let Some(volume) = to(peer.volume)
        {
            peer.volume = volume;
            self.requests.push(Request::Volume(peer.id, volume));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::terminal::example_peer as peer;

    fn press(letter: char) -> Event {
        Event::Key(KeyCode::Char(letter).into())
    }

    fn release(letter: char) -> Event {
        Event::Key(KeyEvent::new_with_kind(KeyCode::Char(letter), KeyModifiers::NONE, KeyEventKind::Release))
    }

    /// The commands, with their milliseconds, that come of events at theirs. The second peer is a relay.
    fn requests(events: &[(u64, Event)]) -> Vec<(u64, Request)> {
        let mut peers =
            [(1, "lima"), (2, "frankfurt"), (3, "pune")].map(|(id, name)| peer(id, name, (9, 1, 0.0)));
        peers[1].profile.relay = true;
        let mut status = Snapshot { peers: peers.into(), ..Snapshot::default() };
        let (start, mut controls, mut requests) = (Instant::now(), Controls::default(), Vec::new());
        for ms in 0..10_000 {
            let now = start + Duration::from_millis(ms);
            events
                .iter()
                .filter(|(at, _)| *at == ms)
                .for_each(|(_, event)| controls.handle(now, event, &mut status));
            requests.extend(controls.requests(now, &status).into_iter().map(|request| (ms, request)));
        }
        requests
    }

    #[test]
    fn where_releases_are_reported_the_microphone_is_open_exactly_while_space_is_down() {
        let events = [(0, press('m')), (50, release('m')), (1000, press(' ')), (5000, release(' '))];
        assert_eq!(
            requests(&events),
            [(0, Request::Mute(true)), (1000, Request::Mute(false)), (5000, Request::Mute(true))]
        );
    }

    #[test]
    fn elsewhere_it_is_open_without_a_break_for_as_long_as_space_repeats() {
        let repeats = (1660..=4000).step_by(90).map(|ms| (ms, press(' ')));
        let events: Vec<_> = [(0, press('m')), (1000, press(' '))].into_iter().chain(repeats).collect();
        assert_eq!(requests(&events)[1..], [(1000, Request::Mute(false)), (4250, Request::Mute(true))]);
    }

    #[test]
    fn leaving_the_window_with_space_down_closes_the_microphone_and_leaves_an_open_one_open() {
        let events = [(0, release('x')), (5, Event::FocusLost), (10, press(' ')), (3000, Event::FocusLost)];
        assert_eq!(requests(&events), [(3000, Request::Mute(true))]);
    }

    #[test]
    fn deafening_mutes_too_and_hearing_again_does_not_undo_a_mute() {
        let told = |keys: &str| -> Vec<_> {
            requests(&(0..).zip(keys.chars().map(press)).collect::<Vec<_>>())
                .into_iter()
                .map(|told| told.1)
                .collect()
        };
        use Request::{Deafen, Mute};
        assert_eq!(told("dd"), [Deafen(true), Mute(true), Deafen(false), Mute(false)]);
        assert_eq!(told("mdd"), [Mute(true), Deafen(true), Deafen(false)]);
    }

    #[test]
    fn the_volume_keys_act_on_the_chosen_person_and_stop_at_the_ends() {
        let events: Vec<_> = "-jjj++++++0kkk-".chars().map(|key| (0, press(key))).collect();
        let volumes = [(1, 0.7), (3, 1.4), (3, 2.0), (3, 2.8), (3, 4.0), (3, 1.0), (1, 0.5)];
        assert_eq!(
            requests(&events),
            volumes.map(|(id, volume)| (0, Request::Volume(NodeId::new(id), volume)))
        );
    }

    #[test]
    fn no_line_that_is_typed_or_pasted_into_the_chat_is_taken_for_commands() {
        let key = |letter| if letter == '\n' { Event::Key(KeyCode::Enter.into()) } else { press(letter) };
        let events: Vec<_> = "cmd q\n\nq\n".chars().map(|letter| (0, key(letter))).collect();
        assert_eq!(requests(&events), ["md q", "q"].map(|text| (0, Request::Chat(text.parse().unwrap()))));
    }

    #[test]
    fn q_and_control_c_leave_and_other_control_keys_do_nothing() {
        let control = |letter| Event::Key(KeyEvent::new(KeyCode::Char(letter), KeyModifiers::CONTROL));
        let events = [(0, control('d')), (1, press('q')), (2, control('c'))];
        assert_eq!(requests(&events), [(1, Request::Leave), (2, Request::Leave)]);
    }

    #[test]
    fn pasted_text_is_never_a_command_and_neither_a_long_message_nor_a_refused_one_is_lost() {
        let (mut controls, mut status, now) = (Controls::default(), Snapshot::default(), Instant::now());
        let mut requests = |controls: &mut Controls, event: Event| {
            controls.handle(now, &event, &mut status);
            controls.requests(now, &status)
        };
        let enter = || Event::Key(KeyCode::Enter.into());
        assert_eq!(requests(&mut controls, Event::Paste("my\nquote\n".into())), []);
        let message = "my quote".parse::<proto::meeting::ChatText>().unwrap();
        assert_eq!(requests(&mut controls, enter()), [Request::Chat(message.clone())]);

        controls.prompt.put_back(&message);
        assert_eq!(requests(&mut controls, Event::Paste("x".repeat(993))), []);
        assert_eq!((requests(&mut controls, enter()), controls.prompt.excess_bytes()), (vec![], 1));
        requests(&mut controls, Event::Key(KeyCode::Backspace.into()));
        assert_eq!(
            requests(&mut controls, enter()),
            [Request::Chat(format!("my quote{}", "x".repeat(992)).parse().unwrap())]
        );
    }
}
