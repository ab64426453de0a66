//! Logs with something around them, other programs' logs, tables of delays, and Mahimahi's traces.

use proto::Span;

use super::trace::{GERMAN_WINDOWS, LINUX, RUSSIAN_WINDOWS, WINDOWS, trace};
use super::{assert_refused, assert_warned, read, read_trace, warnings_of};
use crate::files::{TraceFile, Way};

pub(super) const FPING: &str = "\
[1700000000.52000] lima : [0], 64 bytes, 20.0 ms (20.0 avg, 0% loss)
[1700000000.57000] lima : [1], timed out (20.0 avg, 50% loss)
[1700000000.63050] lima : [2], 64 bytes, 30.5 ms (25.2 avg, 33% loss)
lima : duplicate for [2], 64 bytes, 44.0 ms

lima : xmt/rcv/%loss = 4/2/50%, min/avg/max = 20.0/25.2/30.5
";

pub(super) const IRTT_TEXT: &str = "\
[Connecting] connecting to lima
[192.0.2.1:2112] [Connected] connection established
seq=1 rtt=750µs rd=400µs sd=350µs ipdv=n/a
seq=3 rtt=12.5ms rd=2ms sd=10.5ms ipdv=n/a
seq=2 rtt=1m1.5s rd=30ms sd=1m1.47s ipdv=1m1.5s (LATE)
DUP! seq=3

                RTT   750µs   20.5s   12.5ms   1m1.5s  35.5s
                duration: 1.2s (wait 1s)
   packets sent/received: 5/3 (40.00% loss)
 server packets received: 4/5 (20.00%/25.00% loss up/down)
";

pub(super) const TABLE: &str = "time,seq,rtt_ms\n10.00,1,20\n10.05,2,\n10.15,4,31.25\n10.20,5,24\n";

const BUSYBOX: &str = "\
PING lima (192.0.2.1): 56 data bytes
64 bytes from 192.0.2.1: seq=1 ttl=64 time=20.125 ms
64 bytes from 192.0.2.1: seq=2 ttl=64 time=31.000 ms

--- lima ping statistics ---
3 packets transmitted, 2 packets received, 33% packet loss
";

fn file(content: impl AsRef<[u8]>) -> TraceFile {
    read(|path| TraceFile::read(path, None), content).unwrap()
}

fn warnings(content: impl AsRef<[u8]>) -> Vec<String> {
    warnings_of(&file(content).warnings)
}

#[test]
fn a_date_before_each_line_changes_no_packet() {
    let dates = [
        "2031-03-09 17:45:02 ",
        "Sun Mar  9 17:45:02 UTC 2031: ",
        "Sun, 09 Mar 2031 17:45:02 +0000 ",
        "[17:45:02] ",
        "09.03.2031 17:45:02 - ",
    ];
    for log in [LINUX, BUSYBOX, WINDOWS, GERMAN_WINDOWS, FPING, IRTT_TEXT] {
        for date in dates {
            let dated = String::from_iter(log.lines().map(|line| format!("{date}{line}\n")));
            assert_eq!(file(&dated).trace, file(log).trace, "{dated}");
            assert!(read(read_trace, dated.repeat(2)).unwrap_err().contains("a second run"), "{dated}");
        }
    }
}

#[test]
fn a_log_may_be_copied_from_a_terminal_or_a_page() {
    for log in [LINUX, WINDOWS, FPING, IRTT_TEXT, "20\n31\n"] {
        let coloured = String::from_iter(log.lines().map(|line| format!("\x1b[1;32m{line}\x1b[0m\n")));
        assert_eq!(file(format!("```text\n{coloured}```\n")).trace, file(log).trace, "{log}");
        assert_eq!(file(log.replace(' ', "\u{a0}")).trace, file(log).trace, "{log}");
    }
    assert_warned(warnings("20\n#N/A\n31"), &["file:2: this spreadsheet's error"]);
}

#[test]
fn stamps_of_whole_seconds_give_the_period_of_a_long_log() {
    let reply =
        |at: u32| format!("Mar 09 17:45:{:02} 64 bytes from lima: icmp_seq={at} ttl=9 time=20 ms\n", at / 5);
    let long = file(String::from_iter((0..=250).map(reply)));
    assert_eq!((long.trace.period, long.period_is_assumed), (Span::ms(200), false));
    assert!(file(String::from_iter((0..=10).map(reply))).period_is_assumed);
}

