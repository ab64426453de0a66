//! A demo with a visitor: the sites take turns for as long as a real person is there, and repeat what that person says.

use std::net::{Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use node::runtime::Call;
use proto::Span;
use proto::audio::{BLOCK, BLOCK_SAMPLES, Block, SILENCE, duration_of, level_db};
use proto::invite::Invite;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::real_time::{Clock, RealTimeNetwork};
use super::socket::Connection;
use super::{Error, sound_card};
use crate::Setup;
use crate::files::{Scenario, Target, Voice};

/// A block over this level is speech.
const SPEECH_DB: f32 = -50.0;
/// How long a site's last words may still be on their way to the next site.
const IN_FLIGHT: Span = Span::ms(900);
/// The silence after which a site repeats the visitor, and after which it says a line of its own.
const REPEAT_AFTER: Span = Span::ms(800);
const SPEAK_AFTER: Span = Span::ms(2500);
/// The least and the most speech that is repeated.
const SHORTEST: Span = Span::ms(300);
const LONGEST: Span = Span::secs(15);

/// What a site has begun to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remark {
    /// A line of its own.
    Line(usize),
    /// What it heard of the visitor.
    Repeat(usize),
}

/// The sites' talk. Only the site whose turn it is listens or speaks.
struct Talk {
    /// Each site that speaks, in turn, and its voice.
    speakers: Vec<(usize, Voice)>,
    turn: usize,
    has_visitor: bool,
    /// What is left to say, last sample first.
    saying: Vec<f32>,
    heard: Vec<f32>,
    /// Since the last turn ended, and since the last speech was heard.
    waited: Span,
    quiet: Span,
}

impl Talk {
    fn new(speakers: Vec<(usize, Voice)>) -> Self {
        let (saying, heard, waited, quiet) = Default::default();
        Self { speakers, turn: 0, has_visitor: false, saying, heard, waited, quiet }
    }

    /// Takes the block that a site's loudspeaker plays, and gives its microphone's.
    fn step(&mut self, site: usize, played: &Block, mut announce: impl FnMut(Remark)) -> Block {
        let (speaker, voice) = &self.speakers[self.turn % self.speakers.len()];
        if site != *speaker {
            return SILENCE;
        }
        if !self.saying.is_empty() {
            let block = SILENCE.map(|_| self.saying.pop().unwrap_or_default());
            (self.turn, self.waited) = (self.turn + usize::from(self.saying.is_empty()), Span::ZERO);
            return block;
        }
        self.waited += BLOCK;
        let is_speech = self.waited > IN_FLIGHT && level_db(played) > SPEECH_DB;
        self.quiet = if is_speech || !self.has_visitor { Span::ZERO } else { self.quiet + BLOCK };
        if (is_speech || !self.heard.is_empty()) && duration_of(self.heard.len()) < LONGEST {
            self.heard.extend(played);
        }
        if self.quiet >= REPEAT_AFTER && duration_of(self.heard.len()) >= SHORTEST + self.quiet {
            self.saying = std::mem::take(&mut self.heard);
            announce(Remark::Repeat(site));
        } else if self.quiet >= SPEAK_AFTER {
            self.saying = voice.utterances[self.turn / self.speakers.len() % voice.utterances.len()].to_vec();
            announce(Remark::Line(site));
        } else {
            return SILENCE;
        }
        self.saying.extend([0.0; BLOCK_SAMPLES]);
        self.saying.reverse();
        (self.heard, self.quiet) = Default::default();
        SILENCE
    }
}

/// Seats a scenario's sites in a room on this machine, until `stop` is ready. Whoever else joins is beside the first
/// site. The invite's coordinator must be on loopback, at `port`.
pub async fn host_visit(
    scenario: &Scenario,
    invite: Invite,
    port: u16,
    stop: impl Future<Output = ()>,
    mut announce: impl FnMut(Remark),
) -> Result<(), Error> {
    let scenario = Scenario { kills: Vec::new(), ..scenario.clone() };
    let wires = Arc::new(Mutex::new(RealTimeNetwork::new(&scenario, Clock::starting_at(Span::ZERO))));
    wires.lock().unwrap_or_else(PoisonError::into_inner).ports.insert(port, Target::Coordinator);
    let speakers = (0..scenario.sites.len()).filter(|site| !scenario.relays.contains(site));
    let talk = Arc::new(Mutex::new(Talk::new(speakers.map(|site| (site, Voice::built_in(site))).collect())));
    let (mut calls, mut snapshot, (remark, mut remarks)) = (JoinSet::new(), None, mpsc::unbounded_channel());
    for (site, name) in scenario.sites.iter().cloned().enumerate() {
        let network = wires.clone();
        let carry = move |from, to, bytes| {
            network.lock().unwrap_or_else(PoisonError::into_inner).carry(from, to, bytes)
        };
        let (address, has_udp) =
            (SocketAddr::from((Ipv4Addr::LOCALHOST, 0)), !scenario.without_udp.contains(&site));
        let connection =
            Connection::open(address, has_udp, invite.clone(), port, carry).await.map_err(Error::Socket)?;
        wires
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .ports
            .insert(connection.port, Target::Site(site));

        let mut config = connection.call(Setup::default().node_settings(&scenario, site));
        let (talk, remark) = (talk.clone(), remark.clone());
        sound_card::plug_in(&mut config, move |_, played| {
            talk.lock()
                .unwrap_or_else(PoisonError::into_inner)
                .step(site, played, |said| _ = remark.send(said))
        });
        let call = Call::with_config(config).map_err(|cause| Error::Node(name.clone(), cause))?;
        snapshot.get_or_insert_with(|| call.snapshots());
        calls.spawn(async move { call.run().await.map_err(|cause| Error::Node(name, cause)) });
    }
    let (mut stop, mut ticks) = (pin!(stop), tokio::time::interval(Duration::from_millis(100)));
    loop {
        tokio::select! {
            () = &mut stop => return Ok(()),
            Some(Ok(Err(failure))) = calls.join_next() => return Err(failure),
            Some(remark) = remarks.recv() => announce(remark),
            _ = ticks.tick() => {
                let others = snapshot.as_ref().map_or(0, |snapshot| snapshot.borrow().peers.len());
                talk.lock().unwrap_or_else(PoisonError::into_inner).has_visitor = others >= scenario.sites.len();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sites_wait_for_a_visitor_take_turns_and_repeat_what_they_hear() {
        let (mut talk, mut remarks) =
            (Talk::new([0, 1].map(|site| (site, Voice::built_in(site))).into()), Vec::new());
        let mut run = |talk: &mut Talk, blocks: usize, level| {
            let mut said = 0;
            for site in (0..2 * blocks).map(|step| step % 2) {
                said += usize::from(
                    talk.step(site, &[level; BLOCK_SAMPLES], |remark| remarks.push(remark))[0] == 0.25,
                );
            }
            said
        };
        run(&mut talk, 500, 0.0);
        talk.has_visitor = true;
        assert_eq!(run(&mut talk, 100, 0.25) + run(&mut talk, 600, 0.0), 100);
        assert_eq!(remarks, [Remark::Repeat(0), Remark::Line(1)]);
    }
}
