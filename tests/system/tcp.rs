//! Calls from networks that block UDP, and the limits of the coordinator's TCP port.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::process::{Command, Stdio};

use proto::invite::Invite;

use crate::harness::{
    Coordinator, DIRECT, Internet, Namespace, Participant, Process, TUNNELLED, WAIT_LIMIT, can_run, failure,
    hear_each_other, metric, turnwise, wait_for,
};

const OVER_TCP: &str = "transport=TCP";
const NO_UDP: &str = "nft insert rule ip home through meta l4proto udp drop";
const UPGRADE: &str = "GET /turnwise/quic HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\
    Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n";

/// Starts a server in a namespace, and waits until it listens.
fn serve(host: &Namespace, command: &mut Command, port: u16) -> Process {
    let server = Process::spawn("server", command.stdout(Stdio::null()));
    wait_for("the server", || host.run("ss -ltn").contains(&format!(":{port} ")).then_some(()));
    server
}

fn has(program: &str) -> bool {
    can_run(Command::new(program).arg("-v").output().is_ok(), program)
}

#[test]
fn a_call_starts_without_udp_moves_to_it_and_falls_back_again() {
    let Some(internet) = Internet::new() else { return };
    let homes = [10, 20].map(|number| internet.home(number, ""));
    let laptops = homes.each_ref().map(|home| home.laptop(2));
    homes[0].router.run(NO_UDP);
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    hear_each_other(&oslo, &lima);
    oslo.process.logged(OVER_TCP);
    oslo.process.logged(TUNNELLED);

    homes[0].router.run("nft flush chain ip home through");
    oslo.process.logged("transport=UDP");
    oslo.process.logged(DIRECT);
    homes[0].router.run(NO_UDP);
    oslo.process.logged_times(OVER_TCP, 2);
    hear_each_other(&oslo, &lima);
    assert!(!oslo.process.log().contains("lost the coordinator") && !lima.process.log().contains("left"));
}

#[test]
fn a_call_passes_through_tinyproxy_with_a_password() {
    let Some(internet) = Internet::new().filter(|_| has("tinyproxy")) else { return };
    let (folder, homes) = (tempfile::tempdir().unwrap(), [10, 20].map(|number| internet.home(number, "")));
    let (laptops, office) = (homes.each_ref().map(|home| home.laptop(2)), &homes[0].router);
    office.run("nft insert rule ip home through drop; nft add rule ip home in meta l4proto tcp accept");
    let config = folder.path().join("tinyproxy.conf");
    std::fs::write(&config, "Port 3128\nListen 192.168.10.1\nConnectPort 7400\nBasicAuth oslo secret\n")
        .unwrap();
    let _proxy = serve(office, office.command("tinyproxy").args(["-d", "-c"]).arg(&config), 3128);
    let join = |password| {
        let mut command = laptops[0].turnwise();
        command.env("HTTPS_PROXY", format!("http://oslo:{password}@192.168.10.1:3128"));
        command.args(["join", &internet.coordinator.invite.to_string(), "--name=oslo"]);
        command
    };

    let (oslo, lima) = (Participant::start("oslo", &mut join("secret")), internet.join(&laptops[1], "lima"));
    hear_each_other(&oslo, &lima);
    oslo.process.logged(OVER_TCP);
    let refusal = failure(join("wrong").args(["--input=none", "--output=none"]));
    assert!(refusal.contains("proxy 192.168.10.1:3128") && !refusal.contains("wrong"), "{refusal}");
}

