//! The loop that feeds a [`Node`] and does what it says.

use std::future::pending;
use std::pin::pin;
use std::time::{Duration, Instant};

use proto::control::ToNode;
use proto::invite::Invite;
use proto::net::{Endpoint, tunnel};
use proto::{Span, Time};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{MissedTickBehavior, interval, sleep_until, timeout};

use super::audience::Audience;
use super::net::{Links, News, Session, Task, stay_in_room};
use super::sound::Captured;
use super::{Error, Microphone, Sound, stream};
use crate::{Action, Command, Latency, Node, Path, Settings, Status};

/// Often enough for a level meter.
const STATUS_PERIOD: Duration = Duration::from_millis(100);
/// Seldom enough that a link that flaps does not fill the log.
const REVIEW_PERIOD: Span = Span::secs(1);
/// A few packets from every link. It is also the most that a flood can put ahead of another's packet.
const QUEUED_NEWS: usize = 64;
/// How long each step of a goodbye may take: a round trip of the longest path.
const GOODBYE: Duration = Duration::from_millis(500);

pub(super) struct Driver {
    node: Node,
    /// The moment that the node knows as [`Time::ORIGIN`].
    pub(super) origin: Instant,
    /// The latest time that the node has been told.
    latest: Time,
    next_review: Time,
    endpoint: Endpoint,
    links: Links,
    session: Option<Session>,
    /// Whether the node has ever been let in. Until then there is no call to record.
    admitted: bool,
    control: (JoinHandle<()>, Task),
    news: mpsc::Receiver<News>,
    commands: mpsc::UnboundedReceiver<Command>,
    sound: Sound,
    latency: Latency,
    pub(super) audience: Audience,
    pub(super) leave_at_end: bool,
}

impl Driver {
    pub(super) fn new(
        invite: Invite,
        settings: Settings,
        endpoint: Endpoint,
        mut sound: Sound,
        commands: mpsc::UnboundedReceiver<Command>,
    ) -> Self {
        if settings.profile.relay {
            sound = Sound::default();
        } else {
            // Playout needs a clock even if nobody listens.
            sound.loudspeaker.get_or_insert_with(stream::nowhere);
        }
        let (desk, news) = mpsc::channel(QUEUED_NEWS);
        let node = Node::new(settings, invite.token.clone(), Time::ORIGIN);
        let control = tokio::spawn(stay_in_room(endpoint.clone(), invite, desk.clone()));
        let guard = Task::from(&control);
        Self {
            node,
            origin: Instant::now(),
            latest: Time::ORIGIN,
            next_review: Time::ORIGIN,
            links: Links::new(endpoint.clone(), desk),
            endpoint,
            session: None,
            admitted: false,
            control: (control, guard),
            news,
            commands,
            sound,
            latency: Latency::default(),
            audience: Audience::default(),
            leave_at_end: false,
        }
    }

    pub(super) async fn run(mut self) -> Result<Status, Error> {
        let outcome = self.hold().await;
        let status = self.node.status(self.latest);
        self.leave().await;
        let played = self.sound.loudspeaker.map_or(Ok(()), |mut loudspeaker| loudspeaker.finish());
        let kept = self.audience.finish();
        outcome.and(played.and(kept).map_err(Error::Io)).map(|()| status)
    }

    async fn hold(&mut self) -> Result<(), Error> {
        let mut alarm = pin!(sleep_until(self.origin.into()));
        let mut chores = interval(STATUS_PERIOD);
        chores.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut next_block = self.play()?;
        loop {
            self.obey();
            let timeout = self.origin + (self.node.poll_timeout() - Time::ORIGIN).to_duration();
            let wake = next_block.map_or(timeout, |block| block.min(timeout)).into();
            if alarm.deadline() != wake || alarm.is_elapsed() {
                alarm.as_mut().reset(wake);
            }
            tokio::select! {
                // Packets come last, so that no flood keeps the sound waiting.
                biased;
                Some(command) = self.commands.recv() => match command {
                    Command::Leave => return Ok(()),
                    command => self.command(command),
                },
                captured = listen(&mut self.sound.microphone) => match captured {
                    Some(captured) => self.capture(captured),
                    None if self.leave_at_end => return Ok(()),
                    None => self.sound.microphone = None,
                },
                () = &mut alarm => {
                    // What has arrived counts before a block is rendered, or a link is given up.
                    self.catch_up()?;
                    let now = self.now();
                    if self.node.poll_timeout() <= now {
                        self.node.handle_timeout(now);
                    }
                    next_block = self.play()?;
                }
                _ = chores.tick() => self.do_chores(),
                Some(news) = self.news.recv() => {
                    self.hear(news)?;
                    self.catch_up()?;
                }
            }
        }
    }

    /// Takes in what is waiting, without the cost of a turn of the loop for each.
    fn catch_up(&mut self) -> Result<(), Error> {
        for _ in 0..QUEUED_NEWS {
            let Ok(news) = self.news.try_recv() else { break };
            self.hear(news)?;
        }
        Ok(())
    }