#[test]
fn a_period_that_is_assumed_is_warned_of_until_it_is_set() {
    assert_eq!(file(BUSYBOX).trace, trace(1000.0, &[-1.0, 20.125, 31.0]));
    assert_warned(warnings(BUSYBOX), &["file: the period is not known, so 1000 ms is assumed"]);
    let set = file(format!("# period_ms=40\n{BUSYBOX}"));
    assert_eq!((set.trace.period, set.period_is_assumed, set.warnings), (Span::ms(40), false, vec![]));
}

#[test]
fn only_a_line_that_says_so_is_a_loss() {
    let stray = "Windows PowerShell transcript start.\n\
                 PS> TerminatingError(): \"Request timed out.\"\nSaved in Zürich.\nRetry=500ms\n";
    let log =
        format!("# period_ms=9\n{stray}{}{stray}", WINDOWS.replacen("Reply", &format!("{stray}Reply"), 1));
    assert_eq!(file(&log).trace.delays, file(WINDOWS).trace.delays);
    assert_warned(warnings(&log), &[]);

    let interrupted = log.split("Ping statistics").next().unwrap();
    assert_eq!(file(interrupted).trace.delays, file(WINDOWS).trace.delays);
    assert_warned(warnings(interrupted), &["file:9: this line is neither a reply nor a known loss"]);
}

#[test]
fn remarks_among_numbered_replies_and_over_a_table_change_nothing() {
    let log = format!("# period: short\n{}", LINUX.replace("\n---", "load : 0.5 0.3\n---"));
    assert_eq!(file(log).trace, file(LINUX).trace);
    assert_eq!(file(format!("Limit=150 ms\n{TABLE}")).trace, file(TABLE).trace);
}

#[test]
fn a_loss_in_an_unknown_language_counts_if_the_summary_agrees() {
    let log = GERMAN_WINDOWS.replace("Zeitüberschreitung der Anforderung", "Pyyntö aikakatkaistiin");
    assert_eq!(file(log).trace, file(WINDOWS).trace);
}

#[test]
fn replies_over_ipv6_are_read_in_any_code_page_and_with_no_summary() {
    let log = RUSSIAN_WINDOWS
        .replace("192.0.2.1", "2001:db8::7")
        .replace(" TTL=63", " ")
        .replace("число байт=32 ", "");
    for log in [&log, log.split("Статистика").next().unwrap()] {
        for encoding in [encoding_rs::IBM866, encoding_rs::WINDOWS_1251, encoding_rs::UTF_8] {
            assert_eq!(file(encoding.encode(log).0).trace, file(WINDOWS).trace, "{encoding:?}");
        }
    }
}

#[test]
fn a_log_that_differs_from_its_summary_is_warned_of_and_gains_no_losses() {
    let cut = LINUX.replace("6 packets transmitted, 3 received", "600 packets transmitted, 597 received");
    assert_eq!(file(&cut).trace.delays, trace(1.0, &[20.0, -1.0, 250.0, 30.5]).delays);
    assert_warned(warnings(cut), &["file:9: the summary counts 597 replies, but the log has 3"]);
    let cut = format!("# period_ms=9{}", WINDOWS.replace("Request timed out.\n", ""));
    assert_warned(warnings(cut), &["file:8: the summary counts 4 packets, but the log has 3"]);
}

#[test]
fn fping_and_irtts_text_give_round_trips() {
    assert_eq!(file(FPING).trace, trace(50.0, &[20.0, -1.0, 30.5, -1.0]));
    assert_eq!(file("lima : 20.0 - 30.5 -").trace.delays, file(FPING).trace.delays);
    for log in [IRTT_TEXT.as_bytes().to_vec(), encoding_rs::WINDOWS_1252.encode(IRTT_TEXT).0.into_owned()] {
        let TraceFile { trace: read, way, warnings, .. } = file(log);
        assert_eq!(read, trace(50.0, &[-1.0, 0.75, 61_500.0, 12.5, -1.0]));
        assert_eq!((way, warnings), (Some(Way::RoundTrip), vec![]));
    }
}

#[test]
fn a_table_gives_its_delays_its_gaps_and_its_period() {
    for table in [
        TABLE,
        "seq,sent,rtt\n,ms,s\n1,0,0.02\n4,150,0.03125\n5,200,0.024\n",
        "Home, 9 March 2031;;\nRTT (s);Seq;Sent (ms)\n0,02;1;0\ntimeout;2;50\n0,03125;4;150\n0,024;5;200\nAverage;;0,025\n",
        "# seq  timestamp  delay (us)  jitter_ms\n7  1700000000.00  20000  1\n\
         10 1700000000.15  31250  2\n11 1700000000.20  24000  3\n",
        "date,host,latency,lost\n2031-03-09T23:59:59.90Z,lima,20,0\n2031-03-09T23:59:59.95Z,lima,0,1\n\
         2031-03-10T00:00:00.00Z,lima,NA,1\n2031-03-10T00:00:00.05Z,lima,31.25,0\n2031-03-10T00:00:00.10Z,lima,24,0\n",
    ] {
        assert_eq!(file(table).trace, trace(50.0, &[20.0, -1.0, -1.0, 31.25, 24.0]), "{table}");
        assert_warned(warnings(table), &[]);
    }
}

