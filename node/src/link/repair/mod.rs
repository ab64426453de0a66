//! Loss repair on one link: redundancy (RED) and retransmission (NACK and RTX).
//!
//! The receiver decides on both, by its [`RepairModel`]. Opus's in-band FEC is not used: a whole copy sounds
//! better, and can outlast a burst.

mod model;
mod nack;
mod red;

pub(crate) use model::{LossModel, RepairModel};
pub(super) use nack::{MAX_NACKS, NackList, RtxBuffer};
pub(super) use red::RedQueue;
