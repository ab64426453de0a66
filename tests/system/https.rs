//! The certificate that browsers are shown: self-signed, from files, and from a real ACME authority.

use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::json;

use crate::harness::*;

/// Makes `cert.pem` and `key.pem` for localhost.
fn make_certificate(folder: &Path, name: &str) {
    shell(&format!(
        "cd {}; openssl req -x509 -newkey rsa:2048 -nodes -subj /CN={name} -addext subjectAltName=DNS:localhost \
         -keyout key.pem -out cert.pem",
        folder.display()
    ));
}

/// Who issued the certificate at this address, and its fingerprint.
pub(super) fn shown(address: &str) -> String {
    shell(&format!(
        "openssl s_client -connect {address} </dev/null | openssl x509 -noout -issuer -fingerprint"
    ))
}

#[test]
fn a_self_signed_certificate_outlasts_a_restart() {
    let mut coordinator = Coordinator::start();
    let address = coordinator.invite.coordinators[0].clone();
    let before = shown(&address);
    coordinator.restart();
    assert_eq!(shown(&address), before);
}

#[test]
fn a_certificate_from_files_is_served_and_its_renewal_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let with_files = |key: &str| {
        let mut command = turnwise();
        command
            .env("TURNWISE_TLS_CERT", folder.path().join("cert.pem"))
            .env("TURNWISE_TLS_KEY", folder.path().join(key));
        command
    };
    make_certificate(folder.path(), "first");
    let coordinator = Coordinator::start_with(with_files("key.pem"), &["--listen=127.0.0.1:0"]);
    assert!(shown(&coordinator.invite.coordinators[0]).contains("first"));
    std::fs::write(folder.path().join("key.pem"), "half written").unwrap();
    coordinator.process.logged("keeping the old certificate");
    make_certificate(folder.path(), "second");
    wait_for("the renewal", || shown(&coordinator.invite.coordinators[0]).contains("second").then_some(()));

    let flags = ["coordinator", "--listen=127.0.0.1:0", "--log-level=off", "--state-dir"];
    assert!(
        failure(with_files("cert.pem").args(flags).arg(folder.path().join("state")))
            .contains("no private key")
    );
    let refusal =
        failure(turnwise().args(flags).arg(folder.path().join("state")).arg("--acme=ops@example.org"));
    assert!(refusal.contains("port 443"), "{refusal}");
}

#[test]
fn a_certificate_comes_from_pebble_and_is_kept() {
    if !can_run(is_installed("pebble"), "pebble") || !Namespace::is_around_this_test() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    make_certificate(folder.path(), "authority");
    // A server's certificate must not be an authority's too.
    shell(&format!(
        "cd {}; openssl req -x509 -CA cert.pem -CAkey key.pem -key key.pem -subj /CN=localhost -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE -out server.pem",
        folder.path().display()
    ));
    let config = json!({ "pebble": {
        "listenAddress": "127.0.0.1:14000", "managementListenAddress": "127.0.0.1:15000",
        "certificate": "server.pem", "privateKey": "key.pem", "httpPort": 80, "tlsPort": 443,
    }});
    std::fs::write(folder.path().join("pebble.json"), config.to_string()).unwrap();
    let mut pebble = Command::new("pebble");
    pebble.args(["-config", "pebble.json"]).current_dir(&folder).stdout(Stdio::null());
    let mut pebble =
        Process::spawn("pebble", pebble.env("PEBBLE_VA_NOSLEEP", "1").env("PEBBLE_WFE_NONCEREJECT", "0"));
    let start = |port: u16| {
        let mut command = turnwise();
        command.args([
            "coordinator",
            "--acme=ops@example.org",
            "--acme-directory=https://localhost:14000/dir",
        ]);
        command.args([format!("--listen={port}"), format!("--public-address=calls.test:{port}")]);
        Process::spawn(
            "coordinator",
            command.args(["--acme-root=cert.pem", "--state-dir=state"]).current_dir(&folder),
        )
    };
    start(7400).logged("--acme needs TCP port 443");

    let coordinator = start(443);
    coordinator.logged("got a certificate");
    let curl = format!("cd {}; curl --silent --fail --noproxy '*' --cacert", folder.path().display());
    shell(&format!("{curl} cert.pem https://localhost:15000/roots/0 >root.pem"));
    let page = format!("{curl} root.pem https://calls.test/ || true");
    assert!(shell(&page).contains("Join the call"));
    pebble.kill();
    drop(coordinator);
    let _coordinator = start(443);
    wait_for("the kept certificate", || shell(&page).contains("Join the call").then_some(()));
}
