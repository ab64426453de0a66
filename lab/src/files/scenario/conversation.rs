//! A scenario's `[conversation]`: who speaks when.

use proto::Span;
use proto::audio::duration_of;

use super::source::{ConversationKeys, Keys, List, Name, Source};
use super::{MAX_HOURS, MAX_SECONDS, PACED_GAP, Script, Voice};
use crate::files::Meeting;
use crate::files::error::{Cause, FileError};

/// The time that a person takes to answer, as the lab assumes it unless told.
const DEFAULT_RESPONSE_MS: f64 = 750.0;
/// More than buffers and faults add to a turn's way, in a call that anybody would stay in.
const SLOW_TURN: Span = Span::secs(2);
const MAX_TURNS: usize = 100_000;
const TOO_LONG: Cause = Cause::TooMany { limit: MAX_HOURS, what: "hours of conversation" };

pub(super) fn script(
    source: &Source,
    keys: &Keys,
    sites: &[String],
    voices: &[Voice],
) -> Result<Script, FileError> {
    let talk = keys.conversation.get_ref();
    source.needs(("minutes", &talk.minutes), ("meeting", &talk.meeting))?;
    source.needs(("repeat", &talk.repeat), ("order", &talk.order))?;
    let script = match (&talk.order, &talk.meeting) {
        (Some(order), None) => turns(source, talk, order, sites, voices)?,
        (None, Some(file)) => Script::Meeting(meeting(source, talk, file, sites.len())?),
        (Some(_), Some(file)) => return Err(source.error(file, Cause::Both("order", "meeting"))),
        (None, None) => return Err(source.error(&keys.conversation, Cause::Neither("order", "meeting"))),
    };
    for relay in &keys.relays {
        let site = source.site(sites, relay)?;
        let speaks = match &script {
            Script::Turns { order, .. } => order.contains(&site),
            Script::Meeting(meeting) => site < meeting.speakers.len(),
        };
        if speaks {
            return Err(source.error(relay, Cause::RelaySpeaks(sites[site].as_str().into())));
        }
    }
    Ok(script)
}

fn turns(
    source: &Source,
    talk: &ConversationKeys,
    names: &List<Name>,
    sites: &[String],
    voices: &[Voice],
) -> Result<Script, FileError> {
    let round = source.sites(sites, names.get_ref())?;
    let repeat = source.optional("repeat", &talk.repeat, 1.0..=MAX_TURNS as f64)?.unwrap_or(1.0) as usize;
    let response_ms = source.optional("response_ms", &talk.response_ms, 0.0..=60_000.0)?;
    let response = Span::from_ms(response_ms.unwrap_or(DEFAULT_RESPONSE_MS));
    let order = match round.len().saturating_mul(repeat) {
        0 => return Err(source.error(names, Cause::EmptyOrder)),
        1..=MAX_TURNS => round.repeat(repeat),
        _ => return Err(source.error(names, Cause::TooMany { limit: MAX_TURNS, what: "turns" })),
    };
    let script = Script::Turns { order, response, paced: talk.paced };
    if length(&script, voices, Span::ZERO).as_secs() > MAX_SECONDS {
        return Err(source.error(names, TOO_LONG));
    }
    Ok(script)
}

/// A time by which the conversation is sure to be over, on links with these delays.
pub(super) fn latest_end(script: &Script, voices: &[Voice], delays: &[Vec<Span>]) -> Span {
    length(script, voices, delays.iter().flatten().copied().max().unwrap_or_default() + SLOW_TURN)
}

/// How long a conversation lasts, if each turn takes so long to be heard.
fn length(script: &Script, voices: &[Voice], delay: Span) -> Span {
    match script {
        Script::Turns { order, response, paced } => {
            let gaps = (if *paced { PACED_GAP } else { *response + delay }) * order.len() as i64;
            let speech = voices.iter().enumerate().flat_map(|(site, voice)| {
                let turns = order.iter().filter(|&&speaker| speaker == site).count();
                voice.utterances.iter().cycle().take(turns).map(|utterance| duration_of(utterance.len()))
            });
            gaps + speech.sum::<Span>() + delay
        }
        Script::Meeting(meeting) => {
            meeting.turns.iter().map(|turn| turn.start + turn.length + delay).max().unwrap_or_default()
        }
    }
}

fn meeting(
    source: &Source,
    talk: &ConversationKeys,
    file: &Name,
    sites: usize,
) -> Result<Meeting, FileError> {
    let minutes = source.optional("minutes", &talk.minutes, 0.01..=MAX_SECONDS / 60.0)?;
    let whole = source.file(file, |path| Ok((Meeting::read(path)?, Vec::new())))?;
    if let Some(left_out) = whole.speakers.get(sites) {
        let (speakers, left_out) = (whole.speakers.len(), left_out.as_str().into());
        return Err(source.error(file, Cause::TooManySpeakers { speakers, sites, left_out }));
    }
    let meeting = whole.opening(Span::from_secs(60.0 * minutes.unwrap_or(f64::INFINITY)));
    if meeting.turns.iter().any(|turn| (turn.start + turn.length).as_secs() > MAX_SECONDS) {
        return Err(source.error(file, TOO_LONG));
    }
    Ok(meeting)
}
