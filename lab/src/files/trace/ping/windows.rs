//! Windows's ping, which numbers nothing: each packet has a line, with its round trip or with why it has none.

use std::net::IpAddr;

use encoding_rs::{BIG5, EUC_KR, GBK, IBM866, SHIFT_JIS, WINDOWS_1251};
use proto::Span;

use super::line::{Event, number_after, round_trip};
use super::{DEFAULT_PERIOD, lines};
use crate::files::error::{Cause, FileError};
use crate::files::text::Text;
use crate::files::trace::stamp::{Pace, Stamp};
use crate::files::trace::{MAX_PACKETS, Period, Reading, TOO_MANY_PACKETS, Way};
use crate::files::warning::Doubt;

/// Parts of the lines that report a loss, a language a row. Those in Latin letters avoid accents, which the
/// console's code pages garble.
const LOSSES: [&[&str]; 14] = [
    &[
        "request timed out",
        "unreachable",
        "general failure",
        "transmit failed",
        "ttl expired",
        "hardware error",
    ],
    &["berschreitung der anforderung", "nicht erreichbar", "allgemeiner fehler", "bertragung abgelaufen"],
    &["attente de la demande", "impossible de joindre", "faillance g", "chec de la transmission"],
    &["tiempo de espera agotado", "inaccesible", "error general"],
    &["esgotado o tempo", "pedido expirou", "inacess", "falha geral"],
    &["richiesta scaduta", "non raggiungibile", "errore generale"],
    &["time-out bij opdracht", "niet bereikbaar", "algemene fout"],
    &["limit czasu", "nieosi"],
    &["stek zaman a"],
    &["превышен", "недоступ", "общий сбой", "сбой передачи"],
    &["请求超时", "无法访问", "一般故障", "传输失败"],
    &["要求等候逾時", "無法連線", "一般失敗"],
    &["タイムアウト", "到達できません", "一般エラー"],
    &["만료", "연결할 수 없습니다", "일반 오류"],
];

enum Entry {
    Reply(Span, Option<Stamp>),
    Loss,
    /// A sentence on this line, which may report a loss in another language.
    Unknown(usize),
}

/// Reads the log again if it is in a console's code page, which its word for "time" gives away.
pub(super) fn find_code_page(text: &mut Text) {
    let words = [
        (IBM866, "время"),
        (WINDOWS_1251, "время"),
        (GBK, "时间"),
        (BIG5, "時間"),
        (SHIFT_JIS, "時間"),
        (EUC_KR, "시간"),
    ];
    text.decode_by_word(&words);
}

pub(super) fn parse(text: &Text) -> Result<Reading, FileError> {
    // Where replies name an address, a time in another line is not one.
    let names_address = |line: &str| line.split(' ').any(is_address);
    let replies_name_it = lines(text).any(|(_, line)| round_trip(line).is_some() && names_address(line));
    let (mut entries, mut has_begun, mut totals) = (Vec::new(), false, None);
    for (number, line) in lines(text) {
        if entries.len() == MAX_PACKETS {
            return Err(text.error(number, TOO_MANY_PACKETS));
        } else if let Some(delay) =
            round_trip(line).filter(|_| !replies_name_it || line.contains("TTL=") || names_address(line))
        {
            // Ctrl-Break prints the statistics, and goes on.
            (has_begun, totals) = (true, None);
            entries.push(Entry::Reply(delay, Stamp::find(line)));
        } else if is_heading(line) {
            if has_begun && !entries.is_empty() {
                return Err(text.error(number, Cause::SecondPing));
            }
            (entries, has_begun, totals) = (Vec::new(), true, None);
        } else if let Some(sent) = sent(line) {
            totals = Some((number, sent, entries.len()));
        } else {
            entries.extend(Entry::of_other(number, line));
        }
    }
    entries.truncate(totals.map_or(usize::MAX, |(_, _, before)| before));
    settle_unknown(text, &mut entries, totals.map(|(line, sent, _)| (line, sent)));

    let (mut pace, mut delays) = (Pace::default(), Vec::new());
    for (number, entry) in (0..).zip(entries) {
        let Entry::Reply(delay, stamp) = entry else {
            delays.push(None);
            continue;
        };
        stamp.into_iter().for_each(|stamp| pace.add(number, stamp, delay));
        delays.push(Some(delay));
    }
    let period = pace.period().map_or(Period::Assumed(DEFAULT_PERIOD), Period::Known);
    Ok(Reading { delays, period, way: Some(Way::RoundTrip) })
}

/// Keeps the unknown sentences as losses only if the statistics, on this line, count exactly so many packets.
fn settle_unknown(text: &Text, entries: &mut Vec<Entry>, totals: Option<(usize, usize)>) {
    if totals.is_some_and(|(_, sent)| sent == entries.len()) {
        return;
    }
    let unknown = Vec::from_iter(entries.extract_if(.., |entry| matches!(entry, Entry::Unknown(_))));
    match (totals, unknown.first()) {
        (Some((line, stated)), _) if stated != entries.len() => {
            text.warn(line, Doubt::Miscount { what: "packets", stated, found: entries.len() });
        }
        (None, Some(&Entry::Unknown(line))) => text.warn(line, Doubt::UnknownLine(unknown.len())),
        _ => {}
    }
}

impl Entry {
    /// What a line is that is no reply, unless it is a prompt, a shell's message or a part of the statistics.
    fn of_other(number: usize, line: &str) -> Option<Self> {
        let lower = line.to_lowercase();
        if line.contains(['>', '"', '=']) || line.ends_with([':', '：']) {
            None
        } else if LOSSES.iter().copied().flatten().any(|loss| lower.contains(loss)) {
            Some(Self::Loss)
        } else {
            // Chinese and Japanese have a full stop of their own.
            (line.ends_with('.') || !(line.is_ascii() || line.contains('%'))).then_some(Self::Unknown(number))
        }
    }
}

/// In every language it has the address and the packets' size, and ends in a colon. The statistics' has no size.
fn is_heading(line: &str) -> bool {
    let mut rest = line.split(' ').skip_while(|word| !is_address(word));
    let is_size = |word: &str| word.starts_with(|first: char| first.is_ascii_digit()) && !is_address(word);
    let has_both = rest.next().is_some() && (rest.any(is_size) || line.split(' ').any(|word| word == "32"));
    (has_both && line.ends_with([':', '：'])) || matches!(Event::of(line), Some(Event::Heading { .. }))
}

fn is_address(word: &str) -> bool {
    let address = word.split('%').next().unwrap_or(word).trim_matches(['[', ']', '(', ')']);
    [address, address.strip_suffix(':').unwrap_or(address)].iter().any(|text| text.parse::<IpAddr>().is_ok())
}

/// From "Packets: Sent = 4, Received = 3, Lost = 1". The line of times never adds up so.
fn sent(line: &str) -> Option<usize> {
    let counts: Option<Vec<_>> =
        line.split('=').skip(1).map(|part| number_after(part.trim_start(), "")).collect();
    let [sent, received, lost] = counts?[..] else { return None };
    (sent > 0 && sent.checked_sub(received) == Some(lost)).then_some(sent)
}
