use std::path::Path;

use proto::Span;

use super::{assert_refused, read, read_trace};
use crate::files::{Trace, TraceFile, Way};

pub(super) const PLAIN: &str = "# round-trip; to São Paulo\n# period_ms=12.5\n20\n-1\n-1\n31.25\n24\n-1\n";

pub(super) const LINUX: &str = "\
PING lima (192.0.2.1) 56(84) bytes of data.
[1700000000.220000] 64 bytes from 192.0.2.1: icmp_seq=2 ttl=63 time=20.0 ms
[1700000000.410000] From 192.0.2.9 icmp_seq=3 Destination Host Unreachable
[1700000000.830500] 64 bytes from 192.0.2.1: icmp_seq=5 ttl=63 time=30.5 ms
[1700000000.850000] 64 bytes from 192.0.2.1: icmp_seq=4 ttl=63 time=250 ms
[1700000000.860000] 64 bytes from 192.0.2.1: icmp_seq=5 ttl=63 time=60.0 ms (DUP!)

--- lima ping statistics ---
6 packets transmitted, 3 received, +1 duplicates, +1 errors, 50% packet loss, time 1005ms
rtt min/avg/max/mdev = 20.0/90.1/250.0/93.4 ms
";

const MACOS: &str = "\
PING lima (192.0.2.1): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 192.0.2.1: icmp_seq=1 ttl=63 time=20.125 ms
Request timeout for icmp_seq 2
64 bytes from 192.0.2.1: icmp_seq=2 ttl=63 time=1250.000 ms
^C
--- lima ping statistics ---
4 packets transmitted, 2 packets received, 50.0% packet loss
round-trip min/avg/max/stddev = 20.125/635.062/1250.000/614.938 ms
";

pub(super) const WINDOWS: &str = "
Pinging 192.0.2.1 with 32 bytes of data:
Request timed out.
Reply from 192.0.2.1: bytes=32 time=20ms TTL=63
Reply from 192.0.2.9: Destination host unreachable.
Reply from 192.0.2.1: bytes=32 time<1ms TTL=63

Ping statistics for 192.0.2.1:
    Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 20ms, Average = 10ms
";

pub(super) const GERMAN_WINDOWS: &str = "
Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:
Zeitüberschreitung der Anforderung.
Antwort von 192.0.2.1: Bytes=32 Zeit=20ms TTL=63
Allgemeiner Fehler.
Antwort von 192.0.2.1: Bytes=32 Zeit<1ms TTL=63

Ping-Statistik für 192.0.2.1:
    Pakete: Gesendet = 4, Empfangen = 2, Verloren = 2
    (50% Verlust),
Ca. Zeitangaben in Millisek.:
    Minimum = 0ms, Maximum = 20ms, Mittelwert = 10ms
";

const CHINESE_WINDOWS: &str = "
正在 Ping 192.0.2.1 具有 32 字节的数据:
请求超时。
来自 192.0.2.1 的回复: 字节=32 时间=20ms TTL=63
一般故障。
来自 192.0.2.1 的回复: 字节=32 时间<1ms TTL=63

192.0.2.1 的 Ping 统计信息:
    数据包: 已发送 = 4，已接收 = 2，丢失 = 2 (50% 丢失)，
往返行程的估计时间(以毫秒为单位):
    最短 = 0ms，最长 = 20ms，平均 = 10ms
";

pub(super) const RUSSIAN_WINDOWS: &str = "
Обмен пакетами с 192.0.2.1 по с 32 байтами данных:
Превышен интервал ожидания для запроса.
Ответ от 192.0.2.1: число байт=32 время=20мс TTL=63
Общий сбой.
Ответ от 192.0.2.1: число байт=32 время<1мс TTL=63

Статистика Ping для 192.0.2.1:
    Пакетов: отправлено = 4, получено = 2, потеряно = 2
    (50% потерь)
";

