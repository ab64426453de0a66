//! Joins a room, and saves each speaker's Opus frames undecoded until Ctrl-C.
//!
//! ```sh
//! cargo run --example recorder -- INVITE > frames.jsonl
//! ```
//!
//! For WAV files, set `CallConfig::record` instead.

use std::collections::BTreeMap;

use anyhow::Context;
use node::runtime::{Call, CallConfig};
use node::{Delivery, Event, Request, Settings};

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let invite = std::env::args().nth(1).context("give an invite")?.parse()?;
    let mut settings = Settings::new("recorder".parse()?);
    settings.delivery = Delivery::Frames;
    // Everybody in the room is told.
    settings.profile.recording = true;

    let mut call = Call::with_config(CallConfig::new(invite, settings))?;
    let (remote, mut events) = (call.remote(), call.events());
    tokio::spawn(async move { tokio::signal::ctrl_c().await.map(|()| remote.request(Request::Leave)) });
    let call = tokio::spawn(call.run());

    let mut names = BTreeMap::new();
    while let Some(event) = events.recv().await {
        match event {
            Event::Joined(member) => _ = names.insert(member.id, member.profile.name),
            Event::Frame { speaker, frame } => {
                let opus = data_encoding::BASE64.encode(&frame.payload);
                println!(
                    "{}",
                    serde_json::json!({ "speaker": names[&speaker], "ms": 20 * frame.index, "opus": opus })
                );
            }
            _ => {}
        }
    }
    call.await??;
    Ok(())
}
