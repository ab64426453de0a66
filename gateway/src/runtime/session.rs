//! One guest's visit: checks the token, and then joins the page, the leg and a node of the guest's own.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use node::runtime::{Call, CallConfig, Remote, SharedSocket};
use node::{Delivery, Event, Request, Sealing, Settings, Snapshot};
use proto::control::{Access, Token};
use proto::invite::Invite;
use proto::net::Identity;
use proto::net::http::REQUEST_TIMEOUT;
use proto::net::tcp::Client;
use proto::{DisplayName, Name, NameError, PublicKey, SealingKey};
use ring::digest::{SHA256, digest};
use str0m::config::DtlsCert;
use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tokio::time::{sleep_until, timeout};
use tracing::{debug, info};

use super::host::Host;
use super::page::{Heard, Page};
use super::port::{Attachment, Port};
use crate::leg::{Leg, LegError, Output};
use crate::signal::{Base64, FromPage, Hello, Join, Reason, ToPage};
use crate::view::RoomView;

/// What all sessions share.
pub(super) struct Gateway {
    pub host: Host,
    pub nodes: Nodes,
    pub port: Arc<Port>,
    pub certificate: DtlsCert,
    pub candidates: watch::Receiver<Vec<SocketAddr>>,
    /// For each guest, a way to end their session, which drops what it is sent once its node has left.
    pub guests: Mutex<BTreeMap<PublicKey, oneshot::Sender<oneshot::Sender<()>>>>,
    /// Places for pages that have been told of their end, and have not yet hung up.
    pub lingering: Semaphore,
}

/// What guests' nodes use.
pub(super) struct Nodes {
    pub socket: SharedSocket,
    /// The coordinators that they dial. Those that a link lists are never used: anybody can write a link.
    pub coordinators: Vec<String>,
    pub key: PublicKey,
}

/// A guest whose link or pass is good.
struct Admitted {
    access: Access,
    token: Token,
    pass: Option<Token>,
    identity: Identity,
}

struct Session<'a> {
    page: &'a mut Page,
    leg: Leg,
    port: Attachment,
    node: Remote,
    events: mpsc::Receiver<Event>,
    snapshots: watch::Receiver<Snapshot>,
    name: Name,
    /// What the page has been told.
    shown: Option<RoomView>,
    pass: Option<Token>,
    /// How the node leaves when the page has gone.
    farewell: Request,
}

impl Gateway {
    pub(super) async fn serve(self: Arc<Self>, mut page: Page, client: Client) {
        let ending = match timeout(2 * REQUEST_TIMEOUT, self.greet(&mut page, client.ip)).await {
            Ok(Some(Ok((admitted, join)))) => {
                let Client { ip, .. } = client;
                drop(client);
                info!(address = %ip, "a guest is joining");
                self.visit(&mut page, admitted, join).await.unwrap_or_else(Some)
            }
            Ok(Some(Err(ending))) => Some(ending),
            _ => None,
        };
        if let Some(ending) = ending {
            page.tell(ending);
            if let Ok(_place) = self.lingering.try_acquire() {
                page.linger().await;
            }
        }
    }

    /// Reads the first two messages. Nothing is made for a call until the first has shown a good token.
    async fn greet(&self, page: &mut Page, ip: IpAddr) -> Option<Result<(Admitted, Join), ToPage>> {
        let hello = loop {
            match page.read_message().await? {
                FromPage::Ping => page.tell(ToPage::Pong),
                FromPage::Hello(hello) => break hello,
                _ => return None,
            }
        };
        let admitted = match self.check(hello, ip).await {
            Ok(admitted) => admitted,
            Err(reason) => return Some(Err(reason.into())),
        };
        let Access { room, role } = admitted.access.clone();
        page.tell(ToPage::Invited { room, role, gateways: self.host.other_gateways() });
        let FromPage::Join(join) = page.read_message().await? else { return None };
        Some(Ok((admitted, join)))
    }

    async fn check(&self, Hello { invite, secret, pass }: Hello, ip: IpAddr) -> Result<Admitted, Reason> {
        let Invite { token, .. } = invite.parse().map_err(|_| Reason::Damaged)?;
        let seed = digest(&SHA256, &[b"turnwise guest", &secret.0[..]].concat());
        let identity = Identity::from_seed(seed.as_ref().try_into().expect("a SHA-256 has 32 bytes"));
        let pass = pass.map(|pass| Token(pass.0));
        let mut verdict = self.host.check(&token, identity.public()).await.ok_or(Reason::Busy)?;
        if let (Err(_), Some(pass)) = (&verdict, &pass) {
            verdict = self.host.check(pass, identity.public()).await.ok_or(Reason::Busy)?.or(verdict);
        }
        let access =
            verdict.inspect_err(|why| self.host.note_refusal(ip, why)).map_err(|why| Reason::from(&why))?;
        Ok(Admitted { access, token, pass, identity })
    }

