//! Parsers that a fuzzer cannot reach from outside, since they lie behind a cipher or before a connection. Their files
//! are compiled in here. The first byte is a letter that chooses one.

#![no_main]
#![allow(dead_code, reason = "only the parsers in those files are used")]

#[path = "../../node/src/seal/note.rs"]
mod note;
#[path = "../../node/src/seal/payload.rs"]
mod payload;
#[path = "../../coordinator/src/runtime/redis_url.rs"]
mod redis_url;

use libfuzzer_sys::fuzz_target;
use note::Note;
use proto::NodeId;

fuzz_target!(|input: &[u8]| match input {
    [b'n', bytes @ ..] => {
        Note::decode(bytes).inspect(|note| assert_eq!(Note::decode(&note.encode()).as_ref(), Some(note)));
    }
    [b'p', bytes @ ..] => _ = payload::split(bytes, NodeId::new(1)),
    [b'r', bytes @ ..] =>
        _ = redis_url::RedisUrl::parse(&String::from_utf8_lossy(bytes)).map(|url| url.to_string()),
    // A browser's redundancy, which comes inside SRTP.
    [b'd', bytes @ ..] => _ = str0m::rtp::RedDecoder::decode(bytes),
    _ => {}
});
