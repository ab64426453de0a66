//! Each inbound link as a trace that the lab can replay: a delay in ms for every 20 ms, or -1 for a loss.
//!
//! In silence a link carries only probes. Each line then repeats the latest packet, lost or not, so that
//! every stretch of time counts alike.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use proto::audio::FRAME;
use proto::{Name, Span, Time};

use super::BestEffortWriter;
use super::folder::{FILES, Folder, stem};
use audio::BackgroundWriter;
use audio::wav::cannot_write;

/// Several seconds of every link's packets.
const QUEUED: usize = 4096;
/// A longer gap is an absence, and is cut out. A longer delay is a wrong clock, and is ignored.
const ABSENCE: Span = Span::secs(10);

struct Arrival {
    sent: Time,
    delay: Span,
    /// How many packets just before it are missing.
    lost: u32,
}

pub(crate) struct Tracer(BestEffortWriter<(Name, Arrival)>);

impl Tracer {
    pub(crate) fn start(path: &Path) -> io::Result<Self> {
        let folder = Folder::open(path, "txt")?;
        let writer = BackgroundWriter::<(Name, Arrival)>::start("trace", QUEUED, move |arrivals| {
            let mut links = BTreeMap::new();
            for (name, arrival) in arrivals {
                let mut lines = String::new();
                if !links.contains_key(&name) && links.len() < FILES {
                    links.insert(name.clone(), (folder.create(stem("from", &name))?, Grid::default()));
                    lines = format!("# One-way delays of a link in a call\n# period_ms={}\n", FRAME.as_ms());
                }
                let Some(((file, path), grid)) = links.get_mut(&name) else { continue };
                lines.extend(grid.add(arrival).into_iter().map(|slot| match slot {
                    Some(delay) => format!("{:.1}\n", delay.as_ms().max(0.0)),
                    None => "-1\n".into(),
                }));
                file.write_all(lines.as_bytes()).map_err(|cause| cannot_write(path, cause))?;
            }
            Ok(())
        })?;
        Ok(Self(BestEffortWriter::new(writer)))
    }

    pub(crate) fn packet(&mut self, from: &Name, sent: Time, delay: Span, lost: u32) {
        self.0.push((from.clone(), Arrival { sent, delay, lost }));
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        self.0.finish()
    }
}

#[derive(Default)]
struct Grid {
    latest: Option<Arrival>,
    /// The middle of the first slot that has no line yet.
    slot: Time,
}

impl Grid {
    /// The slots up to this packet's sending. Lost packets are taken to have been evenly spaced.
    fn add(&mut self, arrival: Arrival) -> Vec<Option<Span>> {
        let overtaken = self.latest.as_ref().is_some_and(|latest| arrival.sent <= latest.sent);
        if overtaken || arrival.delay.abs() > ABSENCE {
            return Vec::new();
        }
        let mut slots = Vec::new();
        match self.latest.take().filter(|latest| arrival.sent - latest.sent <= ABSENCE) {
            Some(latest) => {
                let first_lost = latest.sent + (arrival.sent - latest.sent) / (i64::from(arrival.lost) + 1);
                while self.slot < arrival.sent {
                    slots.push((self.slot < first_lost).then_some(latest.delay));
                    self.slot += FRAME;
                }
            }
            None => self.slot = arrival.sent + FRAME / 2,
        }
        self.latest = Some(arrival);
        slots
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The trace of packets given as the time of sending, the delay and the losses before.
    fn trace(packets: &[(i64, i64, u32)]) -> String {
        let folder = tempfile::tempdir().unwrap();
        let mut tracer = Tracer::start(folder.path()).unwrap();
        for &(sent, delay, lost) in packets {
            tracer.packet(&"lima".parse().unwrap(), Time::ORIGIN + Span::ms(sent), Span::ms(delay), lost);
        }
        tracer.finish().unwrap();
        let text = std::fs::read_to_string(folder.path().join("from-lima.txt")).unwrap();
        text.split_once("# period_ms=20\n").unwrap().1.replace('\n', " ")
    }

    #[test]
    fn speech_gives_a_line_a_packet_despite_jitter_in_sending() {
        assert_eq!(trace(&[(0, 50, 0), (23, 51, 0), (78, 54, 2), (101, 55, 0)]), "50.0 51.0 -1 -1 54.0 ");
    }

    #[test]
    fn probes_stand_for_the_time_until_the_next() {
        assert_eq!(trace(&[(0, 50, 0), (40, 60, 0), (120, 70, 1)]), "50.0 50.0 60.0 60.0 -1 -1 ");
    }

    #[test]
    fn absences_overtaken_packets_and_absurd_stamps_add_no_lines() {
        let packets =
            [(0, 50, 0), (20, 51, 0), (10, 90, 0), (9000, -60_000, 0), (60_000, 70, 900), (60_020, 0, 0)];
        assert_eq!(trace(&packets), "50.0 70.0 ");
    }
}
