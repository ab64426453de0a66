//! Taking the terminal over, and giving it back whatever happens.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use ratatui::crossterm::cursor::Show;
use ratatui::crossterm::event::{
    DisableBracketedPaste, DisableFocusChange, EnableBracketedPaste, EnableFocusChange,
    KeyboardEnhancementFlags, PopKeyboardEnhancementFlags, PushKeyboardEnhancementFlags,
};
use ratatui::crossterm::execute;
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};

static TAKEN: AtomicBool = AtomicBool::new(false);

/// Whether somebody sits at a terminal, and has redirected nothing.
pub(crate) fn is_available() -> bool {
    let streams = [io::stdin().is_terminal(), io::stdout().is_terminal(), io::stderr().is_terminal()];
    let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
    streams == [true; 3] && !is_dumb && !crate::platform::is_background_job()
}

pub(super) fn take() -> io::Result<()> {
    terminal::enable_raw_mode()?;
    TAKEN.store(true, SeqCst);
    execute!(io::stdout(), EnterAlternateScreen, EnableFocusChange)?;
    // Without this, pasted letters would act as keys. Windows's old console lacks it.
    execute!(io::stdout(), EnableBracketedPaste).ok();
    // A terminal that cannot report the release of a key ignores this. Asking it first could take seconds.
    let releases =
        KeyboardEnhancementFlags::DISAMBIGUATE_ESCAPE_CODES | KeyboardEnhancementFlags::REPORT_EVENT_TYPES;
    execute!(io::stdout(), PushKeyboardEnhancementFlags(releases)).ok();
    Ok(())
}

pub(super) fn is_taken() -> bool {
    TAKEN.load(SeqCst)
}

/// Each step is tried even if the one before failed.
pub(crate) fn give_back() {
    if TAKEN.swap(false, SeqCst) {
        execute!(io::stdout(), DisableBracketedPaste).ok();
        execute!(io::stdout(), PopKeyboardEnhancementFlags).ok();
        execute!(io::stdout(), DisableFocusChange, LeaveAlternateScreen, Show).ok();
        terminal::disable_raw_mode().ok();
    }
}
