//! `/metrics` and `/healthz`.
//!
//! Each scrape is made afresh from the latest [`Snapshot`], so a peer's series go when the peer does.

use std::net::{SocketAddr, TcpListener};
use std::{io, thread};

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::routing::get;
use prometheus::{CounterVec, GaugeVec, Opts, Registry, TEXT_FORMAT, TextEncoder};
use proto::net::http;
use tokio::sync::watch;

use crate::{Heard, LinkStatus, Snapshot};

/// Serves on a thread of its own, where no scrape can delay the sound, until the call ends.
/// Gives the address, whose port the system chooses if it is 0.
pub fn serve_node_metrics(address: SocketAddr, status: watch::Receiver<Snapshot>) -> io::Result<SocketAddr> {
    let latest = |status: State<watch::Receiver<Snapshot>>| status.borrow().clone();
    let metrics = move |status| async move { ([(header::CONTENT_TYPE, TEXT_FORMAT)], page(&latest(status))) };
    let health = move |status| async move {
        match latest(status).room {
            Some(_) => (StatusCode::OK, "ok\n"),
            None => (StatusCode::SERVICE_UNAVAILABLE, "not in a room yet\n"),
        }
    };
    let routes = Router::new().route("/metrics", get(metrics)).route("/healthz", get(health));
    serve_routes(address, routes.with_state(status.clone()), status)
}

/// Serves on a thread of its own, for as long as `status` has a sender.
pub(super) fn serve_routes<T: Send + Sync + 'static>(
    address: SocketAddr,
    routes: Router,
    mut status: watch::Receiver<T>,
) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind(address).map_err(|cause| {
        let message = format!("cannot serve HTTP on {address}: {cause}; choose another address with --http");
        io::Error::new(cause.kind(), message)
    })?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    let routes = routes.layer(axum::middleware::from_fn(http::refuse_foreign_hosts));

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _context = runtime.enter();
        tokio::net::TcpListener::from_std(listener)?
    };
    runtime.spawn(http::serve(listener, routes, http::REQUEST_TIMEOUT));
    let until_the_end = async move { while status.changed().await.is_ok() {} };
    thread::Builder::new().name("http".into()).spawn(move || runtime.block_on(until_the_end))?;
    Ok(address)
}

/// A metric's name after its registry's prefix, its help, and its value. A name in `_total` is a counter.
pub(super) type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

const NODE: &[Metric<Snapshot>] = &[
    ("coordinator_connected", "Whether the node has a coordinator.", |node| node.coordinated.into()),
    ("over_tcp", "Whether it reaches the coordinator by TCP, for want of UDP.", |node| {
        (node.transport == proto::message::Transport::Tcp).into()
    }),
    ("peers", "Others in the room, relays included.", |node| node.peers.len() as f64),
    ("plan", "The number of the plan in use.", |node| node.plan.into()),
    ("speaking", "Whether the node is sending speech.", |node| node.speaking.into()),
    ("speech_bytes_per_second", "The rate of the encoder.", |node| f64::from(node.bitrate.as_bps()) / 8.0),
    ("sent_bytes_total", "Bytes sent over links, headers included.", |node| node.traffic.sent_bytes as f64),
    ("received_bytes_total", "Bytes received over links.", |node| node.traffic.received_bytes as f64),
    ("frames_forwarded_total", "Frames sent on for others.", |node| node.traffic.forwarded as f64),
    ("packets_malformed_total", "Packets that could not be read.", |node| node.traffic.malformed as f64),
    ("packets_refused_total", "Packets and frames past a limit or the plan.", |node| {
        node.traffic.refused as f64
    }),
];

const LINK: &[Metric<LinkStatus>] = &[
    ("link_delay_seconds", "Median one-way delay from the peer.", |link| link.inbound.delay.as_secs()),
    ("link_jitter_seconds", "The 95th percentile of delay less the median.", |link| {
        link.inbound.jitter.as_secs()
    }),
    ("link_loss_ratio", "Share of the peer's packets that are lost.", |link| link.inbound.loss.fraction()),
    ("link_outbound_loss_ratio", "Share of packets to the peer that are lost.", |link| {
        link.outbound_loss.fraction()
    }),
    ("link_copies", "Redundant copies of each frame asked of the peer.", |link| link.copies as f64),
    ("link_tunnelled", "Whether the link runs through the coordinator.", |link| {
        link.inbound.tunnelled.into()
    }),
];

