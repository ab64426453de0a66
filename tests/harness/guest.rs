//! A person in a real browser, with a sound card of their own.

use super::browser::Brand;
use super::{Browser, Card, Coordinator, Ear, Namespace, Process, can_run, is_installed, turnwise, wait_for};

pub(crate) struct Guest {
    pub(crate) browser: Browser,
    pub(crate) ear: Ear,
    _recorder: Process,
    pub(crate) card: Card,
}

/// A coordinator at 203.0.113.1:7400, if the test is to go on: see [`Namespace::is_around_this_test`].
pub(crate) fn coordinator_for_guests() -> Option<Coordinator> {
    let able = ["chromedriver", "geckodriver", "pulseaudio"].into_iter().all(is_installed);
    (can_run(able, "chromium, firefox-esr, their drivers and pulseaudio") && Namespace::is_around_this_test())
        .then(|| Coordinator::start_with(turnwise(), &["--listen", "203.0.113.1:7400"]))
}

impl Guest {
    pub(crate) fn start(brand: Brand) -> Self {
        let card = Card::new();
        let (ear, _recorder) = card.listen();
        Self { browser: Browser::start_with(brand, card.command(brand.driver())), ear, _recorder, card }
    }

    /// Opens the link, and waits until they are in the room.
    #[track_caller]
    pub(crate) fn join(brand: Brand, link: &str, name: &str) -> Self {
        let guest = Self::start(brand);
        guest.knock(link, name, "#join");
        guest.is_on("#during");
        guest
    }

    /// Opens the link afresh, types a name and presses a button.
    #[track_caller]
    pub(crate) fn knock(&self, link: &str, name: &str, button: &str) {
        self.browser.open("about:blank");
        self.browser.open(link);
        self.browser.shows("#join:enabled", &["Join"]);
        self.browser.run("document.querySelector('input[name=name]').select()");
        self.browser.press(name);
        self.browser.click(button);
    }

    /// Waits until the page shows this screen.
    #[track_caller]
    pub(crate) fn is_on(&self, screen: &str) {
        wait_for(screen, || self.browser.texts(&format!("{screen}:not([hidden])")).pop());
    }
}
