//! What differs between operating systems, other than signals.

use std::path::PathBuf;

use etcetera::BaseStrategy;

/// A folder for the user's own state: under `XDG_STATE_HOME`, `~/.local/state`, or on Windows `%LOCALAPPDATA%`.
pub(crate) fn state_dir(name: &str) -> Option<PathBuf> {
    let folders = etcetera::choose_base_strategy().ok()?;
    // On Windows too, a key that is already in this folder must be found.
    let in_use = Some(folders.home_dir().join(".local/state").join(name)).filter(|folder| folder.exists());
    folders
        .state_dir()
        .map(|state| state.join(name))
        .or(in_use)
        .or_else(|| Some(folders.cache_dir().join(name)))
}

/// If standard output has been sent to a file, shuts the machine's other users out of that file.
pub(crate) fn keep_output_private() {
    #[cfg(unix)]
    if let Ok(output) = std::os::fd::AsFd::as_fd(&std::io::stdout()).try_clone_to_owned() {
        audio::owner_only::restrict(&output.into()).ok();
    }
}

/// Whether this is a job started with `&`, which is stopped as soon as it touches the terminal's mode.
pub(crate) fn is_background_job() -> bool {
    #[cfg(unix)]
    return rustix::termios::tcgetpgrp(std::io::stdin())
        .is_ok_and(|group| group != rustix::process::getpgrp());
    #[cfg(not(unix))]
    false
}

/// Windows's timers tick every 15 ms unless asked, and a block is due every 10.
#[cfg_attr(windows, expect(unsafe_code))]
pub(crate) fn sharpen_timers() {
    #[cfg(windows)]
    // SAFETY: it takes a plain number, and the system undoes it when the process ends.
    unsafe {
        windows_sys::Win32::Media::timeBeginPeriod(1);
    }
}