const SPEAKER: &[Metric<Heard>] = &[
    ("mouth_to_ear_delay_seconds", "Delay of the speaker's latest speech.", |heard| heard.delay.as_secs()),
    ("buffer_delay_seconds", "How much of that delay is spent in the buffer.", |heard| {
        heard.buffer.as_secs()
    }),
    ("listening_mos", "Predicted listening quality of the latest speech.", |heard| heard.listening_mos),
    ("conversational_mos", "Predicted quality with the cost of the delay.", |heard| heard.mos),
    ("frames_played_total", "Frames decoded and played.", |heard| heard.frames.played as f64),
    ("frames_repaired_total", "Played frames that came as a copy.", |heard| heard.frames.repaired as f64),
    ("frames_concealed_total", "Frames that were missing at their moment.", |heard| {
        heard.frames.concealed as f64
    }),
    ("frames_late_total", "Concealed frames that came afterwards.", |heard| heard.frames.late as f64),
];

const SILENCE: &[Metric<f64>] =
    &[("mutual_silence_seconds", "Mean of the latest gaps between turns, by who ended them.", |&mean| mean)];

fn page(status: &Snapshot) -> String {
    let peers = || status.peers.iter().map(|peer| (vec![peer.profile.name.as_str()], peer));
    let silences = [("self", true), ("other", false)].into_iter().filter_map(|(ended_by, own)| {
        let lengths =
            || status.silences.iter().filter(move |gap| gap.own == own).map(|gap| gap.length.as_secs());
        let mean = lengths().reduce(|sum, length| sum + length)? / lengths().count() as f64;
        Some((vec![ended_by], mean))
    });
    render("turnwise_node", |registry| {
        add(registry, NODE, &[], [(Vec::new(), status.clone())])?;
        add(registry, LINK, &["peer"], peers().filter_map(|(name, peer)| Some((name, peer.link?))))?;
        add(registry, SPEAKER, &["speaker"], peers().filter_map(|(name, peer)| Some((name, peer.heard?))))?;
        add(registry, SILENCE, &["ended_by"], silences)
    })
}

/// The metrics that `fill` adds, in Prometheus's text format.
pub(super) fn render(prefix: &str, fill: impl FnOnce(&Registry) -> prometheus::Result<()>) -> String {
    let page = Registry::new_custom(Some(prefix.into()), None).and_then(|registry| {
        fill(&registry).and_then(|()| TextEncoder::new().encode_to_string(&registry.gather()))
    });
    page.expect("the tables hold valid and distinct names")
}

pub(super) fn add<'a, T>(
    registry: &Registry,
    metrics: &[Metric<T>],
    labels: &[&str],
    series: impl IntoIterator<Item = (Vec<&'a str>, T)>,
) -> prometheus::Result<()> {
    let series: Vec<_> = series.into_iter().collect();
    for &(name, help, value) in metrics {
        let options = Opts::new(name, help);
        if name.ends_with("_total") {
            let family = CounterVec::new(options, labels)?;
            series.iter().for_each(|(labels, of)| family.with_label_values(labels).inc_by(value(of)));
            registry.register(Box::new(family))?;
        } else {
            let family = GaugeVec::new(options, labels)?;
            series.iter().for_each(|(labels, of)| family.with_label_values(labels).set(value(of)));
            registry.register(Box::new(family))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proto::control::{Profile, Silence};
    use proto::{NodeId, Span};

    use super::*;
    use crate::PeerStatus;

    #[test]
    fn a_name_stays_text_and_figures_are_in_base_units() {
        let peer = PeerStatus {
            id: NodeId::new(1),
            profile: Profile { name: r#"a"} 1 \"#.parse().unwrap(), relay: false, recording: false },
            sealing_key: None,
            presence: Default::default(),
            transport: Default::default(),
            speaking: false,
            volume: 1.0,
            via: None,
            delay: None,
            link: None,
            heard: Some(Heard { delay: Span::ms(250), ..Heard::default() }),
        };
        let silences = [500, 1000].map(|ms| Silence { length: Span::ms(ms), own: true }).into();
        let page = page(&Snapshot { peers: vec![peer], silences, ..Snapshot::default() });
        assert!(
            page.contains(r#"turnwise_node_mouth_to_ear_delay_seconds{speaker="a\"} 1 \\"} 0.25"#),
            "{page}"
        );
        assert!(page.contains("turnwise_node_mutual_silence_seconds{ended_by=\"self\"} 0.75\n"), "{page}");
        assert!(!page.contains("link_delay") && !page.contains("NaN"), "{page}");
    }
}
