//! Limits on the size and number of everything that crosses the wire.

/// The longest control message, in bytes. A full room's roster fits, even with the longest names.
pub const MESSAGE_BYTES: usize = 128 * 1024;
/// The longest [short form](crate::Name::short) of a name, in bytes.
pub const SHORT_NAME_BYTES: usize = 64;
/// The longest name of a person or a room, in characters.
pub const NAME_CHARACTERS: usize = 64;

/// The most nodes in a room, relays included.
pub const ROOM_SIZE: usize = 100;
/// The most links that a node keeps, besides as many on trial. Smaller rooms measure every pair.
pub const LINKS: usize = 12;
/// The most addresses that a node may claim as its own.
pub const ADDRESSES: usize = 4;
/// The most mutual silences in a site's history.
pub const SILENCES: usize = 8;
/// How many of the loudest speakers are forwarded and played. As many newcomers may join them for a word.
pub const SPEAKERS: usize = 3;
/// The longest link packet, in bytes. Tunnelled, it still fits QUIC's smallest datagram of 1200.
pub const PACKET_BYTES: usize = 1100;
/// The longest Opus frame that a node encodes, in bytes. Sealed, and with a letter on it, it is still a payload.
pub const OPUS_BYTES: usize = 264;
/// The longest sealed message from one participant to another, in bytes.
pub const LETTER_BYTES: usize = 1100;
/// The longest message of chat, in bytes of UTF-8.
pub const CHAT_BYTES: usize = 1000;
/// The longest payload of a frame, in bytes: 128 kbit/s.
pub const PAYLOAD_BYTES: usize = 320;
