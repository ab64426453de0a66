//! The program in `docs/library.md`: says `news.wav`, and shows the level of what the others say.

use node::runtime::{Call, CallConfig};
use node::{Event, Settings};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let invite = std::env::var("TURNWISE_INVITE")?.parse()?;
    let mut config = CallConfig::new(invite, Settings::new("announcer".parse()?));

    // Say a file once somebody can hear it, and then leave.
    let file = audio::AudioFile::open("news.wav".as_ref())?;
    config.microphone = Some(audio::file_microphone(file)?);
    config.leave_at_end = true;

    // Take the mix of the others, on a thread of its own.
    config.loudspeaker = Some(audio::callback_loudspeaker(|block| {
        println!("{:.0} dB", proto::audio::level_db(&block));
    })?);

    let mut call = Call::with_config(config)?;
    let mut events = call.events();
    tokio::spawn(async move {
        while let Some(event) = events.recv().await {
            if let Event::Joined(member) = event {
                println!("{} is here", member.profile.name);
            }
        }
    });
    call.run().await?;
    Ok(())
}
