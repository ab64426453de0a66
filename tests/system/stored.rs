//! What users keep opens whole. Each folder of `tests/stored` was written by the commit that it is named after, through
//! `scripts/write-stored`.

use std::fs;
use std::path::Path;

use proto::control::Refusal;
use proto::invite::Invite;
use serde_json::Value;
use tempfile::TempDir;

use super::https::shown;
use super::listen::serve;
use crate::harness::*;

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored");
const LISTEN: &str = "--listen=127.0.0.1:0";

/// A copy of this folder from each release that has it, for the test to change.
fn copies(folder: &str) -> Vec<TempDir> {
    let originals = fs::read_dir(STORED).unwrap().map(|release| release.unwrap().path().join(folder));
    let copy = |original: std::path::PathBuf| {
        let copy = TempDir::new().unwrap();
        shell(&format!("cp -R '{}/.' '{}'", original.display(), copy.path().display()));
        copy
    };
    let copies = Vec::from_iter(originals.filter(|original| original.exists()).map(copy));
    assert!(!copies.is_empty());
    copies
}

fn read(folder: impl AsRef<Path>, file: &str) -> String {
    fs::read_to_string(folder.as_ref().join(file)).unwrap()
}

fn read_json(folder: impl AsRef<Path>, file: &str) -> Value {
    serde_json::from_str(&read(folder, file)).unwrap()
}

/// A stored invite or link, leading to the port that the coordinator has now.
fn stored_invite(coordinator: &Coordinator, file: &str) -> Invite {
    let stored: Invite = read(coordinator.home(), file).parse().unwrap();
    assert_eq!(stored.coordinators, ["127.0.0.1:7400"]);
    Invite { coordinators: coordinator.invite.coordinators.clone(), ..stored }
}

/// What a command prints, in this folder.
fn printed(folder: impl AsRef<Path>, args: &str) -> String {
    let output = turnwise().current_dir(folder).args(args.split(' ')).output().unwrap();
    assert!(output.status.success(), "{args}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn a_coordinators_key_addresses_bans_admin_token_and_invites_open() {
    for home in copies("") {
        let new_invite: Invite = printed(&home, "invite --state-dir=state").parse().unwrap();
        assert_eq!(new_invite.coordinators, ["127.0.0.1:7400"]);
        let admin_token = read(&home, "state/admin-token");
        let coordinator = Coordinator::start_in(home, turnwise(), &[LISTEN]);
        assert_eq!(coordinator.admin_token(), admin_token.trim());
        assert_eq!(coordinator.invite, stored_invite(&coordinator, "standing.invite"));

        let withdrawn = stored_invite(&coordinator, "withdrawn.invite");
        assert_eq!(Puppet::knock(&withdrawn, "again", false).await.err(), Some(Refusal::Withdrawn));
        let team = stored_invite(&coordinator, "team.invite");
        let [oslo, lima] = ["oslo", "lima"].map(|name| Participant::join(&team, name));
        oslo.process.logged("in the room room=\"São Paulo\"");
        hear_each_other(&oslo, &lima);
    }
}

#[test]
fn a_meeting_goes_on_with_its_links_removals_keys_and_passes() {
    for home in copies("meeting") {
        assert!(
            printed(&home, "invite --link --state-dir=state").starts_with("https://calls.example.org/team/#")
        );
        let coordinator = Coordinator::start_in(home, turnwise(), &[LISTEN]);
        let node_with = |link: &str, name: &str| {
            let mut command = node(&stored_invite(&coordinator, link), name);
            command
                .env("TURNWISE_KEY_DIR", coordinator.home().join("keys"))
                .args(["--input=none", "--output=none"]);
            command
        };
        // The room is locked and the plain link withdrawn, so only the stored keys and passes get them in.
        let _members =
            [("lobby.link", "lima"), ("plain.link", "กรุงเทพมหานครอมรรัตนโกสินทร์"), ("host.link", "oslo")].map(
                |(link, name)| {
                    let member = Process::spawn(name, &mut node_with(link, name));
                    member.logged("in the room");
                    member
                },
            );
        // An id comes from its member's key.
        assert_eq!(
            coordinator.api("GET /api/rooms/standup/meeting", "").json(),
            read_json(coordinator.home(), "meeting.json")
        );
        assert_eq!(coordinator.api("GET /api/bans", "").json(), read_json(coordinator.home(), "bans.json"));
        assert!(failure(&mut node_with("plain.link", "unwanted")).contains("removed you"));
        assert!(failure(&mut node_with("plain.link", "newcomer")).contains("withdrew this invite"));
        assert!(failure(&mut node_with("lobby.link", "newcomer")).contains("locked the room"));
        // That removal was undone, so only the lock is in the way.
        assert!(failure(&mut node_with("pardoned.invite", "pardoned")).contains("locked the room"));
        Process::spawn("host", &mut node_with("host.link", "newcomer")).logged("you are a host");

        let relays = stored_invite(&coordinator, "relay.invite").to_string();
        let _relay = Process::spawn("relay", turnwise().args(["relay", &relays, LISTEN]));
        coordinator.process.logged("a relay enrolled");
    }
}

#[test]
fn a_kept_certificate_is_served_whether_it_is_self_signed_or_an_authoritys() {
    let described = |home: &TempDir, file: &str| {
        shell(&format!(
            "openssl x509 -noout -issuer -fingerprint -in '{}'/state/certificates/{file}",
            home.path().display()
        ))
    };
    for home in copies("meeting") {
        let kept = described(&home, "self-signed.pem");
        assert_eq!(shown(&Coordinator::start_in(home, turnwise(), &[LISTEN]).invite.coordinators[0]), kept);
    }
    // The authority's port is closed in this test's own network.
    if !Namespace::is_around_this_test() {
        return;
    }
    for home in copies("acme") {
        let kept = described(&home, "cached_cert_*");
        let flags = [
            "--listen=443",
            "--public-address=calls.test:443",
            "--acme=ops@example.org",
            "--acme-directory=https://localhost:14000/dir",
        ];
        let _coordinator = Coordinator::start_in(home, turnwise(), &flags);
        wait_for("the kept certificate", || (shown("calls.test:443") == kept).then_some(()));
    }
}

#[test]
fn scenarios_traces_runs_and_votes_give_the_same_results() {
    for folder in copies("lab") {
        let lab = |args| serde_json::from_str::<Value>(&printed(&folder, args)).unwrap();
        assert_eq!(lab("lab listen study --results --json"), read_json(&folder, "results.json"));
        let trace = lab("lab trace trace.txt --json");
        for (name, figure) in read_json(&folder, "trace.json").as_object().unwrap() {
            assert_eq!(&trace[name], figure, "{name}");
        }
        let run = lab("lab run call.toml --json");
        assert!(run["heard"] == 1.0 && run["lost_percent"].as_f64() > Some(10.0), "{run}");
        // The listener who has voted on all these runs is still known to have.
        let server = serve(&folder.path().join("study"), 0, &["--seconds", "1", "--ratings", "1"]);
        assert_eq!(
            server.ask(&format!("GET /api/{:032x}", 1), "").json(),
            read_json(&folder, "listener.json")
        );
    }
}
