//! Debian's Mumble server, and as much of a client as it takes to speak through it by UDP.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, thread};

use aes::Aes128;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use anyhow::{Context, Result, ensure};
use proto::limits::LINKS;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::support::Process;
use crate::{Contender, FRAME_BYTES, LOOPBACK, Room, count_arrivals};

/// The kinds of control message, which are protocol buffers.
const VERSION: u16 = 0;
const AUTHENTICATE: u16 = 2;
const SERVER_SYNC: u16 = 5;
const CHANNEL_STATE: u16 = 7;
const USER_STATE: u16 = 9;
const CRYPT_SETUP: u16 = 15;
/// The first bytes of a ping and of speech, in the format of version 1.3, which later servers still take.
const PING: u8 = 1 << 5;
const OPUS: u8 = 4 << 5;
const PASSWORD: &str = "bench";

pub(crate) fn program() -> Result<&'static str> {
    let mut programs = ["/usr/bin/mumble-server", "/usr/sbin/murmurd"].into_iter();
    programs.find(|program| Path::new(program).exists()).context("Mumble is left out; install mumble-server")
}

pub(crate) async fn start(rooms: usize) -> Result<Contender> {
    let (home, server) = (tempfile::tempdir()?, TcpListener::bind(LOOPBACK)?.local_addr()?);
    // Started by root, it becomes a user of its own.
    fs::set_permissions(&home, std::os::unix::fs::PermissionsExt::from_mode(0o777))?;
    let made = rcgen::generate_simple_self_signed(["localhost".into()])?;
    fs::write(home.path().join("cert.pem"), made.cert.pem())?;
    fs::write(home.path().join("key.pem"), made.signing_key.serialize_pem())?;
    let settings = "host=127.0.0.1\ndatabase=db\nsslCert=cert.pem\nsslKey=key.pem\nbonjour=false\nusers=1000\ntimeout=600\n\
                    autobanAttempts=0\nmessagelimit=1000\nmessageburst=1000\nbandwidth=1000000";
    fs::write(home.path().join("ini"), format!("port={}\n{settings}\n", server.port()))?;
    let run = |flags: &[&str]| {
        let mut command = Command::new(program()?);
        anyhow::Ok(
            command.args(["-ini", "ini"]).args(flags).current_dir(&home).stderr(Stdio::null()).spawn()?,
        )
    };
    run(&["-supw", PASSWORD])?.wait()?;
    let process = Process(run(&["-fg"])?);

    let mut roots = RootCertStore::empty();
    roots.add(made.cert.into())?;
    let tls = ClientConfig::builder_with_provider(proto::net::tcp::crypto_provider())
        .with_safe_default_protocol_versions()?;
    let tls = Arc::new(tls.with_root_certificates(roots).with_no_client_auth());
    // Other contenders' nodes must not be kept waiting.
    let clients = tokio::task::spawn_blocking(move || gather(server, &tls, rooms)).await??;
    tokio::spawn(async move {
        let _kept = home;
        std::future::pending::<()>().await
    });
    let room = |mut clients: Vec<Client>| {
        let heard = Arc::default();
        clients.iter().try_for_each(|client| count_arrivals(&client.udp, Arc::clone(&heard)))?;
        let say = move |speaker: usize, index: i64| {
            let [high, low] = (2 * index as u16 % 0x4000).to_be_bytes();
            clients[speaker]
                .send(&[&[OPUS, 0x80 | high, low, FRAME_BYTES as u8][..], &[0x78; FRAME_BYTES]].concat());
        };
        Ok(Room { say: Box::new(say), heard })
    };
    Ok(Contender {
        name: "Mumble server",
        process,
        rooms: clients.into_iter().map(room).collect::<Result<_>>()?,
    })
}

/// Makes a channel for each room, and fills it.
fn gather(server: SocketAddr, tls: &Arc<ClientConfig>, rooms: usize) -> Result<Vec<Vec<Client>>> {
    let is_up =
        |_| TcpStream::connect(server).inspect_err(|_| thread::sleep(Duration::from_millis(100))).is_ok();
    ensure!((0..300).any(is_up), "Mumble's server did not start");
    let mut admin = Client::join(server, tls, "SuperUser", 0)?;
    let fill = |channel: u8| {
        admin.write(CHANNEL_STATE, &[&[0x10, 0][..], &text(3, &format!("room{channel}"))].concat())?;
        admin.read(CHANNEL_STATE)?;
        (0..LINKS).map(|site| Client::join(server, tls, &format!("site{channel}x{site}"), channel)).collect()
    };
    (1..=rooms as u8).map(fill).collect()
}

