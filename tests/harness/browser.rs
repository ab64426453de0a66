//! Headless Chromium or Firefox, driven through WebDriver.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::{Process, Response, can_run, is_installed, request, wait_for};

const FLAGS: [&str; 7] = [
    "--headless",
    // The sandbox cannot start as root or in most containers, and the only pages are our own.
    "--no-sandbox",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 203.0.113.1, EXCLUDE localhost",
    "--use-fake-ui-for-media-stream",
    "--autoplay-policy=no-user-gesture-required",
    "--window-size=1280,990",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Brand {
    Chromium,
    Firefox,
}

impl Brand {
    pub(crate) fn driver(self) -> &'static str {
        if self == Self::Firefox { "geckodriver" } else { "chromedriver" }
    }
}

pub(crate) struct Browser {
    address: SocketAddr,
    session: String,
    _driver: Process,
}

impl Browser {
    /// None, with a word on why the test is skipped, where Chromium is missing.
    pub(crate) fn start() -> Option<Self> {
        can_run(is_installed("chromedriver"), "chromium and chromedriver")
            .then(|| Self::start_with(Brand::Chromium, Command::new("chromedriver")))
    }

    /// By a command that runs the brand's driver.
    pub(crate) fn start_with(brand: Brand, mut command: Command) -> Self {
        let mut driver = Process::spawn(brand.driver(), command.arg("--port=0").stdout(Stdio::piped()));
        let mut lines = BufReader::new(driver.child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port = lines.find_map(|line| {
            let (_, port) =
                line.split_once("successfully on port ").or(line.split_once("Listening on 127.0.0.1:"))?;
            port.trim_end_matches('.').parse().ok()
        });
        std::thread::spawn(move || lines.for_each(drop));
        let address = ([127, 0, 0, 1], port.expect("the driver names its port")).into();
        let mut wishes = match brand {
            Brand::Chromium => {
                json!({ "goog:chromeOptions": { "args": FLAGS }, "goog:loggingPrefs": { "browser": "SEVERE" } })
            }
            Brand::Firefox => {
                json!({ "moz:firefoxOptions": { "args": ["-headless"], "prefs": { "media.navigator.permission.disabled": true } } })
            }
        };
        wishes["acceptInsecureCerts"] = true.into();
        let body = json!({ "capabilities": { "alwaysMatch": wishes } }).to_string();
        let answer = request(address, "POST /session", &[], &body).json();
        let session = answer["value"]["sessionId"].as_str().unwrap_or_else(|| panic!("no browser: {answer}"));
        Self { address, session: format!("/session/{session}"), _driver: driver }
    }

    #[track_caller]
    pub(crate) fn open(&self, url: &str) {
        self.post("url", json!({ "url": url }));
    }

    pub(crate) fn reload(&self) {
        self.post("refresh", json!({}));
    }

    /// Does something that makes the page reload itself, and waits for the new page.
    ///
    /// The driver does not wait for such a reload. Until it is over, a script may read the old page, or be cut short
    /// and return null or an error.
    #[track_caller]
    pub(crate) fn reloads_after(&self, action: impl FnOnce(&Self)) {
        self.run("document.body.classList.add('old-page')");
        action(self);
        let script = "return document.readyState === 'complete' && !document.querySelector('.old-page')";
        let body = json!({ "script": script, "args": [] });
        wait_for("the page to reload itself", || {
            (self.send("execute/sync", &body).json()["value"] == true).then_some(())
        });
    }

    /// Runs the body of a function in the page, and gives what it returns.
    #[track_caller]
    pub(crate) fn run(&self, script: &str) -> Value {
        self.post("execute/sync", json!({ "script": script, "args": [] }))
    }

    /// The text of each element that a CSS selector matches.
    #[track_caller]
    pub(crate) fn texts(&self, selector: &str) -> Vec<String> {
        let script =
            format!("return [...document.querySelectorAll({})].map((e) => e.textContent)", json!(selector));
        serde_json::from_value(self.run(&script)).unwrap()
    }

    /// Waits until those texts are these.
    #[track_caller]
    pub(crate) fn shows(&self, selector: &str, texts: &[&str]) {
        wait_for(&format!("{selector} to show {texts:?}"), || (self.texts(selector) == texts).then_some(()));
    }

    #[track_caller]
    pub(crate) fn click(&self, selector: &str) {
        let found = self.post("element", json!({ "using": "css selector", "value": selector }));
        let element = found.as_object().and_then(|found| found.values().next()?.as_str()).unwrap();
        self.post(&format!("element/{element}/click"), json!({}));
    }

    /// Types these keys, wherever the focus is.
    #[track_caller]
    pub(crate) fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|way| json!({ "type": way, "value": key })));
        let keyboard = json!({ "type": "key", "id": "keyboard", "actions": strokes.collect::<Vec<_>>() });
        self.post("actions", json!({ "actions": [keyboard] }));
    }

    /// Sends Chromium a command of its DevTools protocol.
    #[track_caller]
    pub(crate) fn devtools(&self, command: &str, parameters: Value) {
        self.post("goog/cdp/execute", json!({ "cmd": command, "params": parameters }));
    }

    /// Has Chromium save pictures of the page as a laptop and a phone show it, in light and in dark.
    pub(crate) fn pictures(&self, name: &str) {
        for (screen, width, height, scheme) in [("phone", 375, 740, "dark"), ("laptop", 1280, 800, "light")] {
            let size =
                json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500 });
            self.devtools("Emulation.setDeviceMetricsOverride", size);
            self.devtools(
                "Emulation.setEmulatedMedia",
                json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] }),
            );
            assert_eq!(
                self.run("return document.documentElement.scrollWidth"),
                width,
                "{name} overflows a {screen}"
            );
            self.picture(&format!("{name}-{screen}"));
        }
    }

    /// Says yes to the question that the page is asking.
    #[track_caller]
    pub(crate) fn confirm(&self) {
        self.post("alert/accept", json!({}));
    }

    /// What the console has shown as errors since the last call: exceptions, blocked content, failed loads.
    pub(crate) fn errors(&self) -> String {
        let entries = self.post("se/log", json!({ "type": "browser" }));
        entries.as_array().unwrap().iter().map(|entry| format!("{}\n", entry["message"])).collect()
    }

    /// Saves what the window shows as `NAME.png` in the folder that `TURNWISE_PICTURES` names, if it is set.
    pub(crate) fn picture(&self, name: &str) {
        let Some(folder) = std::env::var_os("TURNWISE_PICTURES") else { return };
        let answer = request(self.address, &format!("GET {}/screenshot", self.session), &[], "").json();
        let png = data_encoding::BASE64.decode(answer["value"].as_str().unwrap().as_bytes()).unwrap();
        std::fs::write(std::path::Path::new(&folder).join(format!("{name}.png")), png).unwrap();
    }

    #[track_caller]
    fn post(&self, command: &str, body: Value) -> Value {
        let response = self.send(command, &body);
        assert_eq!(response.status, 200, "{command}: {}", response.body);
        response.json()["value"].take()
    }

    fn send(&self, command: &str, body: &Value) -> Response {
        request(self.address, &format!("POST {}/{command}", self.session), &[], &body.to_string())
    }
}

impl Drop for Browser {
    /// Killing the driver alone would leave the browser running.
    fn drop(&mut self) {
        if std::thread::panicking() {
            let read_page = json!({ "script": "return document.body.innerText", "args": [] });
            eprintln!("--- page\n{}", self.send("execute/sync", &read_page).body);
            eprintln!("--- console\n{}", self.send("se/log", &json!({ "type": "browser" })).body);
        }
        request(self.address, &format!("DELETE {}", self.session), &[], "");
    }
}
