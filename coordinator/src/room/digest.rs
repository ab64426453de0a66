//! The digest that a room broadcasts: silence histories and bottleneck delays.

use std::cmp::Reverse;

use proto::control::Digest;

use super::seat::Seat;

/// The sites that a digest covers. Everybody gets one each second, so it must not grow with the room.
const SITES: usize = 12;

/// The silences of those who spoke last, and the longest delay with which each of them is heard.
pub(super) fn of<'a>(seats: impl Iterator<Item = &'a Seat>) -> Digest {
    let mut people: Vec<_> = seats.filter(|seat| !seat.member.profile.relay).collect();
    people.sort_by_key(|seat| Reverse(seat.spoke));

    let mut digest = Digest::default();
    for seat in people.iter().take(SITES) {
        let id = seat.member.id;
        if !seat.report.silences.is_empty() {
            digest.silences.insert(id, seat.report.silences.clone());
        }
        let needs = people.iter().filter_map(|listener| Some(listener.report.hearings.get(&id)?.need));
        digest.bottlenecks.extend(needs.max().map(|need| (id, need)));
    }
    digest
}
