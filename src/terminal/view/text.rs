//! The parts of the screen that are lines of text: the chat, the log, and the keys or the prompt.

use ratatui::prelude::*;
use ratatui::widgets::Paragraph;
use tracing::Level;

use super::{View, clock};
use crate::terminal::controls::Microphone;
use crate::terminal::prompt::{Mode, host_menu};

impl View<'_> {
    pub(super) fn render_chat(&self, area: Rect, buffer: &mut Buffer) {
        let messages =
            self.status.chat.iter().rev().skip(self.controls.prompt.scrolled).take(area.height.into());
        let folded = messages.rev().flat_map(|message| {
            let name =
                format!("{}:", super::people::shortened(message.name.clone(), usize::from(area.width) / 3));
            let name = if Some(message.from) == self.status.id { name.bold() } else { name.bold().cyan() };
            fold(name, message.text.as_str().split_whitespace().map(|word| (word, Style::new())), area.width)
        });
        render_newest(folded.collect(), area, buffer);
    }

    pub(super) fn render_log(&self, area: Rect, buffer: &mut Buffer) {
        let folded = self.log[self.log.len().saturating_sub(area.height.into())..].iter().flat_map(|entry| {
            let style = match entry.level {
                Level::ERROR => Style::new().red(),
                Level::WARN => Style::new().yellow(),
                _ => Style::new(),
            };
            let message = entry.message.split_whitespace().map(|word| (word, style));
            let details = entry.details.split_whitespace().map(|word| (word, Style::new().dim()));
            fold(clock(entry.at).dim(), message.chain(details), area.width)
        });
        render_newest(folded.collect(), area, buffer);
    }

    /// The bottom line.
    pub(super) fn keys(&self, width: u16) -> Line<'_> {
        let (status, prompt) = (self.status, &self.controls.prompt);
        match &prompt.mode {
            Mode::Call => {
                let mute = if self.controls.microphone == Microphone::Open { "mute" } else { "unmute" };
                let deafen = if self.controls.deafened { "hear" } else { "deafen" };
                let mut keys = vec![("m", mute), ("c", "chat"), ("h", "hand")];
                keys.extend(status.is_host().then_some(("o", "host")));
                keys.extend([("space", "talk"), ("d", deafen), ("↑↓←→", "volume"), ("q", "quit")]);
                key_line(keys, width)
            }
            Mode::Host => {
                let menu = host_menu(status, self.controls.chosen(&status.peers));
                key_line(menu.into_iter().map(|(key, does, _)| (key, does)).collect(), width)
            }
            Mode::Confirm(question, _) => key_line(vec![("y", "yes"), ("n", "no")], width)
                .into_iter()
                .chain([question.as_str().bold()])
                .collect(),
            Mode::Chat if prompt.draft.is_empty() => {
                Line::from_iter([" › ".bold().cyan(), " ".reversed(), " Enter sends, Esc goes back".dim()])
            }
            Mode::Chat => {
                let tails = prompt.draft.char_indices().map(|(at, _)| Span::raw(&prompt.draft[at..]));
                let excess = match prompt.excess_bytes() {
                    0 => Span::default(),
                    bytes => format!(" {bytes} bytes too long").yellow(),
                };
                let tail =
                    tails.rev().take_while(|tail| tail.width() + excess.width() + 4 <= width.into()).last();
                Line::from_iter([" › ".bold().cyan(), tail.unwrap_or_default(), " ".reversed(), excess])
            }
        }
    }
}

/// As many keys as fit. The last, which is the way out, is the last to go.
fn key_line<'a>(mut keys: Vec<(&'a str, &'a str)>, width: u16) -> Line<'a> {
    let mut gap = "  ";
    loop {
        let spans = keys
            .iter()
            .flat_map(|(key, does)| [format!(" {key}").bold().cyan(), format!(" {does}{gap}").into()]);
        let line = Line::from_iter(spans);
        match gap {
            _ if line.width() <= usize::from(width) + gap.len() || keys.len() == 1 => return line,
            "  " => gap = " ",
            _ => _ = keys.remove(keys.len() - 2),
        }
    }
}

/// Words after a head, in lines of a width. A word that no line could hold is broken.
fn fold<'a>(
    head: Span<'static>,
    words: impl Iterator<Item = (&'a str, Style)>,
    width: u16,
) -> Vec<Line<'static>> {
    let (indent, width) = (" ".repeat(head.width()), usize::from(width));
    let (mut lines, mut line) = (Vec::new(), Line::from(head));
    for (word, style) in words {
        let word = Span::styled(format!(" {word}"), style);
        let pieces = match indent.len() + word.width() > width {
            true => word
                .styled_graphemes(style)
                .map(|piece| Span::styled(piece.symbol.to_owned(), style))
                .collect(),
            false => vec![word],
        };
        for piece in pieces {
            if line.spans.len() > 1 && line.width() + piece.width() > width {
                lines.push(std::mem::replace(&mut line, Line::from(indent.clone())));
            }
            line.push_span(piece);
        }
    }
    lines.push(line);
    lines
}

fn render_newest(mut lines: Vec<Line>, area: Rect, buffer: &mut Buffer) {
    Paragraph::new(lines.split_off(lines.len().saturating_sub(area.height.into()))).render(area, buffer);
}
