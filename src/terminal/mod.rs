//! The screen of a call. It has threads of its own, so that a slow terminal never holds up the sound.

mod controls;
mod log_buffer;
mod prompt;
mod tty;
mod view;

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use node::runtime::{Call, Remote};
use node::{Request, Snapshot};
use proto::control::Profile;
use proto::meeting::ChatText;
use ratatui::crossterm::event::{self, Event};
use ratatui::prelude::{CrosstermBackend, Terminal};
use tokio::sync::watch;

use controls::Controls;
pub(crate) use log_buffer::LogBuffer;
pub(crate) use tty::{give_back, is_available};
use view::View;

/// As often as the node's status is renewed.
const FRAME_PERIOD: Duration = Duration::from_millis(100);

/// The interface, for as long as it is up. Dropping it gives the terminal back.
pub(crate) struct Screen {
    inputs: Sender<Input>,
    painter: Option<JoinHandle<()>>,
    log_buffer: LogBuffer,
}

enum Input {
    Terminal(Event),
    /// A message of chat was not sent.
    Refused(ChatText),
    Close,
}

/// With no screen, nobody could see whether the microphone is open. ratatui panics when its terminal has gone.
struct LeaveOnDrop(Remote);

impl Drop for LeaveOnDrop {
    fn drop(&mut self) {
        self.0.request(Request::Leave);
    }
}

impl Screen {
    pub(crate) fn open(me: Profile, call: &mut Call, log_buffer: LogBuffer) -> io::Result<Self> {
        let (status, remote) = (call.snapshots(), call.remote());
        let (inputs, inbox) = mpsc::channel();
        let mut screen = Self { inputs: inputs.clone(), painter: None, log_buffer: log_buffer.clone() };
        let refusals = inputs.clone();
        call.on_event(move |event| {
            if let node::Event::ChatRefused(text) = event {
                refusals.send(Input::Refused(text.clone())).ok();
            }
        });
        tty::take()?;
        // Nothing can wake this thread from its read, so it ends with the process.
        thread::Builder::new().name("keys".into()).spawn(move || {
            while event::read().is_ok_and(|event| inputs.send(Input::Terminal(event)).is_ok()) {}
        })?;
        screen.painter = Some(thread::Builder::new().name("screen".into()).spawn(move || {
            let remote = LeaveOnDrop(remote);
            if let Err(error) = paint(&me, status, &remote.0, &log_buffer, &inbox) {
                tracing::error!("cannot draw on the terminal: {error}; --plain does without");
            }
        })?);
        Ok(screen)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.inputs.send(Input::Close).ok();
        if let Some(painter) = self.painter.take() {
            painter.join().ok();
        }
        tty::give_back();
        self.log_buffer.write_errors(io::stderr()).ok();
    }
}

fn paint(
    me: &Profile,
    mut updates: watch::Receiver<Snapshot>,
    remote: &Remote,
    log_buffer: &LogBuffer,
    inbox: &Receiver<Input>,
) -> io::Result<()> {
    let mut terminal = Terminal::new(CrosstermBackend::new(io::stdout()))?;
    let (start, mut controls, mut status) = (Instant::now(), Controls::default(), updates.borrow().clone());
    while tty::is_taken() {
        if updates.has_changed().unwrap_or(false) {
            status = updates.borrow_and_update().clone();
        }
        let view = View {
            me,
            status: &status,
            controls: &controls,
            log: &log_buffer.entries(),
            elapsed: start.elapsed(),
        };
        terminal.draw(|frame| frame.render_widget(view, frame.area()))?;

        for input in inbox.recv_timeout(FRAME_PERIOD).into_iter().chain(inbox.try_iter()) {
            match input {
                Input::Close => return Ok(()),
                Input::Refused(text) => controls.prompt.put_back(&text),
                Input::Terminal(event) if controls::asks_for_redraw(&event) => {
                    terminal.resize(terminal.size()?.into())?
                }
                Input::Terminal(event) => controls.handle(Instant::now(), &event, &mut status),
            }
        }
        controls.requests(Instant::now(), &status).into_iter().for_each(|request| remote.request(request));
    }
    Ok(())
}

/// Somebody on a direct link with that delay and jitter in milliseconds, and loss in per cent.
#[cfg(test)]
fn example_peer(number: u16, name: &str, (delay, jitter, loss): (i64, i64, f64)) -> node::PeerStatus {
    let (delay, jitter, loss) =
        (proto::Span::ms(delay), proto::Span::ms(jitter), proto::Share::new(loss / 100.0));
    let inbound = proto::control::LinkFigures { delay, jitter, loss, ..Default::default() };
    let link = Some(node::LinkStatus { inbound, outbound_loss: Default::default(), copies: 0 });
    let (id, profile) = (proto::NodeId::new(number), node::Settings::new(name.parse().unwrap()).profile);
    let (via, delay) = (Some(id), Some(inbound.delay));
    let (sealing_key, presence, transport) = Default::default();
    node::PeerStatus {
        id,
        profile,
        sealing_key,
        presence,
        transport,
        speaking: false,
        volume: 1.0,
        via,
        delay,
        link,
        heard: None,
    }
}
