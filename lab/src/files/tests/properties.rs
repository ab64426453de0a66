use std::fmt::Debug;
use std::io::Write;

use flate2::write::GzEncoder;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proto::Span;

use super::{Reader, assert_refused, logs, matrix, meeting, read, read_matrix, read_trace, scenario, trace};
use crate::damage::{Damage, damage, damaged, seeded};
use crate::files::{Matrix, Meeting, Scenario, Trace, read_votes};

const VOTES: &str = "trace_set,a_ce,a_cs,a_cmsr,a_min_pesq,b_ce,b_cs,b_cmsr,b_min_pesq,a_worse,same,a_better
São Paulo,0.66,2.24,1.5,3.1,0.65,1.79,1.3,3.2,6,2,1
Oslo,0.69,1.9,1.4,3.5,0.67,1.57,1.2,3.4,1,7,1
";

const TRACES: [&str; 7] =
    [trace::PLAIN, trace::LINUX, trace::WINDOWS, trace::IRTT, logs::FPING, logs::IRTT_TEXT, logs::TABLE];

/// The choices that an editor or a shell makes when it saves text.
#[derive(Clone, Debug)]
struct Saving {
    line_end: &'static str,
    encoding: &'static str,
    byte_order_mark: bool,
    gzip: bool,
}

impl Saving {
    fn any() -> impl Strategy<Value = Self> {
        let line_ends = select(&["\n", "\r\n", "\r", "\r\r\n", " \t\n", "\n\n"][..]);
        let encodings = select(&["UTF-8", "UTF-16LE", "UTF-16BE", "Windows-1252"][..]);
        (line_ends, encodings, any::<bool>(), any::<bool>()).prop_map(
            |(line_end, encoding, byte_order_mark, gzip)| Self { line_end, encoding, byte_order_mark, gzip },
        )
    }

    fn save(&self, text: &str) -> Vec<u8> {
        let text = text.replace('\n', self.line_end);
        let marked = if self.byte_order_mark { format!("\u{feff}{text}") } else { text.clone() };
        let bytes = match self.encoding {
            "UTF-16LE" => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "UTF-16BE" => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            "Windows-1252" => encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
            _ => marked.into_bytes(),
        };
        if self.gzip { gzipped(&bytes) } else { bytes }
    }

