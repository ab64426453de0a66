//! A regional relay's `/metrics`, `/healthz` and `/readyz`.

use std::io;
use std::net::SocketAddr;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use prometheus::TEXT_FORMAT;

use super::{RelayHandle, RelayStatus};
use crate::runtime::metrics::{Metric, add, render, serve_routes};

const RELAY: &[Metric<RelayStatus>] = &[
    ("coordinators", "Coordinators that the relay is enrolled with.", |relay| relay.coordinators as f64),
    ("rooms", "Rooms that it is in, on trial or in use.", |relay| relay.load.rooms as f64),
    ("max_rooms", "The most that it takes.", |relay| relay.load.max_rooms as f64),
    ("guests", "Guests that it carries.", |relay| relay.load.guests as f64),
    ("max_guests", "The most that it takes.", |relay| relay.load.max_guests as f64),
    ("draining", "Whether it is about to stop.", |relay| relay.load.draining.into()),
    ("frames_forwarded_total", "Frames sent on for others.", |relay| relay.forwarded as f64),
];

/// Serves on a thread of its own until the relay has ended. Gives the address.
pub fn serve_relay_metrics(address: SocketAddr, relay: &RelayHandle) -> io::Result<SocketAddr> {
    let (scraped, probed) = (relay.status.subscribe(), relay.status.subscribe());
    let metrics = async move || {
        let page =
            render("turnwise_relay", |registry| add(registry, RELAY, &[], [(vec![], *scraped.borrow())]));
        ([(header::CONTENT_TYPE, TEXT_FORMAT)], page)
    };
    let readiness = async move || match *probed.borrow() {
        RelayStatus { load, .. } if load.draining => (StatusCode::SERVICE_UNAVAILABLE, "draining\n"),
        RelayStatus { coordinators: 0, .. } => (StatusCode::SERVICE_UNAVAILABLE, "not enrolled\n"),
        _ => (StatusCode::OK, "ok\n"),
    };
    let routes = Router::new().route("/metrics", get(metrics)).route("/healthz", get("ok\n"));
    serve_routes(address, routes.route("/readyz", get(readiness)), relay.status.subscribe())
}
