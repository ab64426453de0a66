//! A sound card made of a PulseAudio of its own, with one null sink before its microphone and one behind its
//! loudspeaker.

use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use lab::files::Voice;
use proto::audio::{BLOCK_SAMPLES, Block, from_pcm, level_db, to_pcm};
use tempfile::TempDir;

use super::{Ear, Process, beep, can_run, is_installed, wait_for};

const RAW: [&str; 5] = ["--raw", "--format=s16le", "--rate=48000", "--channels=1", "--latency-msec=100"];
/// A block over this level is speech.
const LOUD_DB: f32 = -40.0;
/// So many such blocks are more than a click.
const A_WORD: usize = 30;

pub(crate) struct Card {
    home: TempDir,
    server: Option<Process>,
}

impl Card {
    /// A first card, or none if the test must be skipped.
    pub(crate) fn first() -> Option<Self> {
        let has_plugin = |folder: &Path| folder.join("alsa-lib/libasound_module_pcm_pulse.so").exists();
        let multiarch = fs::read_dir("/usr/lib").into_iter().flatten().flatten().map(|entry| entry.path());
        let plugin =
            multiarch.chain(["/usr/lib".into(), "/usr/lib64".into()]).any(|folder| has_plugin(&folder));
        let able = plugin && ["pulseaudio", "pacat", "pactl"].into_iter().all(is_installed);
        can_run(able, "pulseaudio, pulseaudio-utils and libasound2-plugins").then(Self::new)
    }

    pub(crate) fn new() -> Self {
        let mut card = Self { home: tempfile::tempdir().unwrap(), server: None };
        card.plug_in(48_000);
        card
    }

    pub(crate) fn plug_in(&mut self, rate: u32) {
        let mut server = self.command("pulseaudio");
        server.args(["-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]);
        server.args(["--realtime=no", "--high-priority=no"]).env("DBUS_SESSION_BUS_ADDRESS", "disabled:");
        for sink in ["mouth", "ear"] {
            server.args(["-L", &format!("module-null-sink sink_name={sink} rate={rate} norewinds=1")]);
        }
        // Browsers take no monitor for a microphone.
        server.args(["-L", "module-remap-source source_name=microphone master=mouth.monitor"]);
        server
            .args(["-L", &format!("module-native-protocol-unix auth-anonymous=1 socket={}", self.socket())]);
        self.server = Some(Process::spawn("pulseaudio", &mut server));
        wait_for("PulseAudio", || self.pactl(&["set-default-source", "microphone"]).then_some(()));
        assert!(self.pactl(&["set-default-sink", "ear"]));
    }

    pub(crate) fn unplug(&mut self) {
        self.server = None;
    }

    /// Stops the loudspeaker's clock, with no error to anybody.
    pub(crate) fn stall(&self) {
        assert!(self.pactl(&["suspend-sink", "ear", "1"]));
    }

    /// Makes these the only devices that a command knows, each by an id and a name.
    pub(crate) fn install(command: &mut Command, devices: &[(&str, &str, &Self)]) {
        let entry = |&(id, name, card): &(&str, &str, &Self)| {
            let pulse = format!("type pulse server \"unix:{}\"", card.socket());
            format!(
                "pcm.{id} {{ type asym capture.pcm {{ {pulse} device mouth.monitor }} \
                 playback.pcm {{ {pulse} device ear }} hint {{ show on description \"{name}\" }} }}\n"
            )
        };
        let home = devices[0].2.home.path();
        fs::write(home.join("alsa.conf"), devices.iter().map(entry).collect::<String>()).unwrap();
        command.env("ALSA_CONFIG_PATH", home.join("alsa.conf")).env("HOME", home);
    }

    /// Makes it the desktop's sound server, behind the default of the system's own ALSA configuration.
    pub(crate) fn install_as_desktop(&self, command: &mut Command) {
        fs::write(self.home.path().join(".asoundrc"), "pcm.!default { type pulse }").unwrap();
        command.envs(self.environment()).env_remove("XDG_CONFIG_HOME");
    }

    /// What the server says of the programs that are connected to it.
    pub(crate) fn clients(&self) -> String {
        String::from_utf8(self.command("pactl").args(["list", "clients"]).output().unwrap().stdout).unwrap()
    }

    /// Says a line into its microphone, over and over, until the result is dropped.
    pub(crate) fn talk(&self) -> Process {
        self.talk_on([1.0, 1.0])
    }

    /// The same with a gain for each of its two channels.
    pub(crate) fn talk_on(&self, gains: [f32; 2]) -> Process {
        self.repeat(&Voice::built_in(0).utterances[0], gains)
    }

    /// The same for many lines, by three voices.
    pub(crate) fn talk_at_length(&self) -> Process {
        self.repeat(&[0, 1, 2].map(|voice| Voice::built_in(voice).utterances.concat()).concat(), [1.0, 1.0])
    }

    /// The same for a beep.
    pub(crate) fn beep(&self, hertz: f32) -> Process {
        self.repeat(&beep(hertz), [1.0, 1.0])
    }

    fn repeat(&self, line: &[f32], gains: [f32; 2]) -> Process {
        let mut player = self.command("pacat");
        let mut player = Process::spawn(
            "pacat",
            player.args(RAW).args(["--channels=2", "--device=mouth"]).stdin(Stdio::piped()),
        );
        let mut mouth = player.child.stdin.take().unwrap();

        let frames = line.iter().flat_map(|sample| gains.map(|gain| to_pcm(gain * sample)));
        let bytes: Vec<u8> = frames.flat_map(i16::to_le_bytes).collect();
        thread::spawn(move || while mouth.write_all(&bytes).is_ok() {});
        player
    }

    /// Waits until speech comes out of its loudspeaker.
    #[track_caller]
    pub(crate) fn plays_speech(&self) {
        let loud = Arc::new(AtomicUsize::new(0));
        let count = loud.clone();
        let _recorder =
            self.record(move |block| _ = count.fetch_add(usize::from(level_db(block) > LOUD_DB), Relaxed));
        wait_for("speech from the loudspeaker", || (loud.load(Relaxed) >= A_WORD).then_some(()));
    }

    /// An ear at its loudspeaker, until the process is dropped.
    pub(crate) fn listen(&self) -> (Ear, Process) {
        let ear = Ear::default();
        (ear.clone(), self.record(move |block| ear.take_in(block)))
    }

    fn record(&self, take: impl Fn(&Block) + Send + 'static) -> Process {
        let mut recorder = self.command("pacat");
        recorder.args(RAW).args(["--record", "--device=ear.monitor"]).stdout(Stdio::piped());
        let mut recorder = Process::spawn("pacat", &mut recorder);
        let mut output = recorder.child.stdout.take().unwrap();
        thread::spawn(move || {
            let mut bytes = [[0; 2]; BLOCK_SAMPLES];
            while output.read_exact(bytes.as_flattened_mut()).is_ok() {
                take(&bytes.map(|pair| from_pcm(i16::from_le_bytes(pair))));
            }
        });
        recorder
    }

    fn pactl(&self, args: &[&str]) -> bool {
        self.command("pactl").args(args).output().unwrap().status.success()
    }

    fn socket(&self) -> String {
        format!("{}/socket", self.home.path().display())
    }

    /// A command that knows nothing of the user's own PulseAudio.
    pub(super) fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.envs(self.environment());
        command
    }

    fn environment(&self) -> [(&str, String); 3] {
        let home = || self.home.path().display().to_string();
        [("HOME", home()), ("XDG_RUNTIME_DIR", home()), ("PULSE_SERVER", format!("unix:{}", self.socket()))]
    }
}
