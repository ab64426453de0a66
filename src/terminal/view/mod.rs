//! The screen, drawn from a snapshot. It uses the terminal's own palette, and no colour is the only sign.

mod people;
mod text;

use std::sync::Arc;
use std::time::Duration;

use node::Snapshot;
use proto::control::Profile;
use proto::message::Transport;
use ratatui::prelude::*;
use ratatui::widgets::{Block, BorderType, Padding};

use super::controls::{self, Controls, Microphone};
use super::log_buffer::Entry;
use crate::capitalized;
use node::diagnosis::{Diagnosis, diagnose};

/// In a wider window the eye loses the row.
const WIDEST: u16 = 120;
/// The least that leaves room for frames around the parts.
const ROOMY: Size = Size::new(44, 12);
/// The level meter runs from here to full scale.
const METER_FLOOR_DB: f32 = -60.0;
/// Speech whose level is over this clips at its peaks.
const TOO_LOUD_DB: f32 = -9.0;
const METER_CELLS: usize = 24;

pub(super) struct View<'a> {
    pub me: &'a Profile,
    pub status: &'a Snapshot,
    pub controls: &'a Controls,
    pub log: &'a [Arc<Entry>],
    pub elapsed: Duration,
}

impl Widget for View<'_> {
    fn render(self, window: Rect, buffer: &mut Buffer) {
        let width = window.width.min(WIDEST);
        let mut rest = Rect { x: window.x + (window.width - width) / 2, width, ..window };
        let roomy = rest.width >= ROOMY.width && rest.height >= ROOMY.height;
        // Space is handed out in order of need: a window of one line shows whether the microphone is open.
        let header = cut_top(&mut rest, u16::from(window.height >= 3));
        let keys = cut_bottom(&mut rest, u16::from(window.height >= 5));
        let rows = controls::people(&self.status.peers).count() as u16 + 1;
        let wanted = if roomy { rows + 3 } else { rows };
        let has_chat = !self.status.chat.is_empty() && window.height >= ROOMY.height;
        let spare = rest.height.saturating_sub(1 + u16::from(window.height >= 4))
            - if has_chat { rest.height / 3 } else { 0 };
        let list = cut_top(&mut rest, wanted.min(spare));
        let (microphone, verdict) = (cut_top(&mut rest, 1), cut_top(&mut rest, 1));

        self.title().render(header, buffer);
        self.alerts(header.width).right_aligned().render(header, buffer);
        people::render(&self, if roomy { framed(self.company(), list, buffer) } else { list }, roomy, buffer);
        if roomy {
            self.safety_code(list.width)
                .right_aligned()
                .render(Rect { y: list.bottom() - 1, height: 1, ..list }.inner(Margin::new(2, 0)), buffer);
        }
        let margin = Margin::new(if roomy { 2 } else { 0 }, 0);
        self.microphone(microphone.inner(margin).width).render(microphone.inner(margin), buffer);
        self.verdict().render(verdict.inner(margin), buffer);
        let pane = |title: &str, area: Rect, buffer: &mut Buffer| {
            if roomy && area.height >= 3 { framed(title.into(), area, buffer) } else { area.inner(margin) }
        };
        if has_chat {
            let height = if rest.height >= 10 { rest.height - 4 } else { rest.height };
            let title = if self.controls.prompt.scrolled > 0 { "Chat · PgDn for newer" } else { "Chat" };
            self.render_chat(pane(title, cut_top(&mut rest, height), buffer), buffer);
        }
        self.render_log(pane("Log", rest, buffer), buffer);
        self.keys(keys.width).render(keys, buffer);
    }
}

