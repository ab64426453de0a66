//! Which of the system's sound APIs is used.

use cpal::Host;

/// The one whose devices are listed and chosen from: on Linux, ALSA.
pub(super) fn listed() -> Host {
    #[cfg(target_os = "linux")]
    return cpal::host_from_id(cpal::HostId::Alsa).expect("ALSA is always built in");
    #[cfg(not(target_os = "linux"))]
    cpal::default_host()
}

/// The sound server, if ALSA's default device only leads to the server's own. ALSA's plugin would double the cost.
#[cfg(target_os = "linux")]
pub(super) fn sound_server() -> Option<Host> {
    let mut text = alsa::Output::buffer_open().ok()?;
    alsa::config::update_ref().and_then(|config| config.save(&mut text)).ok()?;
    default_is_server(&text.to_string()).then(|| cpal::host_from_id(cpal::HostId::PulseAudio).ok())?
}

#[cfg(not(target_os = "linux"))]
pub(super) fn sound_server() -> Option<Host> {
    None
}

/// Reads ALSA's configuration as the library prints it: a key a line, with a tab for each level.
#[cfg(target_os = "linux")]
fn default_is_server(config: &str) -> bool {
    let devices = config.lines().skip_while(|&line| line != "pcm {").take_while(|&line| line != "}");
    let default = devices.skip_while(|&line| line != "\tdefault {").take_while(|&line| line != "\t}");
    let keys: Vec<&str> = default.filter_map(|line| line.strip_prefix("\t\t")).collect();
    keys.contains(&"type pulse")
        && !keys.iter().any(|key| key.starts_with("device ") || key.starts_with("server "))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_default_that_names_a_device_or_another_plugin_is_left_to_alsa() {
        let config = |keys| {
            format!(
                "ctl {{\n\tdefault {{\n\t\ttype pulse\n\t}}\n}}\npcm {{\n\tdefault {{\n\t\t{keys}\n\t}}\n}}\n"
            )
        };
        assert!(default_is_server(&config("type pulse\n\t\tfallback sysdefault")));
        assert!(!default_is_server(&config("type pulse\n\t\tdevice headset")));
        assert!(!default_is_server(&config("type plug")));
    }
}