#[test]
fn a_comma_parts_two_columns_only_if_one_counts_up_or_a_header_says_so() {
    let delays = |content: &str| {
        Vec::from_iter(file(content).trace.delays.iter().flatten().map(|delay| delay.as_ms()))
    };
    for table in [
        "1,52\n2,47\n3,60\n4,48",
        "52,1\n47,2\n60,3\n48,4",
        "101,52\n102,47\n103,\n104,60\n105,48",
        "delay, jitter\n52,5\n47,5\n60,6\n48,5",
        "0 52\n20 47\n40 60\n60 48",
        "delay,hops\n52,5\n47,5\n60,6\n48,5",
    ] {
        assert_eq!(delays(table), [52.0, 47.0, 60.0, 48.0], "{table}");
    }
    assert_warned(warnings("# period_ms=9\n1,52\n2,47"), &["file: no header names the delays, so column 2"]);
    assert_eq!(delays("1,52\n2,47\n1,6\n4,48"), [1.52, 2.47, 1.6, 4.48]);
    assert_eq!(delays("delay\n1,52\n2,47\n3,6"), [1.52, 2.47, 3.6]);
    assert_eq!(delays("\"1,52\"\n\"2,47\"\n\"3,6\""), [1.52, 2.47, 3.6]);
    assert_warned(warnings(",52\n2,47\n3,60\n4,48"), &["file: these commas are taken as decimal ones"]);
    assert_eq!(delays(",52\n,47"), [52.0, 47.0]);
    assert_eq!(delays("Limit=150 ms\nRTT (s)\n0.052\n0.047"), [52.0, 47.0]);
}

#[test]
fn times_that_rise_unevenly_are_mahimahis_and_made_up_delays_are_not() {
    let lines = |times: &[u32]| String::from_iter(times.iter().map(|time| format!("{time}\n")));
    let mahimahi = file(lines(&[0, 3, 3, 10, 12, 13, 18, 25, 26, 31, 90, 100]));
    let capacity = mahimahi.capacity.unwrap();
    assert_eq!((capacity.deliveries, capacity.mean_kbps, capacity.longest_gap_ms), (12, 1440.0, 59.0));
    assert_eq!(mahimahi.trace, trace(20.0, &[0.0, 5.0, 50.0, 30.0, 10.0]));

    let ramp = lines(&Vec::from_iter(20..60));
    assert_warned(warnings(&ramp), &["file: these numbers never fall, and are taken as delays"]);
    let stated = format!("# period_ms=20\n{}", lines(&Vec::from_iter((0..60).map(|at| at * at))));
    for delays in [ramp, lines(&[[20; 50], [1200; 50]].concat()), stated] {
        assert_eq!(file(delays).capacity, None);
    }
}

#[test]
fn a_log_that_cannot_be_one_trace_is_refused() {
    let quiet = Vec::from_iter(LINUX.lines().filter(|line| !line.contains("seq="))).join("\n");
    let headless = LINUX.split_once('\n').unwrap().1;
    for (content, opening) in [
        (&quiet[..], "file:4: this log has only a summary"),
        (
            "lima : xmt/rcv/%loss = 4/2/50%, min/avg/max = 20.0/25.2/30.5",
            "file:1: this log has only a summary",
        ),
        (&GERMAN_WINDOWS.repeat(2), "file:14: a second run of ping"),
        (&headless.repeat(2), "file:10: a second run of ping"),
        (&FPING.replace("lima : [2]", "oslo : [2]"), "file:3: \"oslo\" is a second host"),
        ("host,ms\nlima,20\noslo,30", "file:3: \"oslo\" is a second host"),
        ("seq,up_delay,down_delay\n1,20,30\n2,21,29", "file:2: this table has several columns"),
        ("sent_ms,received_ms\n0,31\n20,65\n40,73", "file:2: this table has several columns"),
        (&TABLE.replace("24", "2A"), "file:5: \"2A\" is not a delay"),
    ] {
        assert_refused(read(read_trace, content), opening);
    }
}
