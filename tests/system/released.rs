//! Today's binary beside the released one, which `scripts/released` builds and `TURNWISE_RELEASED` names.

use std::process::Command;

use proto::control::Refusal;
use proto::invite::Invite;

use crate::harness::{Coordinator, Participant, Puppet, can_run, metric, turnwise};

pub(super) fn released() -> Option<impl Fn() -> Command> {
    let path = std::env::var_os("TURNWISE_RELEASED").filter(|path| !path.is_empty());
    can_run(path.is_some(), "the released binary, which scripts/test builds");
    path.map(|path| move || Command::new(&path))
}

fn join(mut binary: Command, invite: &Invite, name: &str) -> Participant {
    Participant::start(
        name,
        binary.args(["node", &invite.to_string(), "--name", name, "--listen=127.0.0.1:0"]),
    )
}

/// Everybody hears everybody over direct links, and nobody is sent a packet that they cannot read.
fn talk(sites: &[Participant; 3]) {
    for (turn, speaker) in sites.iter().enumerate() {
        speaker.is_heard_by(&[&sites[(turn + 1) % 3], &sites[(turn + 2) % 3]]);
        speaker.process.logged("linked directly");
    }
    for site in sites {
        assert_eq!(metric(site.http(), "turnwise_node_packets_malformed_total"), Some(0.0));
        assert!(!site.process.log().contains("left"));
    }
}

#[test]
fn old_and_new_nodes_share_a_call_while_their_coordinator_is_upgraded_and_rolled_back() {
    let Some(old) = released() else { return };
    let mut coordinator = Coordinator::start_with(old(), &["--listen", "127.0.0.1:0"]);
    let invite = coordinator.invite.clone();
    let sites =
        [join(old(), &invite, "old"), join(turnwise(), &invite, "new"), join(turnwise(), &invite, "newer")];
    talk(&sites);
    assert!(sites[1].process.logged("linked directly name=\"old\"").ends_with("protocol=1"));
    assert!(sites[1].process.logged("linked directly name=\"newer\"").ends_with("protocol=2"));

    for binary in [turnwise(), old()] {
        coordinator.restart_as(binary);
        for name in ["old", "new", "newer"] {
            coordinator.process.logged(&format!("name=\"{name}\""));
        }
        talk(&sites);
    }
}

#[tokio::test]
async fn an_old_coordinators_state_opens_whole_and_its_invites_let_in_nodes_of_both() {
    let Some(old) = released() else { return };
    let mut coordinator = Coordinator::start_with(old(), &["--listen", "127.0.0.1:0"]);
    let (withdrawn, token) = (coordinator.invite.clone(), coordinator.admin_token());
    let unwanted = Puppet::join(&withdrawn, "unwanted").await;
    assert_eq!(
        coordinator.api(&format!("DELETE /api/rooms/main/nodes/{}", unwanted.welcome.id.number()), "").status,
        204
    );
    let made = old().args(["invite", "--room", "team", "--state-dir"]).arg(coordinator.state_dir()).output();
    let (standing, invite) =
        (coordinator.invite_in_file(), String::from_utf8(made.unwrap().stdout).unwrap().parse().unwrap());

    coordinator.restart_as(turnwise());
    assert_eq!((coordinator.invite_in_file(), coordinator.admin_token()), (standing, token));
    assert_eq!(Puppet::knock(&withdrawn, "again", false).await.err(), Some(Refusal::Withdrawn));
    let fresh = coordinator.invite_to("team");
    talk(&[join(old(), &invite, "old"), join(turnwise(), &invite, "new"), join(old(), &fresh, "invited")]);
}
