//! Rooms that mix protocol versions, and packets from a later one.

use proto::{Span, Version};
use turnwise_lab::Call;

use crate::harness::*;

/// The versions of a site's control stream, and of its link with the member of this name.
fn versions(call: &Call, site: usize, name: &str) -> (u16, u16) {
    let snapshot = call.snapshot(site).unwrap();
    (snapshot.version.number(), snapshot.details[&peer(call, site, name).id].link_version.unwrap().number())
}

#[test]
fn each_stream_and_link_uses_the_newest_version_that_both_ends_speak() {
    for (coordinator, stream) in [(Version::V2, 2), (Version::V1, 1)] {
        let mut call = start(&detour(2, ""));
        call.start_coordinator_speaking(coordinator);
        call.join_speaking(HUB, Version::V1);
        call.run_until(Span::ZERO);
        assert_eq!([versions(&call, WEST, "east"), versions(&call, WEST, "hub")], [(stream, 2), (stream, 1)]);
        assert_eq!(versions(&call, HUB, "west"), (1, 1));
        assert_whole_from(&finish(call), 0.0);
    }
}

#[test]
fn a_tunnelled_link_goes_by_the_versions_in_the_roster() {
    for (version, expected) in [(Version::V2, 2), (Version::V1, 1)] {
        let mut call = start(&detour(1, ""));
        call.join_speaking(HUB, version);
        call.network().cut(EAST, HUB);
        call.run_until(Span::ZERO);
        assert!(link(&call, EAST, "hub").inbound.tunnelled);
        assert_eq!(versions(&call, EAST, "hub").1, expected);
    }
}

#[test]
fn extensions_of_unknown_kinds_are_skipped() {
    let mut call = start(&pair(40, 2, ""));
    let extensions = proto::encode(&((700_u16, &b"from the future"[..]), (9_u16, &b""[..])));
    call.tamper(move |sending| vec![(Span::ZERO, [sending.packet, extensions.clone()].concat())]);
    let outcome = finish(call);
    assert_whole_from(&outcome, 0.0);
    assert_eq!(outcome.statuses[EAST].as_ref().unwrap().traffic.malformed, 0);
}
