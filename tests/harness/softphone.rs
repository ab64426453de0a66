//! A guest with no browser: signals as the page does, and sends and takes RTP through str0m.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use data_encoding::BASE64;
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use str0m::config::Fingerprint;
use str0m::media::MediaKind;
use str0m::net::{Protocol, Receive};
use str0m::rtp::{ExtensionValues, RtpWrite};
use str0m::{Candidate, Event, IceCreds, Input, Output, Rtc};
use tokio::net::{TcpStream, UdpSocket};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;

const OPUS: u8 = 111;
/// The first byte of a sealed frame. The rest is only said to be sealed.
const SEALED: u8 = 0x18;
const SSRC: u32 = 77;
const FRAME: Duration = Duration::from_millis(20);

/// A page's WebSocket, without TLS as behind a reverse proxy.
pub(crate) struct Signalling(WebSocketStream<TcpStream>);

impl Signalling {
    pub(crate) async fn open(gateway: SocketAddr) -> Self {
        let stream = TcpStream::connect(gateway).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self(
            tokio_tungstenite::client_async(format!("ws://{gateway}/turnwise/guest"), stream)
                .await
                .unwrap()
                .0,
        )
    }

    pub(crate) async fn send(&mut self, message: Value) {
        self.0.send(Message::text(message.to_string())).await.ok();
    }

    /// None once the gateway has hung up.
    pub(crate) async fn read(&mut self) -> Option<Value> {
        loop {
            if let Message::Text(text) = self.0.next().await?.ok()? {
                return serde_json::from_str(&text).ok();
            }
        }
    }
}

pub(crate) struct Softphone {
    signalling: Signalling,
    rtc: Rtc,
    socket: UdpSocket,
}

impl Softphone {
    pub(crate) async fn join(gateway: SocketAddr, invite: &str, name: &str) -> Self {
        let (mut signalling, socket) =
            (Signalling::open(gateway).await, UdpSocket::bind((gateway.ip(), 0)).await.unwrap());
        let mut rtc =
            Rtc::builder().set_rtp_mode(true).clear_codecs().enable_opus(true, false).build(Instant::now());
        rtc.add_local_candidate(Candidate::host(socket.local_addr().unwrap(), "udp").unwrap());
        rtc.add_remote_candidate(Candidate::host(gateway, "udp").unwrap());
        let mut api = rtc.direct_api();
        let IceCreds { ufrag, pass } = api.local_ice_credentials();
        let fingerprint = BASE64.encode(&api.local_dtls_fingerprint().bytes);
        let offer = json!({ "ufrag": ufrag, "pwd": pass, "fingerprint": fingerprint, "ssrc": SSRC, "opus": OPUS, "level": 1 });
        signalling
            .send(json!({ "type": "hello", "invite": invite, "secret": BASE64.encode(name.as_bytes()) }))
            .await;
        let sealing_key = BASE64.encode(&std::array::from_fn::<u8, 32, _>(|_| fastrand::u8(..)));
        signalling
            .send(json!({ "type": "join", "name": name, "offer": offer, "sealing_key": sealing_key }))
            .await;
        let [_invited, answer] = [signalling.read().await.unwrap(), signalling.read().await.unwrap()];

        let text = |key: &str| answer[key].as_str().unwrap_or_else(|| panic!("{answer}")).to_owned();
        api.set_ice_controlling(true);
        api.set_remote_ice_credentials(IceCreds { ufrag: text("ufrag"), pass: text("pwd") });
        let bytes = BASE64.decode(text("fingerprint").as_bytes()).unwrap();
        api.set_remote_fingerprint(Fingerprint { hash_func: "sha-256".into(), bytes });
        api.declare_media("0".into(), MediaKind::Audio);
        api.declare_stream_tx(SSRC.into(), None, "0".into(), None);
        for ssrc in answer["tracks"].as_array().unwrap() {
            api.declare_media(ssrc.to_string().as_str().into(), MediaKind::Audio);
            api.expect_stream_rx(
                (ssrc.as_u64().unwrap() as u32).into(),
                None,
                ssrc.to_string().as_str().into(),
                None,
            );
        }
        api.start_dtls(true).unwrap();
        Self { signalling, rtc, socket }
    }

    /// Sends what `say` gives every 20 ms, as a payload and its level in dB, until the gateway hangs up.
    pub(crate) async fn run(
        mut self,
        mut say: impl FnMut(u64) -> (Vec<u8>, i8),
        mut hear: impl FnMut(&[u8]),
    ) {
        let (mut frames, mut number, mut buffer) = (tokio::time::interval(FRAME), 0, [0; 1500]);

        loop {
            let timeout = loop {
                match self.rtc.poll_output().unwrap() {
                    Output::Transmit(packet) => {
                        _ = self.socket.send_to(&packet.contents, packet.destination).await
                    }
                    // A frame follows its speaker's id. The gateway's silence is one byte.
                    Output::Event(Event::RtpPacket(packet)) if packet.payload.len() > 3 => {
                        hear(&packet.payload[3..])
                    }
                    Output::Event(_) => {}
                    Output::Timeout(timeout) => break timeout,
                }
            };
            tokio::select! {
                           Ok((length, from)) = self.socket.recv_from(&mut buffer) => {
                               let received = Receive::new(Protocol::Udp, from, self.socket.local_addr().unwrap(), &buffer[..length]);
                               self.rtc.handle_input(Input::Receive(Instant::now(), received.unwrap())).unwrap();
                           }
                           at = frames.tick() => if self.rtc.is_connected() {
                               let (frame, level) = say(number);
            // RED with no copies.
            let payload = [&[OPUS, SEALED], &frame[..]].concat();
                               let values = ExtensionValues { audio_level: Some(level), voice_activity: Some(true), ..Default::default() };
                               let packet = RtpWrite::new(OPUS.into(), number.into(), number as u32 * 960, at.into(), payload);
                               self.rtc.direct_api().stream_tx(&SSRC.into()).unwrap().write_rtp(packet.ext_vals(values));
                               number += 1;
                           },
                           () = tokio::time::sleep_until(timeout.into()) => self.rtc.handle_input(Input::Timeout(Instant::now())).unwrap(),
                           message = self.signalling.read() => if message.is_none() { return },
                       }
        }
    }
}
