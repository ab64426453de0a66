use proto::audio::level_db;

use super::*;

/// Each holds [`sweep`], made with `sox -n -r 44100 -c 2 -b 16 sweep.flac synth 0.25 sine 300:1500 vol 0.5`
/// and converted by sox, lame and opusenc.
const ENCODED: [(&str, &[u8]); 4] = [
    ("flac", include_bytes!("samples/sweep.flac")),
    ("mp3", include_bytes!("samples/sweep.mp3")),
    ("ogg", include_bytes!("samples/sweep.ogg")),
    ("opus", include_bytes!("samples/sweep.opus")),
];

/// A quarter of a second that rises from 300 to 1500 Hz, so that any shift in time shows.
fn sweep(rate: u32) -> impl Iterator<Item = f32> {
    (0..rate / 4).map(move |n| {
        let time = f64::from(n) / f64::from(rate);
        0.5 * (std::f64::consts::TAU * (300.0 * time + 2400.0 * time * time)).sin() as f32
    })
}

fn wav(sample_rate: u32, bits_per_sample: u16, channels: u16) -> Vec<u8> {
    let float = bits_per_sample == 32;
    let sample_format = if float { hound::SampleFormat::Float } else { hound::SampleFormat::Int };
    let mut bytes = Cursor::new(Vec::new());
    let format = hound::WavSpec { channels, sample_rate, bits_per_sample, sample_format };
    let mut writer = hound::WavWriter::new(&mut bytes, format).unwrap();
    for sample in sweep(sample_rate).flat_map(|sample| vec![sample; channels.into()]) {
        let whole = (sample * 2f32.powi(i32::from(bits_per_sample) - 1)).round() as i32;
        if float { writer.write_sample(sample) } else { writer.write_sample(whole) }.unwrap();
    }
    writer.finalize().unwrap();
    bytes.into_inner()
}

fn assert_is_the_sweep(samples: &[f32], what: &str) {
    assert_eq!(samples.len(), 12_000, "{what}");
    let error: Vec<f32> = samples.iter().zip(sweep(SAMPLE_RATE)).map(|(got, ideal)| got - ideal).collect();
    // One sample early or late would make it -27 dB.
    assert!(level_db(&error) < -32.0, "{what}: {} dB", level_db(&error));
}

#[test]
fn wav_of_any_rate_depth_and_channel_count_gives_the_same_sound() {
    for (rate, bits, channels) in
        [(8_000, 8, 1), (16_000, 16, 1), (44_100, 24, 2), (48_000, 32, 2), (96_000, 16, 6)]
    {
        assert_is_the_sweep(&decode_audio(&wav(rate, bits, channels)).unwrap(), &format!("{rate} Hz"));
    }
}

#[test]
fn compressed_files_lose_their_encoders_delay_and_padding() {
    for (kind, bytes) in ENCODED {
        assert_is_the_sweep(&decode_audio(bytes).unwrap(), kind);
    }
}

#[test]
fn ogg_streams_joined_end_to_end_all_play() {
    let samples = decode_audio(&[ENCODED[2].1, ENCODED[3].1].concat()).unwrap();
    assert_is_the_sweep(&samples[..12_000], "the first");
    assert_is_the_sweep(&samples[12_000..], "the second");
}

#[test]
fn a_damaged_mp3_frame_costs_only_itself() {
    let mut bytes = ENCODED[1].1.to_vec();
    let header = 1_000 + bytes[1_000..].windows(2).position(|pair| pair == [0xff, 0xfb]).unwrap();
    bytes[header + 4..header + 36].fill(0xfe);
    assert!((10_000..12_000).contains(&decode_audio(&bytes).unwrap().len()));
}

#[test]
fn a_recording_that_was_cut_off_plays_in_blocks_as_far_as_it_goes() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let bytes = wav(48_000, 16, 1);
    std::fs::write(&file, &bytes[..bytes.len() - 2 * 2_000]).unwrap();
    let mut audio = AudioFile::open(file.path()).unwrap();
    let streamed: Vec<f32> = std::iter::from_fn(|| audio.next_block().unwrap()).flatten().collect();
    assert_eq!(streamed[..10_000], decode_audio(&bytes).unwrap()[..10_000]);
    assert_eq!(streamed[10_000..], [0.0; 80]);
}

#[test]
fn a_refusal_names_the_file_and_the_way_out() {
    let missing = read_audio(Path::new("nowhere.wav")).unwrap_err().to_string();
    assert!(missing.starts_with("nowhere.wav: ") && missing.contains("check the path"), "{missing}");
    assert!(
        decode_audio(b"minutes of the meeting").unwrap_err().to_string().contains("convert it to PCM WAV")
    );
    assert!(decode_audio(&wav(100, 16, 1)).unwrap_err().to_string().contains("100 Hz"));
}

#[test]
fn damaged_files_are_refused_or_give_finite_sound() {
    let mut random = fastrand::Rng::with_seed(1);
    let (whole, float) = (wav(8_000, 16, 2), wav(8_000, 32, 1));
    for original in ENCODED.map(|(_, bytes)| bytes).into_iter().chain([&whole[..], &float[..]]) {
        for _ in 0..300 {
            let mut bytes = original.to_vec();
            for _ in 0..random.usize(1..5) {
                let reach = if random.bool() { 64 } else { bytes.len() };
                bytes[random.usize(..reach)] = [0, 255, random.u8(..)][random.usize(..3)];
            }
            bytes.truncate(random.usize(..2 * bytes.len()));
            assert!(decode_audio(&bytes).unwrap_or_default().iter().all(|sample| sample.is_finite()));
        }
    }
}

#[test]
fn encoded_audio_keeps_its_length_its_place_and_its_silence() {
    let pcm: Vec<i16> =
        [0.0; 24_100].into_iter().chain(sweep(SAMPLE_RATE)).map(proto::audio::to_pcm).collect();
    let samples = decode_audio(&encode_audio(&pcm, proto::Bitrate::kbps(24))).unwrap();
    assert_eq!(samples.len(), pcm.len());
    assert!(level_db(&samples[..23_000]) < -70.0 && level_db(&samples[24_100..24_600]) > -15.0);
}
