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

/// Made from `sweep.flac` by ffmpeg, in mono. Those that were streamed went through a pipe, as a browser's do.
const RECORDED: [(&str, &[u8]); 5] = [
    ("AAC in MP4", include_bytes!("samples/sweep.m4a")),
    ("ALAC in MP4", include_bytes!("samples/alac.m4a")),
    ("Opus in fragmented MP4", include_bytes!("samples/streamed.mp4")),
    ("Opus in WebM of no stated length", include_bytes!("samples/streamed.webm")),
    ("AIFF-C of no stated length", include_bytes!("samples/streamed.aifc")),
];
/// The sweep as bare AAC, at 32 kHz in mono and at 48 kHz in stereo.
const ADTS: [&[u8]; 2] = [include_bytes!("samples/mono.aac"), include_bytes!("samples/stereo.aac")];
/// The sweep at 16 kHz in mono, and a second of silence, at a variable bit rate and with no header.
const HEADERLESS_MP3: &[u8] = include_bytes!("samples/headerless.mp3");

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
fn what_phones_and_browsers_record_starts_on_time_and_plays_to_its_end() {
    for (kind, bytes) in RECORDED {
        let samples = decode_audio(bytes).expect(kind);
        assert!((12_000..13_200).contains(&samples.len()), "{kind}: {}", samples.len());
        assert_is_the_sweep(&samples[..12_000], kind);
    }
}

#[test]
fn a_browsers_recording_that_was_cut_off_plays_as_far_as_it_goes() {
    for (kind, bytes) in &RECORDED[2..4] {
        let (whole, part) =
            (decode_audio(bytes).unwrap(), decode_audio(&bytes[..bytes.len() * 4 / 5]).expect(kind));
        assert!(part.len() > 4_000 && whole.starts_with(&part), "{kind}: {}", part.len());
    }
}

#[test]
fn the_core_of_he_aac_is_played() {
    let mut bytes = RECORDED[0].1.to_vec();
    // The configuration ends with the mark of an extension, its type, and a bit that says it is there.
    let at = bytes.windows(3).position(|end| end == [0x56, 0xe5, 0x00]).unwrap();
    bytes[at + 2] = 0x80;
    assert_is_the_sweep(&decode_audio(&bytes).unwrap()[..12_000], "HE-AAC");
}

#[test]
fn files_joined_end_to_end_all_play_whatever_tags_lie_between() {
    let (mp3, wav) = (ENCODED[1].1, &wav(16_000, 16, 1)[..]);
    // A picture may hold anything, even frames.
    let tag = [&b"ID3\x03\0\0\0\0\x10\0"[..], &mp3[..2048]].concat();
    let old_tag = [&b"TAG"[..], &[0xff; 125]].concat();
    for parts in [
        &[mp3, mp3][..],
        &[mp3, &old_tag, &tag, mp3],
        &[wav, wav],
        &[wav, b"LIST\x04\0\0\0INFO", wav],
        &[mp3, wav],
    ] {
        let samples = decode_audio(&parts.concat()).unwrap();
        assert_eq!(samples.len(), 24_000);
        samples.chunks(12_000).for_each(|part| assert_is_the_sweep(part, "joined"));
    }
}

#[test]
fn the_rate_the_channels_and_the_container_may_change_in_the_middle() {
    let [flac, mp3, m4a, alac, webm] =
        [ENCODED[0].1, ENCODED[1].1, RECORDED[0].1, RECORDED[1].1, RECORDED[3].1];
    for parts in [ADTS, [mp3, HEADERLESS_MP3], [flac, flac], [webm, webm], [m4a, alac], [webm, flac]] {
        let apart = parts.map(|part| decode_audio(part).unwrap());
        assert!(apart.iter().all(|part| part.len() >= 12_000));
        let (joined, apart) = (decode_audio(&parts.concat()).unwrap(), apart.concat());
        // Parts of one rate share the resampler, which smooths their seam.
        let difference = Vec::from_iter(joined.iter().zip(&apart).map(|(joined, apart)| joined - apart));
        assert!(
            joined.len().abs_diff(apart.len()) <= 1 && level_db(&difference) < -32.0,
            "{}",
            level_db(&difference)
        );
    }
}

#[test]
fn an_mp3_whose_first_frames_are_its_largest_plays_to_its_end() {
    assert!((60_000..66_000).contains(&decode_audio(HEADERLESS_MP3).unwrap().len()));
}

#[test]
fn a_wav_plays_whole_whatever_lengths_it_states_and_a_chunk_after_it_is_no_sound() {
    let whole = wav(48_000, 16, 1);
    for (outer, sound) in
        [(36, 0), (0, 0), (u32::MAX, u32::MAX), (1_036, 1_000), (24_036, 1_001), (8, 24_000)]
    {
        let mut bytes = whole.clone();
        bytes[4..8].copy_from_slice(&outer.to_le_bytes());
        bytes[40..44].copy_from_slice(&sound.to_le_bytes());
        assert_is_the_sweep(&decode_audio(&bytes).unwrap(), &format!("{outer} and {sound}"));
    }
    let lengths = [0, 24_000, 12_000].map(u64::to_le_bytes).concat();
    let rf64 = [
        &b"RF64\xff\xff\xff\xffWAVEds64\x1c\0\0\0"[..],
        &lengths,
        &[0; 4],
        &whole[12..40],
        &[0xff; 4],
        &whole[44..],
    ];
    for file in [whole.clone(), rf64.concat()] {
        assert_is_the_sweep(&decode_audio(&[&file[..], b"LIST\x04\0\0\0INFO"].concat()).unwrap(), "tagged");
    }
}

#[test]
fn speech_in_one_channel_of_six_keeps_its_level() {
    let mut bytes = wav(48_000, 16, 6);
    let start = bytes.len() - 12 * 12_000;
    for instant in bytes[start..].chunks_mut(12) {
        instant[..4].fill(0);
        instant[6..].fill(0);
    }
    assert_is_the_sweep(&decode_audio(&bytes).unwrap(), "the centre");
}

#[test]
fn two_channels_of_opposite_signs_do_not_cancel() {
    let mut bytes = wav(48_000, 16, 2);
    let start = bytes.len() - 4 * 12_000;
    for instant in bytes[start..].chunks_mut(4) {
        let left = i16::from_le_bytes([instant[0], instant[1]]);
        instant[2..].copy_from_slice(&(-left).to_le_bytes());
    }
    assert_is_the_sweep(&decode_audio(&bytes).unwrap(), "the left channel");
    // Made from `sweep.flac` by sox, with `remix 1 1i`, and opusenc.
    assert_is_the_sweep(&decode_audio(include_bytes!("samples/opposite.opus")).unwrap(), "Opus");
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
    assert!(decode_audio(&[b"caff", ENCODED[1].1].concat()).unwrap_err().to_string().contains("CAF files"));
}

#[test]
fn damaged_files_are_refused_or_give_finite_sound() {
    let mut random = fastrand::Rng::with_seed(1);
    let (whole, float) = (wav(8_000, 16, 2), wav(8_000, 32, 1));
    let encoded = ENCODED.into_iter().chain(RECORDED).map(|(_, bytes)| bytes);
    for original in encoded.chain([&whole[..], &float[..], ADTS[0]]) {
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
