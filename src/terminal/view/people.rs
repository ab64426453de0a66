//! The list of who is here, and how each of them comes through.

use node::{PeerStatus, Snapshot};
use proto::message::Transport;
use ratatui::prelude::*;
use ratatui::widgets::{Row, Table, TableState};

use super::View;
use crate::terminal::controls;
use node::diagnosis::{self, Problem};
use node::summary::{Grade, grade};

/// The one tag that gives way to a name.
const HOST: &str = " host";

struct Column {
    heading: &'static str,
    width: u16,
    alignment: Alignment,
    /// The narrowest list that has room for it.
    from: u16,
    cell: fn(&PeerStatus, &Snapshot) -> Option<Span<'static>>,
}

/// All but the first, which holds the name and takes the space that is left.
const COLUMNS: [Column; 6] = [
    Column { heading: "Route", width: 15, alignment: Alignment::Left, from: 64, cell: route },
    Column { heading: "Delay", width: 7, alignment: Alignment::Right, from: 48, cell: delay },
    Column { heading: "To ear", width: 7, alignment: Alignment::Right, from: 74, cell: mouth_to_ear },
    Column { heading: "Loss", width: 6, alignment: Alignment::Right, from: 38, cell: loss },
    Column { heading: " MOS", width: 9, alignment: Alignment::Left, from: 24, cell: mos },
    Column { heading: "Vol", width: 4, alignment: Alignment::Right, from: 31, cell: volume },
];

pub(super) fn render(view: &View, area: Rect, with_headings: bool, buffer: &mut Buffer) {
    let (status, verdict) = (view.status, diagnosis::diagnose(&view.status.peers));
    let columns = || COLUMNS.iter().filter(|column| area.width >= column.from);
    let name_width = area.width.saturating_sub(columns().map(|column| column.width + 1).sum());
    let selection = view.controls.selection(&status.peers);

    let [hand, host] = status.id.map(|id| standing(status, id)).unwrap_or_default();
    let own_tags = [
        Some(" (you)".dim()),
        hand,
        host,
        matches!(verdict, diagnosis::Diagnosis::Yours(_)).then(|| " ▲".red()),
    ];
    let own = Row::new([name(
        view.me.name.as_str(),
        view.me.recording,
        status.speaking,
        false,
        own_tags,
        name_width,
    )]);
    let others = controls::people(&status.peers).enumerate().map(|(index, peer)| {
        let presence = peer.presence;
        let state = match status.meeting.muted.contains(&peer.id) {
            true => Some(" muted".red()),
            false if presence.deafened => Some(" deafened".dim()),
            false => presence.muted.then(|| " muted".dim()),
        };
        let [hand, host] = standing(status, peer.id);
        let tags =
            [hand, host, state, (verdict.blames(peer) || presence.bad_last_hop).then(|| " ▲".yellow())];
        let cell = |column: &Column| {
            Line::from((column.cell)(peer, status).unwrap_or("–".dim())).alignment(column.alignment)
        };
        Row::new(
            [name(
                status.name_of(peer),
                peer.profile.recording,
                peer.speaking,
                index == selection,
                tags,
                name_width,
            )]
            .into_iter()
            .chain(columns().map(cell)),
        )
    });
    let widths = [name_width].into_iter().chain(columns().map(|column| column.width));
    let mut table = Table::new([own].into_iter().chain(others), widths);
    if with_headings {
        let headings = columns().map(|column| Line::from(column.heading).alignment(column.alignment));
        table = table.header(Row::new([Line::from("    Name")].into_iter().chain(headings)).dim());
    }
    // The table scrolls to the selected row.
    StatefulWidget::render(table, area, buffer, &mut TableState::new().with_selected(selection + 1));
}

/// Somebody's place among the raised hands, and whether they are a host.
fn standing(status: &Snapshot, id: proto::NodeId) -> [Option<Span<'static>>; 2] {
    let place = status.meeting.hands.iter().position(|&hand| hand == id);
    [
        place.map(|place| format!(" ✋{}", place + 1).yellow().bold()),
        status.meeting.hosts.contains(&id).then(|| HOST.dim()),
    ]
}

