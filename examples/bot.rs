//! Joins a room and plays a file, and plays it again in answer whenever somebody has finished speaking.
//!
//! ```sh
//! cargo run --example bot -- INVITE lab/speech/alto/00.opus
//! ```

use std::sync::mpsc;

use anyhow::Context;
use node::Settings;
use node::runtime::{Call, CallConfig};
use proto::audio::{Block, SILENCE, level_db};

/// A block over this level is speech.
const SPEECH_DB: f32 = -45.0;
/// A turn is over after so many blocks of silence: 0.7 s.
const END_OF_TURN: u32 = 70;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let argument = |number| std::env::args().nth(number).context("give an invite and an audio file");
    let line: Vec<Block> = audio::read_audio(argument(2)?.as_ref())?.as_chunks().0.into();
    let mut config = CallConfig::new(argument(1)?.parse()?, Settings::new("bot".parse()?));

    let (mouth, to_say) = mpsc::channel();
    let say = move || line.iter().for_each(|&block| _ = mouth.send(block));
    say();
    config.microphone = Some(audio::callback_microphone(move || Some(to_say.try_recv().unwrap_or(SILENCE)))?);

    let mut silent_for = END_OF_TURN;
    config.loudspeaker = Some(audio::callback_loudspeaker(move |block| {
        silent_for = if level_db(&block) > SPEECH_DB { 0 } else { silent_for.saturating_add(1) };
        if silent_for == END_OF_TURN - 1 {
            say();
        }
    })?);

    Call::with_config(config)?.run().await?;
    Ok(())
}
