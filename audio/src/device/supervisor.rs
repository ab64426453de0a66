//! The thread that opens one direction's sound card, watches it, and reopens it when it fails.
//!
//! It wants the device that was asked for, and settles for the default until that one is back. A card is
//! handed over only once it has been seen to run, so trying a broken one never interrupts a good one.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use tracing::{debug, info, warn};

use super::card::{self, Card, Running};
use super::health::{Fault, HealthCheck, StreamHealth, WARM_UP};
use super::{DeviceConfig, DeviceError, Direction, catalog};

const CHECK_PERIOD: Duration = Duration::from_millis(100);
/// How often a missing device is looked for.
const RETRY_PERIOD: Duration = Duration::from_secs(1);
/// A Bluetooth headset takes a second or two to wake.
const START_LIMIT: Duration = Duration::from_secs(3);

/// Starts a card with a callback that notes its vitals, and gives the node's end of that callback.
type Connect<End> = Box<dyn Fn(&Card, Arc<StreamHealth>) -> Result<(Running, End), cpal::Error> + Send>;

/// Where the node's end of each new card arrives. Dropping it closes the card.
pub(super) struct Handoff<End> {
    ends: Receiver<End>,
    _wanted: Sender<Infallible>,
}

impl<End: Send + 'static> Handoff<End> {
    /// A device that was asked for by name, or for a channel, must work now. The default may come later.
    pub(super) fn start(
        direction: Direction,
        mut choice: DeviceConfig,
        connect: Connect<End>,
    ) -> Result<Self, DeviceError> {
        choice.name.take_if(|name| name == "default");
        let ((sender, ends), (wanted, unwanted)) = (mpsc::channel(), mpsc::channel());
        let (tell, outcome) = mpsc::channel();
        let supervisor = Supervisor { direction, choice, connect, ends: sender };
        thread::Builder::new().name(direction.to_string()).spawn(move || {
            let DeviceConfig { name, channel, .. } = &supervisor.choice;
            match (name.is_some() || channel.is_some()).then(|| supervisor.open(name.as_deref())).transpose()
            {
                Ok(first) => {
                    drop(tell);
                    supervisor.supervise(first, &unwanted);
                }
                Err(error) => _ = tell.send(error),
            }
        })?;
        outcome.recv().map_or(Ok(Self { ends, _wanted: wanted }), Err)
    }

    /// The newest card's end, if one has come since the last call. Never waits.
    pub(super) fn fresh(&self) -> Option<End> {
        self.ends.try_iter().last()
    }
}

struct Supervisor<End> {
    direction: Direction,
    choice: DeviceConfig,
    connect: Connect<End>,
    ends: Sender<End>,
}

struct InUse {
    name: String,
    /// Whether it only stands in for the one that was asked for.
    stands_in: bool,
    running: Running,
    health: Arc<StreamHealth>,
    check: HealthCheck,
}

impl<End> Supervisor<End> {
    fn supervise(&self, mut in_use: Option<InUse>, unwanted: &Receiver<Infallible>) {
        let (direction, mut next_try, mut complained) = (self.direction, Instant::now(), false);
        loop {
            if let Some(Err(fault)) = in_use.as_mut().map(InUse::check)
                && let Some(broken) = in_use.take()
            {
                warn!(device = broken.name, "lost the {direction}: {fault}");
                broken.close();
            }
            if in_use.as_ref().is_none_or(|card| card.stands_in) && Instant::now() >= next_try {
                match self.open_better_than(in_use.as_ref()) {
                    Ok(card) => {
                        in_use.replace(card).into_iter().for_each(InUse::close);
                        complained = false;
                    }
                    Err(error) if in_use.is_none() && !complained => {
                        warn!("going on without a {direction} until one appears: {error}");
                        complained = true;
                    }
                    Err(error) => debug!("{error}"),
                }
                next_try = Instant::now() + RETRY_PERIOD;
            }
            if unwanted.recv_timeout(CHECK_PERIOD) == Err(RecvTimeoutError::Disconnected) {
                return;
            }
        }
    }

    fn open_better_than(&self, in_use: Option<&InUse>) -> Result<InUse, DeviceError> {
        let name = self.choice.name.as_deref();
        self.open(name)
            .or_else(|error| if name.is_some() && in_use.is_none() { self.open(None) } else { Err(error) })
    }

    /// Opens a device, sees it run, and hands it over.
    fn open(&self, wanted: Option<&str>) -> Result<InUse, DeviceError> {
        card::silence_alsa_log();
        let direction = self.direction;
        let (device, name) = catalog::find(direction, wanted)?;
        let unusable = |fault: Fault| DeviceError::Unusable(direction, name.clone(), fault.to_string());
        let card = Card::new(device, direction, &self.choice).map_err(|error| unusable(error.into()))?;
        // ALSA is asked first, or a server that started between the two tries would be left to its plugin.
        let mut card = wanted.is_none().then(|| Card::of_server(&self.choice)).flatten().unwrap_or(card);
        let stands_in = wanted != self.choice.name.as_deref();
        if let Some(channel) =
            self.choice.channel.filter(|channel| channel.get() > card.channels() && !stands_in)
        {
            return Err(DeviceError::NoChannel(name, card.channels(), channel));
        }
        let health = Arc::new(StreamHealth::new(card.rate(), Instant::now()));
        let mut connected = (self.connect)(&card, health.clone());
        if connected.as_ref().is_err_and(|error| error.kind() == cpal::ErrorKind::UnsupportedConfig) {
            card.take_any_period();
            connected = (self.connect)(&card, health.clone());
        }
        let (running, end) = connected.map_err(|error| unusable(error.into()))?;

        let mut in_use =
            InUse { name: name.clone(), stands_in, running, health, check: HealthCheck::default() };
        if let Err(fault) = in_use.warm_up() {
            in_use.close();
            return Err(unusable(fault));
        }
        self.ends.send(end).ok();
        if stands_in {
            warn!(format = %card.format, "using the default {direction} until the chosen one is back");
        } else {
            info!(device = name, format = %card.format, "opened the {direction}");
        }
        Ok(in_use)
    }
}

impl InUse {
    fn warm_up(&mut self) -> Result<(), Fault> {
        thread::sleep(WARM_UP.to_duration());
        while !self.health.has_started() && self.running.errors.is_empty() {
            if self.health.opened.elapsed() > START_LIMIT {
                return Err(Fault::Stalled);
            }
            thread::sleep(CHECK_PERIOD);
        }
        self.check()
    }

    fn check(&mut self) -> Result<(), Fault> {
        match self.running.errors.pop() {
            Ok(error) => Err(error.into()),
            Err(_) => self.check.check(Instant::now(), &self.health),
        }
    }

    /// Waits only a moment, since closing a card whose driver hangs may never end.
    fn close(self) {
        let (closing, closed) = mpsc::channel::<Infallible>();
        let close = move || {
            card::silence_alsa_log();
            drop((self, closing));
        };
        thread::Builder::new().spawn(close).ok();
        closed.recv_timeout(CHECK_PERIOD).ok();
    }
}
