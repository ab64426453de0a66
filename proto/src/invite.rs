//! The one line that lets somebody into a room.
//!
//! It is `turnwise:` and then the base32 of a format version, the fields and a checksum. Every version keeps
//! the first and the last of these, so that an old program can tell a new invite from a damaged one.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_NOPAD;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use crate::control::Token;
use crate::{Name, PublicKey, decode, encode};

const SCHEME: &str = "turnwise:";
const VERSION: u8 = 1;
/// Catches accidents only. Against forgery the token is signed.
const CHECKSUM_BYTES: usize = 4;

/// More than the longest invite has.
const MAX_DIGITS: usize = 4096;
/// The most coordinators that an invite lists.
pub const COORDINATORS: usize = 8;

/// Where a room is, how to know its coordinator, and the right to enter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Invite {
    /// Each coordinator that may hold the room, as `HOST:PORT`.
    pub coordinators: Vec<String>,
    /// The key that they all prove.
    pub key: PublicKey,
    /// The room, for display. The token decides.
    pub room: Name,
    /// What a node shows to the coordinator.
    pub token: Token,
}

/// Text that is not a usable [`Invite`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InviteError {
    /// It does not have the prefix.
    #[error("this is not an invite; copy the whole line that starts with \"{SCHEME}\"")]
    NotOne,
    /// The checksum or the fields are wrong.
    #[error("the invite is cut short or mangled; copy the whole of it again")]
    Damaged,
    /// It is whole, but of a later format.
    #[error("the invite is from a newer turnwise (format {0}); upgrade this one")]
    Newer(u8),
}

/// Whether the text has the form `HOST:PORT`, and nothing in it that could steer a terminal.
pub fn is_address(text: &str) -> bool {
    /// The longest name in the DNS.
    const HOST_BYTES: usize = 253;
    text.rsplit_once(':').is_some_and(|(host, port)| {
        let name = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        let host_is_good = (name && (1..=HOST_BYTES).contains(&host.len()))
            || text.parse::<std::net::SocketAddrV6>().is_ok();
        host_is_good && port.parse::<std::num::NonZeroU16>().is_ok()
    })
}

fn seal(mut bytes: Vec<u8>) -> String {
    bytes.extend(&digest(&SHA256, &bytes).as_ref()[..CHECKSUM_BYTES]);
    format!("{SCHEME}{}", BASE32_NOPAD.encode(&bytes).to_ascii_lowercase())
}

/// The content of the invite that the text starts with. Only its checksum shows where it ends.
fn unseal(text: &str) -> Option<Vec<u8>> {
    let digits = text.bytes().take(MAX_DIGITS).take_while(|digit| matches!(digit, b'a'..=b'z' | b'2'..=b'7'));
    let digits = Vec::from_iter(digits).to_ascii_uppercase();
    (1..=digits.len()).find_map(|length| {
        let mut bytes = BASE32_NOPAD.decode(&digits[..length]).ok()?;
        let checksum = bytes.split_off(bytes.len().checked_sub(CHECKSUM_BYTES)?);
        digest(&SHA256, &bytes).as_ref().starts_with(&checksum).then_some(bytes)
    })
}

impl fmt::Display for Invite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&seal(encode(&(VERSION, self))))
    }
}

impl FromStr for Invite {
    type Err = InviteError;

    fn from_str(text: &str) -> Result<Self, InviteError> {
        // Whatever a chat or a mail program adds is neither a letter nor a digit.
        let mut text = text.to_ascii_lowercase();
        text.retain(|c| c.is_ascii_alphanumeric() || c == ':');
        let (_, rest) = text.split_once(SCHEME).ok_or(InviteError::NotOne)?;
        // Of several invites, as in a thread of mail, the last counts.
        let bytes = rest.rsplit(SCHEME).find_map(unseal);

        let invite: Self = match bytes.as_deref() {
            Some([VERSION, fields @ ..]) => decode(fields).map_err(|_| InviteError::Damaged)?,
            Some(&[version, ..]) if version > VERSION => return Err(InviteError::Newer(version)),
            _ => return Err(InviteError::Damaged),
        };
        let usable = (1..=COORDINATORS).contains(&invite.coordinators.len())
            && invite.coordinators.iter().all(|address| is_address(address));
        usable.then_some(invite).ok_or(InviteError::Damaged)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const GOLDEN: &str = "turnwise:aebbazlymfwxa3dffzxxezz2g42damaklm5dumk5hi3timbqa4dqobyha4dqobyha4dqoby\
        ha4dqobyha4dqobyha4dqobyha4dquu6dunxsaudbovwg6aybaibxop2jmu";

    fn invite() -> Invite {
        Invite {
            coordinators: vec!["example.org:7400".into(), "[::1]:7400".into()],
            key: PublicKey([7; 32]),
            room: "São Paulo".parse().unwrap(),
            token: Token(vec![1, 2, 3]),
        }
    }

    #[test]
    fn the_format_is_pinned() {
        assert_eq!(invite().to_string(), GOLDEN);
        assert_eq!(GOLDEN.parse(), Ok(invite()));
    }

    #[test]
    fn an_invite_survives_a_chat() {
        let (head, tail) = GOLDEN.split_at(40);
        for pasted in [
            format!("\u{201c}{GOLDEN}\u{201d}."),
            format!("Join us: <{GOLDEN}>\r\n"),
            format!("> `{head}\n> {tail}`"),
            format!("{head}\u{200b}-\u{a0} {tail}"),
            GOLDEN.to_uppercase(),
            format!("{GOLDEN} see you at 3"),
            format!("turnwise: join {head}\n{tail}\n\n-- \nSent with turnwise: 1 call at 10:30"),
        ] {
            assert_eq!(pasted.parse(), Ok(invite()), "{pasted}");
        }
    }

    #[test]
    fn every_cut_and_every_typo_is_noticed() {
        for at in SCHEME.len()..GOLDEN.len() {
            let (head, tail) = GOLDEN.split_at(at);
            let typo = if tail.starts_with('x') { 'y' } else { 'x' };
            assert_eq!(head.parse::<Invite>(), Err(InviteError::Damaged));
            assert_eq!(format!("{head}{typo}{}", &tail[1..]).parse::<Invite>(), Err(InviteError::Damaged));
        }
        assert_eq!("example.org:7400".parse::<Invite>(), Err(InviteError::NotOne));
    }

    #[test]
    fn a_later_format_asks_for_an_upgrade() {
        assert_eq!(seal(vec![2, 9, 9]).parse::<Invite>(), Err(InviteError::Newer(2)));
    }

    #[test]
    fn an_invite_names_only_plain_addresses() {
        for address in ["example.org", "example.org:0", ":7400", "::1:7400", "\x1b[2J:7400"] {
            let text = Invite { coordinators: vec![address.into()], ..invite() }.to_string();
            assert_eq!(text.parse::<Invite>(), Err(InviteError::Damaged), "{address:?}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn noise_is_refused_even_with_a_good_checksum(text: String, fields: Vec<u8>) {
            let sealed = seal([vec![VERSION], fields].concat());
            prop_assert_eq!(sealed.parse::<Invite>(), Err(InviteError::Damaged));
            prop_assert!([SCHEME, &text].concat().parse::<Invite>().is_err());
        }
    }
}