impl View<'_> {
    fn title(&self) -> Line<'_> {
        let room = self.status.room.as_ref().map_or("joining…", |room| room.as_str());
        Line::from_iter([
            " turnwise ".bold().cyan(),
            " ".into(),
            room.bold(),
            format!("  {}", clock(self.elapsed)).dim(),
        ])
    }

    fn alerts(&self, width: u16) -> Line<'_> {
        let mut profiles = self.status.peers.iter().map(|peer| &peer.profile).chain([self.me]);
        let (recorded, lost) =
            (profiles.any(|one| one.recording), self.status.room.is_some() && !self.status.coordinated);
        let loss = match width {
            _ if self.status.is_cut_off() => " cut off; reconnecting ",
            80.. => " coordinator lost; the call goes on ",
            _ => " no coordinator ",
        };
        let over_tcp = !lost && self.status.transport == Transport::Tcp;
        let badges = [
            self.status.meeting.locked.then(|| " LOCKED ".reversed()),
            over_tcp.then(|| " TCP: UDP is blocked ".yellow()),
            lost.then(|| loss.yellow().reversed()),
            recorded.then(|| " ● REC ".red().bold().reversed()),
        ];
        badges.into_iter().flatten().flat_map(|badge| [badge, " ".into()]).collect()
    }

    fn safety_code(&self, width: u16) -> Line<'_> {
        let Some(privacy) = &self.status.privacy else { return Line::default() };
        let label = match width {
            64.. => "end to end · safety code ",
            54.. => "safety code ",
            _ => "",
        };
        format!(" {label}{} ", privacy.safety_code).fg(Color::Reset).dim().into()
    }

    fn company(&self) -> String {
        let others = controls::people(&self.status.peers).count();
        if self.status.waiting {
            return "The lobby".into();
        }
        let people = if others == 0 { "Only you so far".into() } else { format!("{} people", others + 1) };
        let company = match self.status.peers.len() - others {
            0 => people,
            1 => format!("{people}, 1 relay"),
            relays => format!("{people}, {relays} relays"),
        };
        // In a long list, a hand may be out of sight.
        let name = |id| {
            self.status
                .peers
                .iter()
                .find(|peer| peer.id == id)
                .map_or("you", |peer| self.status.name_of(peer))
        };
        match Vec::from_iter(self.status.meeting.hands.iter().map(|&id| name(id))) {
            hands if hands.is_empty() => company,
            hands => format!("{company} · hands: {}", hands.join(", ")),
        }
    }

    fn microphone(&self, width: u16) -> Line<'_> {
        let (state, open) = match self.controls.microphone {
            _ if self.controls.deafened => (" DEAFENED ".red().bold().reversed(), false),
            _ if self.status.is_muted_by_host() => (" MUTED BY A HOST ".red().bold().reversed(), false),
            Microphone::Muted => ("  MUTED   ".red().bold().reversed(), false),
            Microphone::Held(_) => (" TALKING  ".green().bold().reversed(), true),
            Microphone::Open => ("  MIC ON  ".green().reversed(), true),
        };
        // Before the first status the level is a default, not a measurement.
        let level = if self.status.room.is_some() { self.status.level_db } else { f32::NEG_INFINITY };
        let figure = if level > METER_FLOOR_DB { format!(" {level:3.0} dB") } else { "  quiet".into() };
        let cells = METER_CELLS.min(usize::from(width).saturating_sub(state.width() + 1 + figure.len()));
        let lit = ((1.0 - level / METER_FLOOR_DB).clamp(0.0, 1.0) * cells as f32).round() as usize;
        let colour = match open {
            false => Color::DarkGray,
            true if level > TOO_LOUD_DB => Color::Red,
            true => Color::Green,
        };
        Line::from_iter([
            state,
            " ".into(),
            "■".repeat(lit).fg(colour),
            "·".repeat(cells - lit).dim(),
            figure.dim(),
        ])
    }

    /// What the meeting needs of the user just now, if anything.
    fn cue(&self) -> Option<Line<'_>> {
        let status = self.status;
        if let Some(collision) = status.collision {
            let other = status.name_of(status.peers.iter().find(|peer| peer.id == collision.with)?);
            return Some(match collision.was_first {
                true => format!("▶ You began before {other}: go on").green().bold().into(),
                false => format!("‖ {other} began before you").yellow().bold().into(),
            });
        }
        if let [first, others @ ..] = &status.meeting.waiting[..] {
            let more = if others.is_empty() { String::new() } else { format!(", and {} more", others.len()) };
            let name = people::shortened(first.name.clone(), 30);
            let keys = ["  y".bold().cyan(), " let in".into(), "  n".bold().cyan(), " refuse".into()];
            return Some([format!("◆ {name} is waiting{more}").bold()].into_iter().chain(keys).collect());
        }
        status.waiting.then(|| "Waiting for a host to let you in…".bold().into())
    }

    /// That, or what is wrong with the microphone, or else how the links are.
    fn verdict(&self) -> Line<'_> {
        if let Some(cue) = self.cue() {
            return cue;
        }
        if let Some(advice) = self.status.advice {
            return format!("▲ {}", capitalized(advice)).yellow().bold().into();
        }
        let verdict = diagnose(&self.status.peers);
        if let Some(warning) = self.status.privacy.as_ref().and_then(|privacy| privacy.warning())
            && matches!(verdict, Diagnosis::Fine | Diagnosis::NoLinks)
        {
            return format!("▲ {warning}").yellow().into();
        }
        Line::from(match verdict {
            Diagnosis::NoLinks => verdict.to_string().dim(),
            Diagnosis::Fine => format!("✓ {verdict}").green(),
            Diagnosis::Yours(_) => format!("▲ {verdict}").red().bold(),
            _ => format!("▲ {verdict}").yellow(),
        })
    }
}

/// Draws a frame, and gives the space inside it.
fn framed(title: String, area: Rect, buffer: &mut Buffer) -> Rect {
    let frame = Block::bordered().border_type(BorderType::Rounded).border_style(Color::DarkGray);
    let frame = frame.title(format!(" {title} ").fg(Color::Reset)).padding(Padding::horizontal(1));
    (&frame).render(area, buffer);
    frame.inner(area)
}

fn cut_top(rest: &mut Rect, height: u16) -> Rect {
    let top = Rect { height: height.min(rest.height), ..*rest };
    *rest = Rect { y: top.bottom(), height: rest.height - top.height, ..top };
    top
}

fn cut_bottom(rest: &mut Rect, height: u16) -> Rect {
    let top = cut_top(rest, rest.height.saturating_sub(height));
    std::mem::replace(rest, top)
}

fn clock(elapsed: Duration) -> String {
    let seconds = elapsed.as_secs();
    match seconds / 3600 {
        0 => format!("{:02}:{:02}", seconds / 60, seconds % 60),
        hours => format!("{hours}:{:02}:{:02}", seconds / 60 % 60, seconds % 60),
    }
}

#[cfg(test)]
mod tests;
