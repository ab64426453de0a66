//! The public TCP port: TLS, HTTP, forwarded addresses and WebSockets. The input is all that one client sends.

#![no_main]

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::{LazyLock, mpsc};

use libfuzzer_sys::fuzz_target;
use proto::net::tcp::{self, DatagramSocket, Site};
use proto::net::{Endpoint, Identity, Purpose};

static PORT: LazyLock<SocketAddr> = LazyLock::new(|| {
    let (tell, address) = mpsc::channel();
    let serve = async move {
        let (mut site, socket) = (Site::new(tcp::self_signed(Vec::new()).unwrap()), DatagramSocket::new());
        site.trusted_proxies = vec!["127.0.0.1/32".parse().unwrap()];
        site.carry_quic(socket.clone());
        let _quic = Endpoint::new(socket, &Identity::random(), Purpose::Control).unwrap();
        let listener = tcp::bind(([127, 0, 0, 1], 0).into()).unwrap();
        tell.send(listener.local_addr().unwrap()).unwrap();
        tcp::serve(listener, site).await;
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    std::thread::spawn(move || runtime.block_on(serve));
    address.recv().unwrap()
});

fuzz_target!(|input: &[u8]| {
    let Ok(mut stream) = TcpStream::connect(*PORT) else { return };
    stream.write_all(input).ok();
    // An upgrade is answered only while the client is still there.
    if input.windows(4).any(|end| end == b"\r\n\r\n") {
        stream.set_read_timeout(Some(std::time::Duration::from_millis(20))).unwrap();
        stream.read_exact(&mut [0]).ok();
    }
    stream.shutdown(Shutdown::Write).ok();
    stream.read_to_end(&mut Vec::new()).ok();
});