/// A long name is cut short, so that it cannot push out the sign that its owner records.
fn name(
    text: &str,
    recording: bool,
    speaking: bool,
    selected: bool,
    tags: [Option<Span<'static>>; 4],
    width: u16,
) -> Line<'static> {
    let cursor = if selected { "› ".cyan().bold() } else { "  ".into() };
    let (light, style) =
        if speaking { ("● ".green(), Style::new().green().bold()) } else { ("○ ".dim(), Style::new()) };
    let mut tags: Line =
        recording.then(|| " REC".red().bold()).into_iter().chain(tags.into_iter().flatten()).collect();
    if cursor.width() + light.width() + Span::raw(text).width() + tags.width() > width.into() {
        tags.spans.retain(|tag| tag.content != HOST);
    }
    let room = usize::from(width).saturating_sub(cursor.width() + light.width() + tags.width());
    [cursor, light, Span::styled(shortened(text.into(), room), style)].into_iter().chain(tags).collect()
}

pub(super) fn shortened(mut text: String, room: usize) -> String {
    if Span::raw(&text).width() > room {
        while Span::raw(&text).width() >= room && text.pop().is_some() {}
        text.push('…');
    }
    text
}

/// The neighbour that their speech comes from.
fn last_hop<'a>(peer: &PeerStatus, status: &'a Snapshot) -> Option<&'a PeerStatus> {
    status.peers.iter().find(|other| Some(other.id) == peer.via)
}

fn route(peer: &PeerStatus, status: &Snapshot) -> Option<Span<'static>> {
    Some(match last_hop(peer, status) {
        None => "no route".red(),
        Some(hop) if hop.id != peer.id => {
            shortened(format!("via {}", hop.profile.name), COLUMNS[0].width.into()).into()
        }
        Some(hop) if hop.link?.inbound.tunnelled => {
            let ends = [status.transport, hop.transport];
            if ends.contains(&Transport::Tcp) { "over TCP" } else { "via coordinator" }.into()
        }
        Some(_) => "direct".into(),
    })
}

fn delay(peer: &PeerStatus, _: &Snapshot) -> Option<Span<'static>> {
    let measured = peer.link.filter(|_| peer.via == Some(peer.id)).map(|link| link.inbound.delay);
    let delay = measured.or(peer.via.and(peer.delay))?;
    Some(flagged(milliseconds(delay), Problem::Delay(delay)))
}

fn mouth_to_ear(peer: &PeerStatus, _: &Snapshot) -> Option<Span<'static>> {
    Some(milliseconds(peer.heard?.delay).into())
}

fn loss(peer: &PeerStatus, status: &Snapshot) -> Option<Span<'static>> {
    let loss = diagnosis::loss(&last_hop(peer, status)?.link?);
    Some(flagged(format!("{:.1}%", loss.percent()), Problem::Loss(loss)))
}

fn mos(peer: &PeerStatus, _: &Snapshot) -> Option<Span<'static>> {
    let Some(heard) = peer.heard else { return Some("   –".dim()) };
    let colour = match grade(heard.mos) {
        Grade::Good => Color::Green,
        Grade::Fair => Color::Reset,
        Grade::Poor => Color::Yellow,
        _ => Color::Red,
    };
    Some(format!(" {:.1} {}", heard.mos, grade(heard.mos)).fg(colour))
}

fn volume(peer: &PeerStatus, _: &Snapshot) -> Option<Span<'static>> {
    Some(match (100.0 * peer.volume).round() as u16 {
        0 => "off".red(),
        100 => "100%".dim(),
        percent => format!("{percent}%").cyan(),
    })
}

fn milliseconds(span: proto::Span) -> String {
    span.max(proto::Span::ZERO).to_string()
}

fn flagged(text: String, problem: Problem) -> Span<'static> {
    if problem.is_bad() { text.yellow().bold() } else { text.into() }
}