/// A short string, as the field of this number.
fn text(field: u8, text: &str) -> Vec<u8> {
    [&[field << 3 | 2, text.len() as u8], text.as_bytes()].concat()
}

struct Client {
    control: StreamOwned<ClientConnection, TcpStream>,
    udp: UdpSocket,
    cipher: Aes128,
    nonce: u128,
}

impl Client {
    fn join(server: SocketAddr, tls: &Arc<ClientConfig>, name: &str, channel: u8) -> Result<Self> {
        let (tcp, udp) = (TcpStream::connect(server)?, UdpSocket::bind(LOOPBACK)?);
        tcp.set_nodelay(true).and(tcp.set_read_timeout(Some(Duration::from_secs(20))))?;
        udp.connect(server).and(udp.set_read_timeout(Some(Duration::from_secs(20))))?;
        let control = StreamOwned::new(ClientConnection::new(tls.clone(), "localhost".try_into()?)?, tcp);
        let mut client = Self { control, udp, cipher: Aes128::new(&[0; 16].into()), nonce: 0 };
        client.write(VERSION, &[0x08, 0x80, 0x86, 0x04])?;
        client.write(AUTHENTICATE, &[text(1, name), text(2, PASSWORD), vec![0x28, 1]].concat())?;
        // Fields of 16 bytes, each after two of its own: the key, and then the client's nonce.
        let setup = client.read(CRYPT_SETUP)?;
        let (key, nonce): ([u8; 16], _) = (setup[2..18].try_into()?, setup[20..36].try_into()?);
        (client.cipher, client.nonce) = (Aes128::new(&key.into()), u128::from_le_bytes(nonce));
        // Both messages open with the session's number, as field 1.
        let sync = client.read(SERVER_SYNC)?;
        let session = &sync[..=1 + sync[1..].iter().position(|&byte| byte < 0x80).context("no session")?];
        client.write(USER_STATE, &[session, &[0x28, channel]].concat())?;
        // The server learns a client's address from its first datagram.
        client.send(&[PING, 1]);
        client.udp.recv(&mut [0; 64]).context("Mumble's server does not answer by UDP")?;
        Ok(client)
    }

    fn write(&mut self, kind: u16, message: &[u8]) -> Result<()> {
        Ok(self
            .control
            .write_all(&[&kind.to_be_bytes()[..], &(message.len() as u32).to_be_bytes(), message].concat())?)
    }

    /// The next message of this kind.
    fn read(&mut self, kind: u16) -> Result<Vec<u8>> {
        loop {
            let mut header = [0; 6];
            self.control.read_exact(&mut header)?;
            let mut message = vec![0; u32::from_be_bytes(header[2..].try_into()?) as usize];
            self.control.read_exact(&mut message)?;
            if header[..2] == kind.to_be_bytes() {
                return Ok(message);
            }
        }
    }

    /// Sends a datagram under OCB2-AES128: the nonce's first byte, three of the tag, and the ciphertext.
    fn send(&mut self, plain: &[u8]) {
        let encrypt = |block: u128| {
            let mut block = block.to_be_bytes().into();
            self.cipher.encrypt_block(&mut block);
            u128::from_be_bytes(block.into())
        };
        let double = |block: u128| (block << 1) ^ ((block >> 127) * 0x87);
        let nonce = self.nonce.wrapping_add(1);
        let (mut delta, mut checksum, mut datagram) =
            (encrypt(nonce.swap_bytes()), 0, vec![nonce as u8, 0, 0, 0]);
        let (whole, last) = plain.split_at((plain.len() - 1) / 16 * 16);
        for block in whole.as_chunks().0.iter().copied().map(u128::from_be_bytes) {
            (delta, checksum) = (double(delta), checksum ^ block);
            datagram.extend((delta ^ encrypt(delta ^ block)).to_be_bytes());
        }
        delta = double(delta);
        let pad = encrypt(delta ^ (8 * last.len() as u128));
        let mut padded = pad.to_be_bytes();
        padded[..last.len()].copy_from_slice(last);
        let padded = u128::from_be_bytes(padded);
        datagram.extend(&(pad ^ padded).to_be_bytes()[..last.len()]);
        datagram[1..4]
            .copy_from_slice(&encrypt(delta ^ double(delta) ^ checksum ^ padded).to_be_bytes()[..3]);
        self.nonce = nonce;
        self.udp.send(&datagram).ok();
    }
}