pub(super) const IRTT: &str = r#"{"version": {"irtt": "0.9.1"}, "round_trips": [
{"lost": "false", "timestamps": {"client": {"send": {"monotonic": 5000000}}}, "delay": {"rtt": 30000000, "send": 21500000}},
{"lost": "true_up", "timestamps": {"client": {"send": {"monotonic": 17000000}}}, "delay": {}},
{"lost": "false", "timestamps": {"client": {"send": {"monotonic": 31000000}}}, "delay": {"rtt": 40000000, "send": 25500000}}
]}"#;

pub(super) fn trace(period_ms: f64, delays_ms: &[f64]) -> Trace {
    let delays = delays_ms.iter().map(|&ms| (ms >= 0.0).then(|| Span::from_ms(ms))).collect();
    Trace { period: Span::from_ms(period_ms), delays }
}

#[test]
fn our_format_is_read_as_written_or_as_a_spreadsheet_saves_it() {
    let with_way = |path: &Path| TraceFile::read(path, None).map(|file| (file.trace, file.way));
    let expected = trace(12.5, &[20.0, -1.0, -1.0, 31.25, 24.0, -1.0]);
    assert_eq!(read(with_way, PLAIN), Ok((expected.clone(), Some(Way::RoundTrip))));
    let saved = "At home, May;\n\"#period_ms = 12,5\";\ndelay (ms);\n 20 ms;\n;\n-1;\n-1,0;\n\"31,25\";\n24 # calm\n-1";
    assert_eq!(read(with_way, saved), Ok((expected, None)));
    assert_eq!(read(read_trace, "7"), Ok(trace(20.0, &[7.0])));
    assert_eq!(read(read_trace, "At home\nDelay, ms\n7"), Ok(trace(20.0, &[7.0])));
    assert_eq!(read(read_trace, "# Period (ms): 5\n7"), Ok(trace(5.0, &[7.0])));
}

#[test]
fn linux_ping_keeps_gaps_late_replies_and_the_first_of_duplicates() {
    let delays = [-1.0, 20.0, -1.0, 250.0, 30.5, -1.0];
    assert_eq!(read(read_trace, LINUX), Ok(trace(200.0, &delays)));
    let unstamped: Vec<&str> = LINUX.lines().map(|line| line.rsplit("] ").next().unwrap()).collect();
    assert_eq!(read(read_trace, unstamped.join("\n")), Ok(trace(201.0, &delays)));
}

#[test]
fn a_macos_reply_after_its_timeout_is_late_rather_than_lost() {
    assert_eq!(read(read_trace, MACOS), Ok(trace(1000.0, &[-1.0, 20.125, 1250.0, -1.0])));
}

#[test]
fn windows_ping_is_read_in_other_languages_and_code_pages_too() {
    for log in [
        WINDOWS.as_bytes(),
        WINDOWS.replace("time<1ms", "tiempo<1m").as_bytes(),
        GERMAN_WINDOWS.as_bytes(),
        CHINESE_WINDOWS.as_bytes(),
        &encoding_rs::GBK.encode(CHINESE_WINDOWS).0,
        &encoding_rs::IBM866.encode(RUSSIAN_WINDOWS).0,
    ] {
        assert_eq!(read(read_trace, log), Ok(trace(1000.0, &[-1.0, 20.0, -1.0, 0.5])));
    }
}

#[test]
fn linux_ping_in_another_language_keeps_the_losses_at_its_ends() {
    let log = "PING lima (192.0.2.1) 56(84) octets de données.\n\
               64 octets de 192.0.2.1 : icmp_seq=2 ttl=63 temps=20,5 ms\n\
               3 paquets transmis, 1 reçus, 66,6667% packet loss, time 400ms\n";
    assert_eq!(read(read_trace, log), Ok(trace(200.0, &[-1.0, 20.5, -1.0])));
}

#[test]
fn a_log_stamped_with_the_time_of_day_may_pass_midnight() {
    let log = "23:59:59.900000 64 bytes from lima: icmp_seq=7 ttl=63 time=20 ms\n\
               00:00:00.150000 64 bytes from lima: icmp_seq=8 ttl=63 time=20 ms\n";
    assert_eq!(read(read_trace, log), Ok(trace(250.0, &[20.0, 20.0])));
}

