//! The guest's page: its files, and the WebSocket on which it signals.

use std::time::Duration;

use axum::Router;
use axum::middleware::map_response;
use axum::response::Response;
use futures_util::stream::SplitStream;
use futures_util::{SinkExt, StreamExt};
use proto::net::http::{files, policy_connecting_to};
use proto::net::tcp::websocket::{Message, WebSocket};
use proto::{Quota, Span, Time};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};

use super::host::Host;
use crate::signal::{FromPage, ToPage};

macro_rules! page {
    ($($file:literal)*) => {
        [("/", include_str!("../page/index.html")), $((concat!("/", $file), include_str!(concat!("../page/", $file)))),*]
    };
}

/// Where the page's WebSocket goes.
pub(super) const PATH: &str = "/turnwise/guest";
/// How often the round trip is measured.
const PING_PERIOD: Duration = Duration::from_millis(500);
/// A page that has not answered for this long has gone.
const IDLE_TIMEOUT: Duration = Duration::from_secs(8);
/// The messages that may wait for a page.
const QUEUED_MESSAGES: usize = 512;
/// How long a page is still read after the gateway has hung up, and for how many messages.
const LINGER: Duration = Duration::from_secs(2);
const LAST_MESSAGES: usize = 40;
/// What a page may send, answers to pings included.
const MESSAGES: Quota = Quota::new(40, Span::secs(10));

/// The page may connect to the gateways that there are as it is loaded, and to nothing else.
pub(super) fn routes(host: Host) -> Router {
    let allow_gateways =
        move |file: Response| std::future::ready(([policy_connecting_to(&host.other_gateways())], file));
    files(
        &page!["style.css" "main.js" "advice.js" "bytes.js" "call.js" "chat.js" "chat-channel.js" "chime.js" "devices.js" "frames.js" "gateways.js" "keyring.js" "link.js" "peer.js"
        "meeting.js" "people.js" "red.js" "sdp.js" "sframe.js" "storage.js"],
    )
    .layer(map_response(allow_gateways))
}

/// What comes from a page.
pub(super) enum Heard {
    Message(FromPage),
    RoundTrip(Span),
}

/// The WebSocket of one page. Dropping it closes that, once all has been sent.
pub(super) struct Page {
    reader: SplitStream<WebSocket>,
    outbox: mpsc::Sender<ToPage>,
    opened: Instant,
    heard: Instant,
    quota: Quota,
    is_behind: bool,
}

impl Page {
    pub(super) fn new(websocket: WebSocket) -> Self {
        let ((mut writer, reader), (outbox, mut queue)) = (websocket.split(), mpsc::channel(QUEUED_MESSAGES));
        let opened = Instant::now();
        tokio::spawn(async move {
            let mut pings = interval(PING_PERIOD);
            pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
            loop {
                let message = tokio::select! {
                    message = queue.recv() => match message {
                        Some(message) => Message::text(serde_json::to_string(&message).expect("it is plain data")),
                        None => return timeout(IDLE_TIMEOUT, writer.close()).await.ok().map(drop),
                    },
                    _ = pings.tick() => Message::Ping(Span::from(opened.elapsed()).as_micros().to_be_bytes().to_vec().into()),
                };
                timeout(IDLE_TIMEOUT, writer.send(message)).await.ok()?.ok()?;
            }
        });
        Self { reader, outbox, opened, heard: opened, quota: MESSAGES, is_behind: false }
    }

    pub(super) fn tell(&mut self, message: impl Into<ToPage>) {
        self.is_behind |= self.outbox.try_send(message.into()).is_err();
    }

    /// Hangs up, and reads on until the page does too. A socket that is closed while its peer still writes resets the
    /// connection, and the last message could be lost.
    pub(super) async fn linger(self) {
        drop(self.outbox);
        timeout(LINGER, self.reader.take(LAST_MESSAGES).count()).await.ok();
    }

    /// Whether it has fallen silent, or does not read.
    pub(super) fn is_lost(&self) -> bool {
        self.is_behind || self.heard.elapsed() > IDLE_TIMEOUT
    }

    /// None once the page has gone, or has sent what no page does. Cancel-safe.
    pub(super) async fn read(&mut self) -> Option<Heard> {
        let message = self.reader.next().await?.ok()?;
        self.heard = Instant::now();
        let elapsed = Span::from(self.heard - self.opened);
        self.quota.spend(Time::ORIGIN + elapsed, 1).then_some(())?;
        match message {
            Message::Text(text) => serde_json::from_str(&text).ok().map(Heard::Message),
            Message::Pong(sent) => {
                let sent = Span::micros(i64::from_be_bytes(*sent.first_chunk()?));
                Some(Heard::RoundTrip((elapsed - sent).clamp(Span::ZERO, IDLE_TIMEOUT.into())))
            }
            _ => None,
        }
    }

    /// The same, passing over round trips.
    pub(super) async fn read_message(&mut self) -> Option<FromPage> {
        loop {
            if let Heard::Message(message) = self.read().await? {
                return Some(message);
            }
        }
    }
}
