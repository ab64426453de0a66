//! Writing Ogg Opus (RFC 7845), which every browser plays.

use ogg::{PacketWriteEndInfo as End, PacketWriter};
use proto::Bitrate;
use proto::audio::{FRAME_SAMPLES, SAMPLE_RATE, from_pcm};

use crate::opus::Encoder;

/// The size of the packet that says "silence". Once the encoder has rung out and given it, it can be used again.
const SILENT_PACKET_BYTES: usize = 3;
/// A player seeks by pages. This is a second.
const PAGE_FRAMES: usize = 50;
const STREAM: u32 = 1;

/// A compact file of 48 kHz mono sound, made for speed. The same sound gives the same bytes.
pub fn encode_audio(samples: &[i16], bitrate: Bitrate) -> Vec<u8> {
    let mut encoder = Encoder::transform_only();
    encoder.set_complexity(0);
    encoder.set_bitrate(bitrate.as_bps());
    let skip = encoder.lookahead();

    let mut file = PacketWriter::new(Vec::new());
    let mut write = |packet: Vec<u8>, end, position: usize| {
        file.write_packet(packet, STREAM, end, position as u64).expect("memory takes any packet")
    };
    // Version 1 and one channel; then no gain and no channel map. The tags have no vendor and no entries.
    let head = [&b"OpusHead\x01\x01"[..], &(skip as u16).to_le_bytes(), &SAMPLE_RATE.to_le_bytes(), &[0; 3]];
    write(head.concat(), End::EndPage, 0);
    write([*b"OpusTags", [0; 8]].concat(), End::EndPage, 0);

    let length = samples.len() + skip;
    let (mut chunks, mut packet, mut silent) = (samples.chunks(FRAME_SAMPLES), Vec::new(), 0);
    for number in 1..=length.div_ceil(FRAME_SAMPLES) {
        let chunk = chunks.next().unwrap_or_default();
        silent = if chunk.iter().all(|&sample| sample == 0) { silent + 1 } else { 0 };
        if silent <= 1 || packet.len() > SILENT_PACKET_BYTES {
            packet = encoder.encode(&std::array::from_fn(|at| chunk.get(at).copied().map_or(0.0, from_pcm)));
        }
        let end = match number * FRAME_SAMPLES >= length {
            true => End::EndStream,
            false if number % PAGE_FRAMES == 0 => End::EndPage,
            false => End::NormalPacket,
        };
        write(packet.clone(), end, length.min(number * FRAME_SAMPLES));
    }
    file.into_inner()
}