    fn hear(&mut self, news: News) -> Result<(), Error> {
        let now = self.now();
        match news {
            News::Packet { peer, connection, packet } => {
                if self.links.heard(peer, connection) {
                    self.node.handle_packet(now, Path { peer, tunnelled: false }, &packet);
                }
            }
            News::Tunnelled(datagram) => {
                if let Some((peer, packet)) = tunnel::unwrap(&datagram) {
                    self.node.handle_packet(now, Path { peer, tunnelled: true }, packet);
                }
            }
            News::Connected(session) => {
                self.node.handle_connected(now, session.addresses.clone());
                self.session = Some(session);
            }
            News::Control(message) => {
                if let (ToNode::Welcome(welcome), Some(session)) = (&*message, &self.session) {
                    let own = welcome.roster.iter().find(|member| member.id == welcome.id);
                    self.links.locate(own.map(|member| member.address.ip()), session.coordinator().ip());
                    self.admitted = true;
                    self.sound.loudspeaker.as_mut().map_or(Ok(()), |loudspeaker| loudspeaker.admitted())?;
                }
                self.node.handle_control(now, *message);
            }
            News::Disconnected => {
                if self.session.take().is_some() {
                    self.node.handle_disconnected(now);
                }
            }
            News::Moved => self.links.redial(now),
            News::Met(connection) => self.links.met(now, connection),
            News::Parted { peer, connection } => self.links.parted(now, peer, connection),
            News::Failed(error) => return Err(error),
        }
        self.obey();
        Ok(())
    }

    fn obey(&mut self) {
        while let Some(action) = self.node.poll_action() {
            match (action, &self.session) {
                (Action::Send(path, packet), _) if !path.tunnelled => self.links.send(path.peer, packet),
                (Action::Send(path, packet), Some(session)) => session.tunnel(path.peer, &packet),
                (Action::Control(message), Some(session)) => session.send(message),
                (Action::Send(..) | Action::Control(_), None) => {}
                (Action::Link(member), _) => self.links.link(self.latest, member),
                (Action::Unlink(peer), _) => self.links.unlink(peer),
            }
        }
        while let Some(event) = self.node.poll_event() {
            self.audience.tell(&event);
        }
    }

    fn command(&mut self, command: Command) {
        if let (Command::Mute(muted), Some(recorder)) = (command, &mut self.audience.recorder) {
            recorder.muted = muted;
        }
        let now = self.now();
        self.node.handle_command(now, command);
    }

    fn capture(&mut self, Captured { at, latency, mut block }: Captured) {
        self.latency = Latency::new(latency, self.latency.output);
        self.node.handle_latency(self.latency);
        let captured = self.time(at);
        // The node's time must not go back, though the block may have waited while it did other things.
        self.latest = self.latest.max(captured);
        if let Some(stage) = &mut self.sound.stage {
            stage.captured(&mut block);
        }
        self.node.handle_microphone(self.latest, &block);
        if let Some(recorder) = &mut self.audience.recorder {
            let (voice, age) = self.node.own_track();
            recorder.captured(captured - age, voice);
        }
    }

    /// Plays the blocks that are due, and says when the next is.
    fn play(&mut self) -> Result<Option<Instant>, Error> {
        let (instant, now) = (Instant::now(), self.now());
        let Some(loudspeaker) = &mut self.sound.loudspeaker else { return Ok(None) };
        loop {
            let due = loudspeaker.due(instant);
            if due > instant {
                return Ok(Some(due));
            }
            self.latency = Latency::new(self.latency.input, loudspeaker.latency());
            self.node.handle_latency(self.latency);
            let block = self.node.render(now);
            loudspeaker.play(&block)?;
            if let Some(stage) = &mut self.sound.stage {
                stage.played(&block);
            }
            if let Audience { recorder: Some(recorder), names, .. } = &mut self.audience
                && self.admitted
            {
                let tracks = self.node.tracks().filter_map(|(id, track)| Some((names.get(&id)?, track)));
                recorder.played(now + self.latency.output, &block, tracks);
            }
        }
    }

    fn do_chores(&mut self) {
        let now = self.now();
        if now >= self.next_review {
            self.next_review = now + REVIEW_PERIOD;
            self.links.tidy(now);
            self.audience.review(&self.node.status(now));
        }
        if let Some(microphone) = &mut self.sound.microphone
            && let Some(cue) = microphone.company.take_if(|_| has_company(&self.node.status(now)))
        {
            cue.send(()).ok();
        }
        self.audience.advise(now, self.node.advice());
        if !self.audience.status.is_closed() {
            self.audience.status.send_replace(self.node.status(now));
        }
    }

    async fn leave(&mut self) {
        self.sound.microphone = None;
        self.news.close();
        self.command(Command::Leave);
        self.obey();
        if self.session.take().is_some() {
            timeout(GOODBYE, &mut self.control.0).await.ok();
        }
        self.control.0.abort();
        self.endpoint.quic().close(0u8.into(), b"");
        timeout(GOODBYE, self.endpoint.quic().wait_idle()).await.ok();
    }

    fn now(&mut self) -> Time {
        self.latest = self.latest.max(self.time(Instant::now()));
        self.latest
    }

    fn time(&self, instant: Instant) -> Time {
        Time::ORIGIN + instant.saturating_duration_since(self.origin).into()
    }
}

async fn listen(microphone: &mut Option<Microphone>) -> Option<Captured> {
    match microphone {
        Some(microphone) => microphone.blocks.recv().await,
        None => pending().await,
    }
}

/// Whether speech would reach a person.
fn has_company(status: &Status) -> bool {
    let is_linked = |id| status.peers.iter().any(|peer| peer.id == id && peer.link.is_some());
    status.peers.iter().any(|peer| !peer.profile.relay && peer.via.is_some_and(is_linked))
}