#[test]
fn a_sequence_number_that_wraps_goes_on_counting() {
    let reply = |(number, ms)| format!("64 bytes from lima: icmp_seq={number} ttl=63 time={ms} ms\n");
    let log = [(65534, 1), (0, 3), (65535, 2), (2, 5)].map(reply).concat();
    assert_eq!(read(read_trace, log), Ok(trace(1000.0, &[1.0, 2.0, 3.0, -1.0, 5.0])));
}

#[test]
fn irtt_gives_the_delay_to_the_server_even_if_the_clocks_disagree() {
    assert_eq!(read(read_trace, IRTT), Ok(trace(13.0, &[21.5, -1.0, 25.5])));
    let behind = IRTT.replace("21500000", "-904000000").replace("25500000", "-900000000");
    assert_eq!(read(read_trace, behind), Ok(trace(13.0, &[15.0, -1.0, 19.0])));
}

#[test]
fn a_packet_whose_reply_irtt_lost_arrived_with_the_delay_of_the_one_before() {
    assert_eq!(read(read_trace, IRTT.replace("true_up", "true_down")), Ok(trace(13.0, &[21.5, 21.5, 25.5])));
    assert_eq!(read(read_trace, IRTT.replace("true_up", "true")), Ok(trace(13.0, &[21.5, -1.0, 25.5])));
}

#[test]
fn the_summary_is_as_worked_by_hand() {
    let summary = read(read_trace, PLAIN).unwrap().summary();
    assert_eq!((summary.packets, summary.duration_s), (6, 0.075));
    assert_eq!((summary.loss_percent, summary.mean_burst, summary.longest_burst), (50.0, 1.5, 2));
    assert_eq!(
        (summary.min_ms, summary.median_ms, summary.p95_ms, summary.max_ms),
        (20.0, 24.0, 30.525, 31.25)
    );
    assert_eq!(summary.jitter_ms, (11.25 + 7.25) / 2.0);
}

#[test]
fn a_bad_trace_is_refused_with_its_line_and_cause() {
    for (content, opening) in [
        ("", "file:1: the trace is empty"),
        ("# period_ms=20\n-1\n-1\n", "file:3: the trace is empty"),
        ("12\n\nl3\n", "file:3: \"l3\" is not a delay; write milliseconds, or -1 for a lost packet"),
        ("delay,latency\n12,5\n", "file:2: this table has several columns"),
        (
            "PING lima (192.0.2.1) 56(84) bytes of data.\n3 packets transmitted, 0 received, 100% packet loss",
            "file:2: the trace is empty",
        ),
        ("12\n1\u{202e}3\u{61c}\n", "file:2: \"1\\u{202e}3\\u{61c}\" is not a delay"),
        ("l2\n13\n", "file:1: \"l2\" is not a delay"),
        ("12\n-5\n", "file:2: \"-5\" is not a delay"),
        ("12\nNaN\n", "file:2: \"NaN\" is not a delay"),
        ("980\n1,020\n", "file:2: \"1,020\" may mark thousands"),
        ("12\n\x1b[2J\n", "file:2: \"\\u{1b}[2J\" is not a delay"),
        ("# period_ms=0\n12\n", "file:1: \"0\" is not a period"),
        ("RIFF\0\x01\x02WAVE", "file: this is not a text file"),
        ("{\n\"intervals\": []\n}", "file:3: this is not irtt's JSON"),
        (&IRTT.replace("\"send\": 2", "\"other\": 2"), "file: irtt recorded no one-way delays"),
        (&LINUX.repeat(2), "file:11: a second run of ping"),
        (&WINDOWS.repeat(2), "file:13: a second run of ping"),
        (
            &LINUX.replace("6 packets", "4000000000 packets"),
            "file: there are more than 5000000 traced packets",
        ),
    ] {
        assert_refused(read(read_trace, content), opening);
    }
}
