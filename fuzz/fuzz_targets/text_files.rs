//! Invites, names, URLs and every text file. The first byte is a letter that chooses the reader.

#![no_main]

use std::fs;
use std::path::Path;

use coordinator::runtime::{Inviter, Lifetime, Server, ServerConfig, State, Web, Webhook};
use data_encoding::HEXLOWER;
use lab::files::{FileError, Matrix, Meeting, Scenario, TraceFile, read_votes};
use lab::listen::{Design, Results, Test, VOTES, Votes};
use lab::runtime::testbed::Folder;
use libfuzzer_sys::fuzz_target;
use node::runtime::{Call, CallConfig, SharedSocket};
use proto::invite::Invite;
use proto::meeting::ChatText;
use proto::{DisplayName, Name, Span};
use ring::digest::{SHA256, digest};

fuzz_target!(|input: &[u8]| {
    if let Some((&reader, content)) = input.split_first() {
        read(reader, content, tempfile::tempdir().unwrap().path());
    }
});

fn read(reader: u8, content: &[u8], folder: &Path) {
    let text = String::from_utf8_lossy(content);
    let save = |name: &str, content: &[u8]| {
        fs::write(folder.join(name), content).unwrap();
        folder.join(name)
    };
    match reader {
        b'i' => _ = text.parse::<Invite>(),
        // An invite's fields, which printing gives a good checksum.
        b'f' => _ = proto::decode::<Invite>(content).map(|invite| invite.to_string().parse::<Invite>()),
        b'm' => check(Matrix::read(&save("file", content)), |(Matrix { sites, delay_ms }, _)| {
            assert!(delay_ms.len() == sites.len() && delay_ms.iter().all(|row| row.len() == sites.len()));
        }),
        b't' => check(TraceFile::read(&save("file", content), None), |file| {
            let summary = file.trace.summary();
            assert!(summary.period_ms > 0.0 && summary.lost < summary.packets && summary.min_ms >= 0.0);
        }),
        b'r' => check(Meeting::read(&save("file", content)), |Meeting { speakers, turns }| {
            assert!(turns.iter().all(|turn| turn.speaker < speakers.len() && turn.length > Span::ZERO));
        }),
        b'v' => check(read_votes(&save("file", content)), drop),
        b's' => {
            save("matrix", b",a,b\na,0,9\nb,,0\n");
            save("trace", b"20\n-1\n31\n");
            save("meeting", b"SPEAKER m 1 10 3 <NA> <NA> a <NA> <NA>\n");
            // A scenario names files, and these must stay inside the folder.
            let text = text.replace(['/', '\\'], "_").replace("..", "_");
            check(Scenario::parse("file", &text, folder), |scenario| {
                assert!(scenario.sites.iter().all(|site| site.parse::<Name>().is_ok()));
            });
        }
        b'l' => {
            save(VOTES, content);
            _ = Votes::read(folder).map(|votes| Results::of(&votes).spreadsheets());
        }
        b'c' => {
            save("run.json", content);
            _ = Test::open(folder, Design { ratings: 1, pairs: 1, excerpt: Span::secs(1) });
        }
        b'b' => {
            save("site.report.json", content);
            _ = Folder(folder.into()).reports();
        }
        b'k' => {
            save("key", content);
            _ = State::open(folder);
        }
        // The other state files, beside a good key.
        b'a' => {
            save("key", good_key().as_bytes());
            save("addresses", sealed("addresses", &text).as_bytes());
            save("admin-token", content);
            let state = State::open(folder).unwrap();
            _ = state.admin_token();
            _ = Inviter::new(&state, &[], None);
        }
        // Those that only a coordinator's start reads.
        b'B' | b'R' | b'M' | b'W' => {
            let name = ["bans", "removals", "meetings", "web"]
                .into_iter()
                .find(|name| name.as_bytes()[0] == reader + 32);
            save("key", good_key().as_bytes());
            name.map(|name| save(name, sealed(name, &text).as_bytes()));
            let open = async {
                Server::open(ServerConfig::default(), State::open(folder).unwrap(), loopback()).await
            };
            _ = runtime().block_on(open).map(|server| server.invite());
        }
        // A node's key, or its pass. The runtime never runs, so nothing is sent.
        b'K' | b'P' => {
            let (runtime, invite) =
                (runtime(), Inviter::new(&State::ephemeral(), &[], Some(([127, 0, 0, 1], 9).into())));
            let (_context, invite) =
                (runtime.enter(), invite.unwrap().invite("a".parse().unwrap(), Lifetime::default()));
            let start = || {
                let mut config = CallConfig::new(invite.clone(), node::Settings::new("a".parse().unwrap()));
                (config.credentials, config.socket) =
                    (Some(folder.into()), SharedSocket::new(loopback()).ok());
                config.settings.profile.relay = true;
                drop(Call::with_config(config).unwrap());
            };
            start();
            let key = folder.read_dir().unwrap().next().unwrap().unwrap().path();
            fs::write(key.with_extension(if reader == b'K' { "key" } else { "pass" }), content).unwrap();
            start();
        }
        b'n' => {
            _ = (
                text.parse::<Web>(),
                text.parse::<Lifetime>(),
                text.split_once(' ').map(|(url, key)| Webhook::new(url, key)),
            );
            text.parse::<DisplayName>()
                .into_iter()
                .for_each(|name| _ = proto::Name::from(name).short().skeleton());
            text.parse::<ChatText>()
                .iter()
                .for_each(|chat| assert!(!chat.as_str().contains(char::is_control)));
        }
        _ => {}
    }
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

fn loopback() -> proto::net::Socket {
    proto::net::bind(([127, 0, 0, 1], 0).into()).unwrap()
}

fn good_key() -> String {
    sealed("key", &format!("{0}\n{0}", "07".repeat(32)))
}

/// What is read must hold together, and a refusal must be one clean line.
fn check<T>(outcome: Result<T, FileError>, holds: impl FnOnce(T)) {
    match outcome {
        Ok(content) => holds(content),
        Err(refusal) => assert!(!refusal.to_string().contains(char::is_control)),
    }
}

/// A state file with a good checksum, which no fuzzer would find.
fn sealed(kind: &str, content: &str) -> String {
    let text = format!("turnwise {kind} 1\n{content}\n");
    format!("{text}check {}\n", HEXLOWER.encode(&digest(&SHA256, text.as_bytes()).as_ref()[..4]))
}
