//! A member who holds real keys and seals whatever they like, so that nonsense gets past the ciphers.
//!
//! It follows `docs/security.md`, and shares no code with the node. The `wire` fuzzer uses it too.

use proto::{NodeId, SealingKey};
use sframe::CipherSuite;
use sframe::frame::{MediaFrameView, SingleUseCounter};
use sframe::key::EncryptionKey;
use x25519_dalek::{PublicKey, StaticSecret};

/// Every speech key has this secret.
const SPEECH_SECRET: [u8; 16] = [7; 16];

pub(crate) struct Insider(pub NodeId);

impl Insider {
    fn secret(&self) -> StaticSecret {
        StaticSecret::from(std::array::from_fn(|byte| self.0.number().to_le_bytes()[byte % 2]))
    }

    pub(crate) fn sealing_key(&self) -> SealingKey {
        SealingKey(PublicKey::from(&self.secret()).to_bytes())
    }

    /// The body of a letter that says `note` to the holder of a key.
    pub(crate) fn letter(&self, to: SealingKey, note: &[u8]) -> Vec<u8> {
        let shared = self.secret().diffie_hellman(&to.0.into());
        let base_key = [b"turnwise letter 1", &shared.as_bytes()[..], &self.sealing_key().0, &to.0].concat();
        seal(0, &base_key, 0, note)
    }
}

/// The note that hands over the speech key of this id.
pub(crate) fn key_note(key_id: u32) -> Vec<u8> {
    [&[0][..], &key_id.to_be_bytes(), &SPEECH_SECRET].concat()
}

/// The payload of a frame that holds `speech`.
pub(crate) fn sealed_speech(key_id: u32, counter: u64, speech: &[u8]) -> Vec<u8> {
    [vec![0x18], seal(key_id, &SPEECH_SECRET, counter, speech)].concat()
}

fn seal(key_id: u32, secret: &[u8], counter: u64, plaintext: &[u8]) -> Vec<u8> {
    let key = EncryptionKey::derive_from(CipherSuite::AesCtr128HmacSha256_64, key_id, secret).unwrap();
    let frame = MediaFrameView::try_with_meta_data(&mut SingleUseCounter::new(counter), plaintext, &[]);
    frame.unwrap().encrypt(&key).unwrap().as_ref().to_vec()
}
