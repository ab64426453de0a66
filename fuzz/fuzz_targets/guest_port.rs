//! All that a browser can send the gateway. The first byte chooses: a datagram, a TCP stream, or the messages of a page
//! that has shown a good link, a line each.

#![no_main]

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream, UdpSocket};
use std::sync::{LazyLock, mpsc};

use coordinator::runtime::{ServerConfig, State};
use libfuzzer_sys::fuzz_target;

/// The gateway's address, and a good first message.
static GATEWAY: LazyLock<(SocketAddr, String)> = LazyLock::new(|| {
    let (tell, told) = mpsc::channel();
    let serve = async move {
        let socket = proto::net::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let server = gateway::open(Default::default(), ServerConfig::default(), State::ephemeral(), socket)
            .await
            .unwrap();
        let hello = format!(r#"{{"type":"hello","invite":"{}","secret":""}}"#, server.invite());
        tell.send((server.invite().coordinators[0].parse().unwrap(), hello)).unwrap();
        server.run(std::future::pending()).await;
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    std::thread::spawn(move || runtime.block_on(serve));
    told.recv().unwrap()
});

fuzz_target!(|input: &[u8]| {
    let ((address, hello), Some((kind, bytes))) = (&*GATEWAY, input.split_first()) else { return };
    if *kind == b'u' {
        UdpSocket::bind("127.0.0.1:0").unwrap().send_to(bytes, address).ok();
        return;
    }
    let Ok(mut stream) = TcpStream::connect(address) else { return };
    stream.set_nodelay(true).unwrap();
    if *kind == b't' {
        stream.write_all(bytes).ok();
    } else {
        let upgrade = "GET /turnwise/guest HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\
                       Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: a\r\n\r\n";
        stream.write_all(upgrade.as_bytes()).and_then(|()| stream.read_exact(&mut [0])).ok();
        for line in
            [br#"{"type":"ping"}"#, hello.as_bytes()].into_iter().chain(bytes.split(|&byte| byte == b'\n'))
        {
            stream
                .write_all(&[&[0x81, 0xfe][..], &(line.len() as u16).to_be_bytes(), &[0; 4], line].concat())
                .ok();
        }
    }
    stream.shutdown(Shutdown::Write).ok();
    stream.read_to_end(&mut Vec::new()).ok();
});
