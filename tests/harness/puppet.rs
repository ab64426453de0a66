//! A node that a test works by hand, to do what no real one would.

use proto::control::{Hello, Member, Profile, Refusal, SecondPaths, Welcome};
use proto::invite::Invite;
use proto::message::{CoordinatorMessage, NodeMessage};
use proto::net::{self, DialError, Endpoint, Identity, Purpose, Receiver, Sender};
use quinn::Connection;

pub(crate) struct Puppet {
    pub(crate) endpoint: Endpoint,
    pub(crate) welcome: Welcome,
    pub(crate) connection: Connection,
    pub(crate) control: Sender<NodeMessage>,
    pub(crate) inbox: Receiver<CoordinatorMessage>,
}

impl Puppet {
    /// Joins on loopback. It answers no dials, and does not report.
    pub(crate) async fn join(invite: &Invite, name: &str) -> Self {
        Self::knock(invite, name, false).await.unwrap()
    }

    /// The same, where it may be refused, or be a relay.
    pub(crate) async fn knock(invite: &Invite, name: &str, relay: bool) -> Result<Self, Refusal> {
        let endpoint = Self::endpoint();
        let coordinator = invite.coordinators[0].parse().unwrap();
        let connection = endpoint.dial_coordinator(coordinator, invite.key).await.unwrap();
        let (mut control, mut inbox) = net::open_stream(&connection).await.unwrap();
        let hello = Hello {
            token: invite.token.clone(),
            pass: None,
            sealing_key: (!relay).then(|| proto::SealingKey(endpoint.key().0)),
            profile: Profile { name: name.parse().unwrap(), relay, recording: false },
            addresses: Vec::new(),
            former: None,
            max_upload: None,
            second_paths: SecondPaths::default(),
        };
        control.write(&NodeMessage::Hello(hello)).await.unwrap();
        match inbox.read().await.unwrap() {
            CoordinatorMessage::Welcome(welcome) => {
                Ok(Self { endpoint, welcome, connection, control, inbox })
            }
            CoordinatorMessage::Refused(refusal) => Err(refusal),
            other => panic!("not welcome: {other:?}"),
        }
    }

    /// Reads on until it is sent away.
    pub(crate) async fn refusal(&mut self) -> Refusal {
        loop {
            if let CoordinatorMessage::Refused(refusal) = self.inbox.read().await.unwrap() {
                return refusal;
            }
        }
    }

    /// An endpoint on loopback, under a new key.
    pub(crate) fn endpoint() -> Endpoint {
        Endpoint::new(net::bind(([127, 0, 0, 1], 0).into()).unwrap(), &Identity::random(), Purpose::Link)
            .unwrap()
    }

    pub(crate) fn member(&self, name: &str) -> &Member {
        self.welcome.roster.iter().find(|member| member.profile.name.as_str() == name).unwrap()
    }

    pub(crate) async fn dial(&self, name: &str) -> Result<Connection, DialError> {
        Ok(self.endpoint.dial_link(self.member(name).address, self.member(name).key).await?.connection)
    }
}