#[test]
fn a_call_passes_through_nginx_that_ends_tls_and_nobody_is_told_its_address() {
    let flags = ["--listen=127.0.0.1:7400", "--public-address=203.0.113.1:443", "--trusted-proxy=127.0.0.1"];
    let Some(internet) = Internet::with_coordinator(&flags).filter(|_| has("nginx")) else { return };
    let (folder, server) = (tempfile::tempdir().unwrap(), &internet.switch);
    let config = "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
        http { access_log off; server {
            listen 443 ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem;
            location / {
                proxy_pass http://127.0.0.1:7400; proxy_http_version 1.1;
                proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
                proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
        } } }";
    std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
    let home = folder.path().display();
    server.run(&format!(
        "cd {home}; openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=a -keyout key.pem -out cert.pem"
    ));
    let _nginx =
        serve(server, server.command("nginx").args(["-c", "nginx.conf", "-p"]).arg(folder.path()), 443);

    let homes = [10, 20].map(|number| internet.home(number, ""));
    let laptops = homes.each_ref().map(|home| home.laptop(2));
    let (oslo, lima) = (internet.join(&laptops[0], "oslo"), internet.join(&laptops[1], "lima"));
    hear_each_other(&oslo, &lima);
    internet.coordinator.process.logged("name=\"oslo\" address=203.0.113.10:0");
    let (http, token) = (internet.coordinator.http(), internet.coordinator.admin_token());
    let ask =
        |path| server.run(&format!("curl -s --noproxy '*' -H 'Authorization: Bearer {token}' {http}{path}"));
    assert_eq!(ask("/api/rooms/main").matches(r#""address":"0.0.0.0:0""#).count(), 2);
    assert!(ask("/metrics").contains("turnwise_nodes_over_tcp 2"));
}

#[test]
fn a_coordinator_whose_tcp_port_is_taken_warns_and_serves_udp() {
    let taken = wait_for("a port", || {
        let taken = TcpListener::bind("127.0.0.1:0").ok()?;
        UdpSocket::bind(taken.local_addr().ok()?).ok().map(|_| taken)
    });
    let coordinator =
        Coordinator::start_with(turnwise(), &["--listen", &taken.local_addr().unwrap().to_string()]);
    coordinator.process.logged("nodes without UDP, cannot join");
    assert_eq!(
        metric(Participant::join(&coordinator.invite, "oslo").http(), "turnwise_node_over_tcp"),
        Some(0.0)
    );
}

fn public_port(invite: &Invite) -> SocketAddr {
    invite.coordinators[0].parse().unwrap()
}

fn open(address: SocketAddr, sends: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
    stream.write_all(sends).ok();
    stream
}

/// All that is answered before the server closes.
fn answer(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    let end = stream.read_to_end(&mut bytes);
    assert!(!end.is_err_and(|cause| cause.kind() == std::io::ErrorKind::WouldBlock), "it was left open");
    String::from_utf8_lossy(&bytes).into()
}

#[test]
fn idle_slow_oversized_and_foreign_requests_are_closed() {
    let coordinator = Coordinator::start();
    let huge_head = format!("GET / HTTP/1.1\r\nA: {}", "a".repeat(20_000));
    let huge_message = [UPGRADE.as_bytes(), &[0x82, 0xff, 0, 0, 0, 1, 0, 0, 0, 0, 1, 2, 3, 4]].concat();
    let requests = [
        &b""[..],
        b"GET / HT",
        &[22, 3, 1],
        &[0xff; 64],
        huge_head.as_bytes(),
        UPGRADE.as_bytes(),
        &huge_message,
    ];
    let answers = requests.map(|request| open(public_port(&coordinator.invite), request)).map(answer);
    assert!(
        answers[5].starts_with("HTTP/1.1 101") && !answers[..5].concat().contains("HTTP/1.1 101"),
        "{answers:?}"
    );
}

#[test]
fn one_address_may_hold_128_connections_that_have_shown_no_token() {
    let coordinator = Coordinator::start();
    let port = public_port(&coordinator.invite);
    let held = Vec::from_iter((0..128).map(|_| open(port, b"")));
    assert_eq!(answer(open(port, b"GET /none HTTP/1.0\r\n\r\n")), "");
    drop(held);
    wait_for("room", || answer(open(port, b"GET /none HTTP/1.0\r\n\r\n")).contains(" 404 ").then_some(()));
}
