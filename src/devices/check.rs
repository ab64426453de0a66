//! `turnwise devices --test`: a level meter, a playback and a verdict.

use std::io::{self, Write};

use anyhow::ensure;
use audio::{Direction, list_devices, open_loudspeaker, open_microphone};
use indicatif::{ProgressBar, ProgressStyle};
use node::runtime::check_sound;
use node::{Advice, SoundCheck, SoundReport};

use super::Args;
use crate::capitalized;

/// The meter runs from so many dB under full scale.
const METER_RANGE_DB: f32 = 60.0;
/// How fast it falls, each block: slowly enough for the eye.
const METER_FALL_DB: f32 = 0.5;

pub(super) fn run(Args { input, output, devices, .. }: &Args) -> anyhow::Result<()> {
    // A call would wait for a default device to appear.
    for (direction, name) in [(Direction::Input, input), (Direction::Output, output)] {
        let usable = name.is_some() || list_devices(direction)?.iter().any(|device| device.is_default);
        ensure!(usable, "there is no default {direction}; `turnwise devices` lists any others");
    }
    let loudspeaker = open_loudspeaker(devices.loudspeaker(output.as_deref()))?;
    let microphone = open_microphone(devices.microphone(input.as_deref()))?;
    tell!("Say a sentence or two, as you would in a call. Then listen.");

    let meter = ProgressBar::new(METER_RANGE_DB as u64);
    meter.set_style(ProgressStyle::with_template("{bar:30.green} {msg}")?.progress_chars("■·"));
    let mut level_db = -METER_RANGE_DB;
    let show = |check: &SoundCheck| {
        level_db = (level_db - METER_FALL_DB).max(check.level_db()).max(-METER_RANGE_DB);
        meter.set_position((level_db + METER_RANGE_DB) as u64);
        meter.set_message(match check.time_left() {
            Some(left) => format!("{level_db:3.0} dB  recording, {:.0} s to go", left.as_secs().ceil()),
            None => format!("{level_db:3.0} dB  playing it back as the others would hear it"),
        });
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    let check = SoundCheck::new(devices.input(true, true));
    let report = runtime.block_on(check_sound(check, microphone, loudspeaker, show));
    meter.finish_and_clear();
    Ok(writeln!(io::stdout(), "{}", verdict(&report?))?)
}

fn verdict(report: &SoundReport) -> String {
    let mut lines = Vec::new();
    if let Some(speech_db) = report.speech_db {
        lines.push(format!("Voice: {speech_db:.0} dB. From -30 to -15 is right."));
        lines.extend(
            report
                .noise_db
                .map(|noise_db| format!("Noise: {:.0} dB under your voice.", speech_db - noise_db)),
        );
        lines.push(match report.echo {
            Some(delay) => format!("Echo:  your microphone hears your loudspeaker, {delay} late."),
            None => "Echo:  none.".into(),
        });
    }
    lines.extend(report.advice.iter().map(|advice| format!("▲ {}.", capitalized(advice))));
    lines.extend(match report {
        SoundReport { sent: false, advice, .. } if !advice.contains(&Advice::Silent) => {
            Some("▲ No speech was heard. If you spoke, move closer, or choose another microphone with --input.")
        }
        SoundReport { advice, .. } if !advice.is_empty() => None,
        SoundReport { echo: Some(_), .. } => Some("✓ You sound fine. The echo is cancelled; headphones are better still."),
        _ => Some("✓ You sound fine."),
    }.map(String::from));
    lines.join("\n")
}