    fn changes_nothing<T: Debug + PartialEq>(&self, reader: Reader<T>, text: &str) {
        assert_eq!(read(reader, self.save(text)), Ok(read(reader, text).unwrap()));
    }
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// What a reader makes of a damaged sample. A refusal must be one clean line that names the file.
fn read_damaged<T>(reader: Reader<T>, sample: impl Into<Vec<u8>>, damage: &Damage) -> Option<T> {
    let check =
        |message: &String| assert!(message.starts_with("file:") && !message.contains(char::is_control));
    read(reader, damaged(sample, damage)).inspect_err(check).ok()
}

fn delay() -> impl Strategy<Value = Option<Span>> {
    proptest::option::weighted(0.8, (0..2_000_000i64).prop_map(Span::micros))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_file_reads_the_same_however_it_was_saved(saving in Saving::any()) {
        for sample in matrix::SAMPLES {
            saving.changes_nothing(read_matrix, sample);
        }
        saving.changes_nothing(Meeting::read, meeting::SAMPLE);
        saving.changes_nothing(Scenario::read, scenario::SAMPLE);
        saving.changes_nothing(read_votes, VOTES);
        for sample in TRACES {
            saving.changes_nothing(read_trace, sample);
        }
    }

    #[test]
    fn a_trace_reads_back_as_it_was_printed(period in 1..1_000_000i64, mut delays in vec(delay(), 0..50)) {
        delays.push(Some(Span::ms(7)));
        let trace = Trace { period: Span::micros(period), delays };
        prop_assert_eq!(read(read_trace, trace.to_string()), Ok(trace));
    }

    #[test]
    fn any_matrix_reads_back_in_any_dialect_and_order_of_rows(
        cells in vec(vec(proptest::option::of(0..40_000u32), 4), 4),
        order in Just(vec![0, 1, 2, 3]).prop_shuffle(),
        (mark, decimal) in select(&[(",", "."), (";", ","), (";", "."), ("\t", ","), (" , ", ".")][..]),
        title in select(&["", "Delays\n", "Delays, one way; in ms\n\n"][..]),
        unit in select(&["", " ms"][..]),
    ) {
        let sites = ["Oslo", "São Paulo", "Lima", "Accra"].map(String::from);
        let ms = |from: usize, to: usize| cells[from][to].map(|hundredths| f64::from(hundredths) / 100.0);
        let mut text = format!("{title}{mark}{}\n", sites.join(mark));
        for from in order {
            let cell = |to| ms(from, to).map(|ms| format!("{ms}{unit}").replace('.', decimal)).unwrap_or_default();
            text += &format!("{}{mark}{}\n", sites[from], [0, 1, 2, 3].map(cell).join(mark));
        }
        let row = |from| (0..4).map(|to| if from == to { Some(0.0) } else { ms(from, to) }).collect();
        prop_assert_eq!(read(read_matrix, text), Ok(Matrix { sites: sites.into(), delay_ms: (0..4).map(row).collect() }));
    }

    #[test]
    fn a_damaged_trace_is_refused_or_can_be_replayed(damage in damage()) {
        for sample in TRACES {
            let Some(trace) = read_damaged(read_trace, sample, &damage) else { continue };
            let summary = trace.summary();
            prop_assert!(summary.period_ms > 0.0 && summary.lost < summary.packets && summary.min_ms >= 0.0);
        }
    }

    #[test]
    fn a_damaged_matrix_is_refused_or_square(damage in damage()) {
        for sample in matrix::SAMPLES {
            let Some(Matrix { sites, delay_ms }) = read_damaged(read_matrix, sample, &damage) else { continue };
            prop_assert!(delay_ms.len() == sites.len() && delay_ms.iter().all(|row| row.len() == sites.len()));
            prop_assert!(delay_ms.iter().flatten().flatten().all(|&ms| ms >= 0.0));
        }
    }

    #[test]
    fn a_damaged_meeting_is_refused_or_in_order(damage in damage()) {
        if let Some(Meeting { speakers, turns }) = read_damaged(Meeting::read, meeting::SAMPLE, &damage) {
            prop_assert!(!turns.is_empty() && turns.is_sorted_by_key(|turn| turn.start));
            prop_assert!(turns.iter().all(|turn| turn.speaker < speakers.len() && turn.length > Span::ZERO));
        }
    }

    #[test]
    fn damaged_votes_are_refused_or_in_range(damage in damage()) {
        let (votes, _) = read_damaged(read_votes, VOTES, &damage).unwrap_or_default();
        prop_assert!(votes.iter().all(|pair| (0.0..=1.0).contains(&pair.a.ce) && pair.b.cs.is_finite()));
    }

    #[test]
    fn damage_to_any_encoding_or_to_gzip_is_refused_or_leaves_a_square(saving in Saving::any(), damage in damage()) {
        if let Some(matrix) = read_damaged(read_matrix, saving.save(matrix::SAMPLE), &damage) {
            prop_assert_eq!(matrix.delay_ms.len(), matrix.sites.len());
        }
    }

    #[test]
    fn a_damaged_scenario_is_refused_or_whole(damage in damage()) {
        if let Some(Scenario { sites, delay, voices, .. }) = read_damaged(Scenario::read, scenario::SAMPLE, &damage) {
            prop_assert!(voices.len() == sites.len() && delay.len() == sites.len());
            prop_assert!(delay.iter().all(|row| row.len() == sites.len() && row.iter().all(|&span| span >= Span::ZERO)));
        }
    }
}

#[test]
fn a_file_over_its_limit_is_refused_even_if_it_is_small_when_packed() {
    let huge = vec![b'#'; 1_000_001];
    assert_refused(read(Scenario::read, gzipped(&huge)), "file: there is more than 1 MB of text");
    assert_refused(read(Scenario::read, huge), "file: there is more than 1 MB of text");
    assert_refused(
        read(read_trace, &gzipped(trace::IRTT.as_bytes())[..40]),
        "file: the gzip data is damaged",
    );
}

#[test]
fn a_site_that_no_node_could_be_called_and_a_delay_of_years_are_refused() {
    let scenario =
        "sites = ['a\u{200b}b', 'c']\ndelay_ms = [[0, 1], [1, 0]]\nconversation = { order = ['c'] }";
    assert_refused(read(Scenario::read, scenario), "file:1:");
    assert_refused(read(read_trace, r#"{"round_trips": [{"delay": {"send": 1e17}}]}"#), "file:");
}
