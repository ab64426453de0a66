//! What one line of ping, fping or irtt says.

use proto::Span;

use crate::files::number;

/// How ping's translations write milliseconds.
const UNITS: [&str; 4] = ["ms", "мс", "毫秒", "ミリ秒"];

pub(super) enum Event<'a> {
    /// A run begins. Some programs are known to count from 0.
    Heading {
        counts_from_zero: bool,
    },
    /// A reply, or word that none came. Only fping names a host, since it can ping several.
    Packet {
        number: u16,
        delay: Option<Span>,
        host: Option<&'a str>,
    },
    /// All of a run, from `fping -C`.
    List {
        delays: Vec<Option<Span>>,
        host: &'a str,
    },
    Totals {
        sent: usize,
        received: usize,
        elapsed_ms: Option<f64>,
    },
    /// From sending irtt's first packet to sending its last.
    Elapsed {
        ms: f64,
    },
}

impl<'a> Event<'a> {
    pub(super) fn of(line: &'a str) -> Option<Self> {
        Self::of_irtt(line).or_else(|| Self::of_fping(line)).or_else(|| Self::of_ping(line))
    }

    fn of_ping(line: &str) -> Option<Self> {
        if let Some(number) =
            ["seq=", "icmp_req=", "icmp_seq "].iter().find_map(|key| number_after(line, key))
        {
            let delay = round_trip(line);
            // macOS does not wrap the numbers of its timeouts.
            let packet = Self::Packet { number: number as u16, delay, host: None };
            let is_ours = ["icmp_", "ttl=", "timeout", "timed out"].iter().any(|sign| line.contains(sign));
            return (delay.is_some() || is_ours).then_some(packet);
        }
        // Linux gives the size as "56(84)" in every language.
        let is_size = |word: &str| word.split_once('(').is_some_and(|(data, _)| data.parse::<u32>().is_ok());
        if let Some(rest) = ["PING ", "PING6(", "Pinging "].iter().find_map(|start| after(line, start))
            && (rest.to_lowercase().contains("bytes") || rest.split(' ').any(is_size))
        {
            let is_bsd = line.contains("PING6(") || (rest.contains("): ") && rest.contains(" data bytes"));
            return Some(Self::Heading { counts_from_zero: is_bsd });
        }
        // "6 packets transmitted, 3 received, +1 errors, 50% packet loss, time 1005ms"
        let (counts, rest) = line.split_once('%')?;
        let parts = counts.split(['，', '、']).flat_map(|part| part.split(", "));
        let parts = Vec::from_iter(parts.filter(|part| !part.trim_start().starts_with('+')));
        let [.., sent, received, _] = parts[..] else { return None };
        let (sent, received) = (last_number(sent)?, last_number(received).filter(|_| !line.contains('='))?);
        let elapsed = UNITS.iter().find_map(|unit| rest.strip_suffix(unit)).and_then(last_number);
        Some(Self::Totals { sent, received, elapsed_ms: elapsed.map(|ms| ms as f64) })
    }

    fn of_fping(line: &'a str) -> Option<Self> {
        let (host, rest) = line.rsplit_once(" : ")?;
        let host = host.split_whitespace().next_back()?;
        if rest.starts_with("xmt/rcv/%") {
            return Self::totals(after(rest, "= ")?);
        } else if let Some((number, rest)) = rest.strip_prefix('[').and_then(|rest| rest.split_once("], ")) {
            // "[3], 64 bytes, 0.058 ms (0.070 avg, 0% loss)", or "[3], timed out (0.070 avg, 25% loss)"
            let delay = after(rest, "bytes, ").and_then(|rest| number::delay(rest.split(' ').next()?));
            return Some(Self::Packet {
                number: number.parse::<u64>().ok()? as u16,
                delay,
                host: Some(host),
            });
        }
        let delay = |word: &str| match word {
            "-" => Some(None),
            _ => number::delay(word).filter(|_| word.contains('.') || rest.contains(' ')).map(Some),
        };
        let delays = rest.split_whitespace().map(delay).collect::<Option<Vec<_>>>()?;
        (delays.len() > 1).then_some(Self::List { delays, host })
    }

    fn of_irtt(line: &str) -> Option<Self> {
        if line.contains(" ipdv=") {
            let ms = go_duration_ms(after(line, " rtt=")?).filter(|&ms| number::is_delay_ms(ms))?;
            Some(Self::Packet {
                number: number_after(line, "seq=")? as u16,
                delay: Some(Span::from_ms(ms)),
                host: None,
            })
        } else if line.contains("[Connecting] ") {
            Some(Self::Heading { counts_from_zero: true })
        } else if let Some(counts) = after(line, "packets sent/received: ") {
            Self::totals(counts)
        } else {
            let rest = after(line, "duration: ")?;
            Some(Self::Elapsed { ms: go_duration_ms(rest)? - go_duration_ms(after(rest, "(wait ")?)? })
        }
    }

    /// From "10/9".
    fn totals(counts: &str) -> Option<Self> {
        Some(Self::Totals {
            sent: number_after(counts, "")?,
            received: number_after(counts, "/")?,
            elapsed_ms: None,
        })
    }
}

/// The statistics have a space after their `=`, so they do not match.
pub(super) fn round_trip(line: &str) -> Option<Span> {
    line.match_indices(['=', '<']).find_map(|(at, sign)| {
        let (digits, unit) = split_number(&line[at + 1..]);
        // Windows joins the unit to the number, and may cut it short or write it in any code page.
        let is_foreign =
            unit.starts_with(|first: char| !first.is_ascii()) && unit.len() < 16 && !unit.contains(' ');
        let is_joined = is_foreign || (!unit.starts_with(char::is_whitespace) && unit.contains("TTL="));
        let is_time = is_joined || UNITS.iter().any(|ms| unit.trim_start().starts_with(ms));
        // Windows writes "<1ms", which is half of one on average.
        number::delay(is_time.then_some(digits)?).map(|delay| if sign == "<" { delay / 2 } else { delay })
    })
}

/// A duration at the start of a text, as Go prints it: `978µs`, `1.2s` or `1m0.5s`.
fn go_duration_ms(text: &str) -> Option<f64> {
    let (mut rest, mut ms) = (text.split([' ', ')']).next()?, 0.0);
    while !rest.is_empty() {
        let (digits, tail) = split_number(rest);
        let (unit, tail) = tail.split_at(tail.find(|next: char| next.is_ascii_digit()).unwrap_or(tail.len()));
        let unit_ms = match unit {
            "h" => 3.6e6,
            "m" => 6e4,
            "s" => 1e3,
            "ms" => 1.0,
            "ns" => 1e-6,
            // The µ may have been through any code page.
            _ => unit.ends_with('s').then_some(1e-3)?,
        };
        (rest, ms) = (tail, ms + digits.parse::<f64>().ok()? * unit_ms);
    }
    Some(ms)
}

fn split_number(text: &str) -> (&str, &str) {
    text.split_at(
        text.find(|next: char| !next.is_ascii_digit() && !".,".contains(next)).unwrap_or(text.len()),
    )
}

fn after<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.split_once(key).map(|(_, rest)| rest)
}

pub(super) fn number_after(text: &str, key: &str) -> Option<usize> {
    after(text, key)?.split(|character: char| !character.is_ascii_digit()).next().and_then(last_number)
}

fn last_number(text: &str) -> Option<usize> {
    let digits =
        text.rsplit(|character: char| !character.is_ascii_digit()).find(|digits| !digits.is_empty())?;
    digits.parse::<u32>().ok().map(|number| number as usize)
}
