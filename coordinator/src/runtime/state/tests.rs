use std::fs;

use proptest::prelude::*;
use proptest::sample::Index;
use tempfile::{TempDir, tempdir};

use super::*;

/// The seed is the first of RFC 8032's test vectors.
const GOLDEN_KEY: &str = "turnwise key 1
9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60
0707070707070707070707070707070707070707070707070707070707070707
check 1bfdfbb3
";
const GOLDEN_ADDRESSES: &str = "turnwise addresses 1\nexample.org:7400\ncheck 938809b7\n";
const GOLDEN_BANS: &str = "turnwise bans 1\n09090909090909090909090909090909\ncheck 8406e714\n";

fn directory_with_key(content: impl AsRef<[u8]>) -> TempDir {
    let directory = tempdir().unwrap();
    fs::write(directory.path().join(KEY), content).unwrap();
    directory
}

#[test]
fn the_formats_are_pinned() {
    let directory = directory_with_key(GOLDEN_KEY);
    let state = State::open(directory.path()).unwrap();
    let room = "main".parse().unwrap();
    assert_eq!(format!("{:?}", state.identity().public()), "d75a980182b10ab7");
    assert_eq!(state.secret().token(&room, None), Secret::from([7; 32]).token(&room, None));

    let ban = Ban::from_hex(&"09".repeat(16)).unwrap();
    state.save_addresses(&["example.org:7400".into()]).unwrap();
    let mut bans = BanList::default();
    bans.merge([ban], []);
    state.save_bans(&bans).unwrap();
    assert_eq!(fs::read_to_string(directory.path().join(ADDRESSES)).unwrap(), GOLDEN_ADDRESSES);
    assert_eq!(fs::read_to_string(directory.path().join(BANS)).unwrap(), GOLDEN_BANS);
    assert_eq!(state.addresses().unwrap(), ["example.org:7400".parse().unwrap()]);
    assert_eq!(state.bans().unwrap().in_force(), &[ban].into());
}

#[test]
fn a_file_is_read_whole_however_long_it_has_grown() {
    let directory = directory_with_key(GOLDEN_KEY);
    let (state, lines) = (State::open(directory.path()).unwrap(), vec!["x".repeat(1 << 20); 17]);
    state.save(REMOVALS, &lines).unwrap();
    assert_eq!(state.load(REMOVALS, |line| Some(line.len())).unwrap(), [1 << 20; 17]);
}

#[test]
fn keys_are_made_once_and_for_the_owner_only() {
    let parent = tempdir().unwrap();
    let directory = parent.path().join("state");
    assert!(matches!(State::open(&directory), Err(StateError::Unused(_))));
    let [first, second] = [(); 2].map(|()| State::open_or_create(&directory).unwrap());
    assert_eq!(first.identity().public(), second.identity().public());
    assert_eq!(first.admin_token().unwrap(), second.admin_token().unwrap());

    #[cfg(unix)]
    for (name, mode) in [("", 0o700), (KEY, 0o600), (ADMIN_TOKEN, 0o600)] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(directory.join(name).metadata().unwrap().permissions().mode() & 0o777, mode);
    }
}

#[test]
fn a_key_survives_an_editor() {
    let directory = directory_with_key(format!("\u{feff}{}\r\n", GOLDEN_KEY.replace('\n', " \r\n")));
    assert_eq!(
        format!("{:?}", State::open(directory.path()).unwrap().identity().public()),
        "d75a980182b10ab7"
    );
}

#[test]
fn a_damaged_key_is_an_error_and_is_left_as_it_is() {
    for damaged in ["", &GOLDEN_KEY[..100], &GOLDEN_KEY.replace("9d61", "9d62"), GOLDEN_BANS] {
        let directory = directory_with_key(damaged);
        assert!(matches!(State::open_or_create(directory.path()), Err(StateError::Damaged(_))), "{damaged}");
        assert_eq!(fs::read_to_string(directory.path().join(KEY)).unwrap(), damaged);
    }
}

#[test]
fn a_key_that_is_gone_unreadable_or_newer_is_not_replaced() {
    let directory = directory_with_key("turnwise key 2\n");
    let (open, key) = (|| State::open_or_create(directory.path()), directory.path().join(KEY));
    assert!(matches!(open(), Err(StateError::Newer(_, 2))));

    fs::rename(&key, directory.path().join(ADDRESSES)).unwrap();
    assert!(matches!(open(), Err(StateError::Lost(_))));

    fs::create_dir(&key).unwrap();
    assert!(matches!(open(), Err(StateError::Unreadable(..))));
}

#[test]
fn damaged_addresses_are_not_written_over() {
    let directory = directory_with_key(GOLDEN_KEY);
    let (path, damaged) = (directory.path().join(ADDRESSES), GOLDEN_ADDRESSES.replace("7400", "7401"));
    fs::write(&path, &damaged).unwrap();
    let saved = State::open(directory.path()).unwrap().save_addresses(&["example.net:7400".into()]);
    assert!(matches!(saved, Err(StateError::Damaged(_))));
    assert_eq!(fs::read_to_string(path).unwrap(), damaged);
}

#[test]
fn an_emptied_admin_token_does_not_open_the_page_to_all() {
    let directory = directory_with_key(GOLDEN_KEY);
    fs::write(directory.path().join(ADMIN_TOKEN), "\n").unwrap();
    assert!(matches!(State::open(directory.path()).unwrap().admin_token(), Err(StateError::Damaged(_))));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn damage_to_the_other_files_is_refused_or_changes_nothing(at: Index, cut in 0..3usize, noise: [u8; 2]) {
        let directory = directory_with_key(GOLDEN_KEY);
        let token = format!("{ADMIN_PREFIX}{}\n", "07".repeat(16));
        for (name, golden) in [(ADDRESSES, GOLDEN_ADDRESSES), (BANS, GOLDEN_BANS), (ADMIN_TOKEN, &token)] {
            let (mut bytes, at) = (golden.as_bytes().to_vec(), at.index(golden.len()));
            bytes.splice(at..(at + cut).min(bytes.len()), noise.into_iter().take(2 - cut));
            fs::write(directory.path().join(name), bytes).unwrap();
        }
        let state = State::open(directory.path()).unwrap();
        prop_assert!(state.addresses().ok().is_none_or(|read| read == ["example.org:7400".parse().unwrap()]));
        prop_assert!(state.bans().ok().is_none_or(|read| *read.in_force() == [Ban::from_hex(&"09".repeat(16)).unwrap()].into()));
        // It has no checksum, so it may become another token, but never a weaker one.
        prop_assert!(state.admin_token().ok().is_none_or(|read| read.len() == token.trim().len()));
    }

    #[test]
    fn no_change_to_the_file_gives_another_key(at in 0..GOLDEN_KEY.len(), cut in 0..3usize, noise: Vec<u8>) {
        let mut bytes = GOLDEN_KEY.as_bytes().to_vec();
        bytes.splice(at..(at + cut).min(bytes.len()), noise.into_iter().take(cut));
        if let Ok(state) = State::open_or_create(directory_with_key(bytes).path()) {
            prop_assert_eq!(format!("{:?}", state.identity().public()), "d75a980182b10ab7");
        }
    }
}
