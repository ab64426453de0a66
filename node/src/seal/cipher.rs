//! SFrame (RFC 9605) in the one suite that is used, AES_128_CTR_HMAC_SHA256_64, with no metadata.

use sframe::CipherSuite;
use sframe::frame::{EncryptedFrameView, MediaFrameView, SingleUseCounter};
use sframe::key::{DecryptionKey, EncryptionKey};

const SUITE: CipherSuite = CipherSuite::AesCtr128HmacSha256_64;

/// A key to seal with. It counts its own uses, so no nonce repeats.
pub(super) struct SealKey {
    key: EncryptionKey,
    counter: u64,
}

impl SealKey {
    /// No two may ever be made of the same id and secret, unless the later counts from where the earlier stopped.
    pub(super) fn new(id: u32, secret: &[u8], counter: u64) -> Self {
        Self { key: EncryptionKey::derive_from(SUITE, id, secret).expect("HKDF takes any secret"), counter }
    }

    pub(super) fn counter(&self) -> u64 {
        self.counter
    }

    pub(super) fn seal(&mut self, plaintext: &[u8]) -> Vec<u8> {
        self.seal_with(plaintext, &[])
    }

    fn seal_with(&mut self, plaintext: &[u8], metadata: &[u8]) -> Vec<u8> {
        let mut counter = SingleUseCounter::new(self.counter);
        self.counter = self.counter.checked_add(1).expect("no call has 2^64 frames");
        let frame = MediaFrameView::try_with_meta_data(&mut counter, plaintext, metadata);
        let sealed = frame.and_then(|frame| frame.encrypt(&self.key)).expect("any bytes can be sealed");
        sealed.as_ref()[metadata.len()..].to_vec()
    }
}

/// A key to open with.
pub(super) struct OpenKey(DecryptionKey);

impl OpenKey {
    pub(super) fn new(id: u32, secret: &[u8]) -> Self {
        Self(DecryptionKey::derive_from(SUITE, id, secret).expect("HKDF takes any secret"))
    }

    pub(super) fn open(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        self.open_with(sealed, &[])
    }

    fn open_with(&self, sealed: &[u8], metadata: &[u8]) -> Option<Vec<u8>> {
        let frame = EncryptedFrameView::try_with_meta_data(sealed, metadata).ok()?;
        Some(frame.decrypt(&self.0).ok()?.payload().to_vec())
    }
}

/// The key id and the counter that a ciphertext states.
pub(super) fn header(sealed: &[u8]) -> Option<(u32, u64)> {
    let header = *EncryptedFrameView::try_new(sealed).ok()?.header();
    Some((header.key_id().try_into().ok()?, header.counter()))
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXLOWER;
    use serde_json::Value;

    use super::*;

    /// From RFC 9605, appendix C. The page's code is tested with the same file.
    const VECTORS: &str = include_str!("rfc9605.json");

    #[test]
    fn the_test_vectors_of_the_rfc_pass() {
        let vectors: Value = serde_json::from_str(VECTORS).unwrap();
        let bytes =
            |name: &str| HEXLOWER.decode(vectors["sframe"][name].as_str().unwrap().as_bytes()).unwrap();
        let [id, counter] = ["kid", "ctr"].map(|name| vectors["sframe"][name].as_u64().unwrap());
        let (mut seal, open) = (
            SealKey::new(id as u32, &bytes("base_key"), counter),
            OpenKey::new(id as u32, &bytes("base_key")),
        );
        assert_eq!(seal.seal_with(&bytes("pt"), &bytes("metadata")), bytes("ct"));
        assert_eq!(open.open_with(&bytes("ct"), &bytes("metadata")), Some(bytes("pt")));
        for bit in 0..8 * bytes("ct").len() {
            let mut forged = bytes("ct");
            forged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(open.open_with(&forged, &bytes("metadata")), None);
        }
        (0..bytes("ct").len()).for_each(|length| assert_eq!(open.open(&bytes("ct")[..length]), None));

        for row in vectors["headers"].as_array().unwrap() {
            let (id, counter) = (row[0].as_u64().unwrap() as u32, row[1].as_u64().unwrap());
            let sealed = SealKey::new(id, b"", counter).seal(b"");
            assert_eq!(
                (HEXLOWER.encode(&sealed[..sealed.len() - 8]).into(), header(&sealed)),
                (row[2].clone(), Some((id, counter)))
            );
        }
    }
}
