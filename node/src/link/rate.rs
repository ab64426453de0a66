//! Rate control: the bit rate and packing of the best predicted MOS within a link's capacity (Sun 2004, 9.3).
//!
//! Headers cost as much as the speech itself when each frame has its own packet. Packing frames together
//! buys bit rate with delay, and the E-model says which is worth more.

use proto::audio::FRAME;
use proto::packet::OVERHEAD_BYTES;
use proto::{Bitrate, Span};
use quality::emodel::delay_impairment;

/// Opus's bit rates in kbit/s, best first, and what each loses in points of the E-model's rating.
pub(super) const IMPAIRMENTS: [(u32, f64); 9] =
    [(32, 0.0), (28, 1.5), (24, 4.0), (20, 8.0), (18, 11.0), (16, 14.0), (12, 25.0), (9, 40.0), (6, 65.0)];
/// The bit rate when nothing limits it. Speech gains next to nothing from more.
pub(crate) const FULL_RATE: Bitrate = Bitrate::kbps(IMPAIRMENTS[0].0);
/// What a packet costs besides its frames, with an average share of feedback and acknowledgements.
pub(super) const PACKET_HEADER_BYTES: usize = OVERHEAD_BYTES + 18;
/// What a frame costs besides its payload.
pub(super) const FRAME_HEADER_BYTES: usize = 11;
const MOST_PACKED: i64 = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct SendRate {
    pub bitrate: Bitrate,
    /// How long a frame may wait for others to share its packet.
    pub packing: Span,
}

impl SendRate {
    pub(super) const FULL: Self = Self { bitrate: FULL_RATE, packing: Span::ZERO };

    /// The best rate that fits the allowance on a link of this delay, or else the thriftiest.
    pub(super) fn within(allowance: Bitrate, delay: Span) -> Self {
        let choices = (1..=MOST_PACKED).flat_map(|frames| {
            IMPAIRMENTS.map(|(kbps, impairment)| {
                let rate = Self { bitrate: Bitrate::kbps(kbps), packing: FRAME * (frames - 1) };
                // A packet takes about as long to cross a full link as it took to speak.
                let mouth_to_ear = delay + FRAME * (2 * frames + 1);
                (rate, impairment + delay_impairment(mouth_to_ear.as_ms()))
            })
        });
        let best =
            choices.filter(|(rate, _)| rate.on_the_wire() <= allowance).min_by(|a, b| a.1.total_cmp(&b.1));
        let thriftiest = Self { bitrate: Bitrate::kbps(6), packing: FRAME * (MOST_PACKED - 1) };
        best.map_or(thriftiest, |(rate, _)| rate)
    }

    /// The bit rate to encode at. Only music wants more than [`FULL_RATE`], and gets what the allowance has over.
    pub(super) fn bitrate_up_to(self, wanted: Bitrate, allowance: Option<Bitrate>) -> Bitrate {
        let spare =
            allowance.map_or(f64::MAX, |allowance| allowance.as_kbps() - self.on_the_wire().as_kbps());
        match self == Self::FULL {
            true => Bitrate::from_kbps(wanted.as_kbps().min(FULL_RATE.as_kbps() + spare)),
            false => self.bitrate,
        }
    }

    pub(super) fn on_the_wire(self) -> Bitrate {
        let headers = [
            Bitrate::of(PACKET_HEADER_BYTES, self.packing + FRAME),
            Bitrate::of(FRAME_HEADER_BYTES + crate::seal::OVERHEAD_BYTES, FRAME),
        ];
        Bitrate::from_kbps(self.bitrate.as_kbps() + headers[0].as_kbps() + headers[1].as_kbps())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_link_packs_frames_and_a_far_one_packs_fewer() {
        assert_eq!(SendRate::within(Bitrate::kbps(100), Span::ms(40)), SendRate::FULL);
        let [near, far] = [10, 300].map(|delay| SendRate::within(Bitrate::kbps(45), Span::ms(delay)));
        assert!(near.on_the_wire() <= Bitrate::kbps(45) && far.on_the_wire() <= Bitrate::kbps(45));
        assert!(near.packing > far.packing && near.bitrate > far.bitrate, "{near:?} {far:?}");
    }
}
