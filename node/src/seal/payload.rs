//! The payload of a sealed frame: any letters that ride on it, and then the ciphertext.
//!
//! Each part opens with a byte that in Opus would mean 60 ms or more. So a sealed frame is never taken for a plain
//! one.

use proto::NodeId;
use proto::message::Letter;

/// Before the SFrame ciphertext, which runs to the end.
const SPEECH: u8 = 0x18;
/// Before a letter: then its recipient's id in two bytes, its length in one, and its body.
const LETTER: u8 = 0x19;
/// What a letter takes besides its body.
pub(super) const LETTER_HEADER_BYTES: usize = 4;

pub(crate) fn is_sealed(payload: &[u8]) -> bool {
    matches!(payload, [SPEECH | LETTER, ..])
}

pub(super) fn join(letters: &[Letter], speech: &[u8]) -> Vec<u8> {
    let mut payload = Vec::new();
    for Letter { peer, body, .. } in letters {
        payload.extend([&[LETTER], &peer.number().to_be_bytes()[..], &[body.len() as u8], body].concat());
    }
    [&payload, &[SPEECH][..], speech].concat()
}

/// The letters for one recipient, and the ciphertext.
pub(super) fn split(mut payload: &[u8], recipient: NodeId) -> Option<(Vec<&[u8]>, &[u8])> {
    let mut letters = Vec::new();
    while let [LETTER, high, low, length, rest @ ..] = payload {
        let body;
        (body, payload) = rest.split_at_checked(usize::from(*length))?;
        letters.extend((u16::from_be_bytes([*high, *low]) == recipient.number()).then_some(body));
    }
    Some((letters, payload.strip_prefix(&[SPEECH])?))
}