    /// Holds the call, and gives what the page should be told at its end.
    async fn visit(
        &self,
        page: &mut Page,
        Admitted { access, token, pass, identity }: Admitted,
        join: Join,
    ) -> Result<Option<ToPage>, ToPage> {
        let name = join.name.parse::<DisplayName>().map(Name::from).map_err(|cause: NameError| {
            ToPage::Ended { reason: Reason::BadName, detail: Some(cause.to_string()) }
        })?;
        let sealing_key = join.sealing_key.and_then(|key| key.0.try_into().ok()).ok_or(Reason::CannotSeal)?;
        let replaced = self.take_over(identity.public()).await;
        let _place = self.host.take_guest()?;
        let (certificate, candidates) = (self.certificate.clone(), self.candidates.borrow().clone());
        let mut leg =
            Leg::new(Instant::now(), certificate, join.offer, candidates).map_err(|_| Reason::Unsupported)?;

        let invite = Invite {
            coordinators: self.nodes.coordinators.clone(),
            key: self.nodes.key,
            room: access.room,
            token,
        };
        let mut config = CallConfig::new(invite, Settings::new(name.clone()));
        config.pass = pass;
        (config.identity, config.socket) = (identity, Some(self.nodes.socket.clone()));
        (config.settings.delivery, config.quiet) = (Delivery::Frames, true);
        config.settings.sealing = Sealing::Remote(SealingKey(sealing_key));
        let mut call = Call::with_config(config).map_err(|_| Reason::Busy)?;
        let (node, events, snapshots) = (call.remote(), call.events(), call.snapshots());
        let port = self.port.clone().attach(leg.ufrag());
        let mut session = Session {
            page,
            leg,
            port,
            node,
            events,
            snapshots,
            name,
            shown: None,
            pass: None,
            farewell: Request::StepOut,
        };

        let mut call = pin!(call.run());
        let successor = tokio::select! {
            outcome = &mut call => return Err(match outcome {
                Err(node::runtime::Error::Refused(refusal)) => Reason::from(&refusal).into(),
                Err(node::runtime::Error::Dismissed(dismissal)) => Reason::from(dismissal).into(),
                _ => Reason::Busy.into(),
            }),
            Ok(successor) = replaced => Some(successor),
            outcome = session.run() => {
                outcome.unwrap_or_else(|cause| debug!(%cause, "a guest's WebRTC connection failed"));
                None
            }
        };
        session.node.request(session.farewell);
        call.await.ok();
        Ok(successor.map(|_| Reason::Replaced.into()))
    }

    /// Ends any session that this guest has, and gives the same power over the new one to the next.
    async fn take_over(&self, key: PublicKey) -> oneshot::Receiver<oneshot::Sender<()>> {
        let ((replace, replaced), (leaving, left)) = (oneshot::channel(), oneshot::channel());
        {
            let mut guests = self.guests.lock().unwrap_or_else(PoisonError::into_inner);
            guests.retain(|_, session| !session.is_closed());
            guests.insert(key, replace).map(|earlier| earlier.send(leaving));
        }
        left.await.ok();
        replaced
    }
}

impl Session<'_> {
    /// Ends when the page has gone.
    async fn run(&mut self) -> Result<(), LegError> {
        let mut alarm = pin!(sleep_until(Instant::now().into()));
        loop {
            while let Some(output) = self.leg.poll_output() {
                match output {
                    Output::Transmit(route, packet) => self.port.send(route, packet),
                    Output::Frame(frame) => self.node.send_frame(frame),
                    Output::Tell(message) => self.page.tell(message),
                    Output::Measured(hop) => self.node.request(Request::LastHop(hop)),
                }
            }
            // An alarm that is early does no harm, and costs less than setting it for each packet.
            let due = self.leg.poll_timeout().into();
            if due < alarm.deadline() || alarm.is_elapsed() {
                alarm.as_mut().reset(due);
            }
            tokio::select! {
                Some(arrival) = self.port.arrivals.recv() => {
                    if self.leg.handle_packet(Instant::now(), arrival.route, &arrival.packet)? {
                        self.port.confirm(arrival);
                    }
                }
                Some(event) = self.events.recv() => self.pass_on(event)?,
                Ok(()) = self.snapshots.changed() => self.show_room(),
                heard = self.page.read() => match heard {
                    Some(Heard::RoundTrip(rtt)) => self.leg.handle_rtt(rtt),
                    Some(Heard::Message(message)) => self.obey(message),
                    None => return Ok(()),
                },
                () = &mut alarm => match self.page.is_lost() {
                    true => return Ok(()),
                    false => self.leg.handle_timeout(Instant::now())?,
                },
            }
        }
    }

    fn obey(&mut self, message: FromPage) {
        match message {
            FromPage::Mute { muted } => self.node.request(Request::Mute(muted)),
            FromPage::Hand { raised } => self.node.request(Request::Hand(raised)),
            FromPage::Host { act } => self.node.request(Request::Host(act)),
            FromPage::Mail { letters } => {
                self.node.request(Request::Mail(letters.into_iter().map(Into::into).collect()))
            }
            FromPage::Leave => self.farewell = Request::Leave,
            FromPage::Received { runs } => self.leg.handle_received(&runs),
            FromPage::Ping | FromPage::Hello(_) | FromPage::Join(_) => {}
        }
    }

    fn pass_on(&mut self, event: Event) -> Result<(), LegError> {
        match event {
            Event::Frame { speaker, frame } => self.leg.handle_frame(Instant::now(), speaker, frame)?,
            Event::Mail(letters) => {
                self.page.tell(ToPage::Mail { letters: letters.into_iter().map(Into::into).collect() })
            }
            Event::Waiting => self.page.tell(ToPage::Waiting),
            _ => {}
        }
        Ok(())
    }

    fn show_room(&mut self) {
        let snapshot = self.snapshots.borrow_and_update();
        if snapshot.pass != self.pass {
            self.pass.clone_from(&snapshot.pass);
            self.pass.iter().for_each(|pass| self.page.tell(ToPage::Pass { pass: Base64(pass.0.clone()) }));
        }
        if let Some(view) =
            RoomView::of(&snapshot, self.name.as_str()).filter(|view| self.shown.as_ref() != Some(view))
        {
            self.page.tell(ToPage::Room(self.shown.insert(view).clone().into()));
        }
    }
}
