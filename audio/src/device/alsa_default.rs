//! Where ALSA's default device leads.

/// Whether ALSA's default device only leads to the sound server's own.
pub(super) fn defaults_to_server() -> bool {
    let Ok(mut text) = alsa::Output::buffer_open() else { return false };
    alsa::config::update_ref().and_then(|config| config.save(&mut text)).is_ok()
        && default_is_server(&text.to_string())
}

fn default_is_server(config: &str) -> bool {
    let settings = flatten(config);
    let keys = Vec::from_iter(settings.iter().filter_map(|setting| setting.strip_prefix("pcm.default.")));
    keys.contains(&"type pulse")
        && !keys.iter().any(|key| key.starts_with("device ") || key.starts_with("server "))
}

/// ALSA's printed configuration as lines of `a.b.c value`. It prints a level with dots or with braces, as it was written.
fn flatten(config: &str) -> Vec<String> {
    let (mut path, mut settings) = (Vec::new(), Vec::new());
    for line in config.lines().map(str::trim) {
        match line.strip_suffix(['{', '[']) {
            Some(key) => path.push(key.trim_end()),
            None if matches!(line, "}" | "]") => _ = path.pop(),
            None => settings.push([&path[..], &[line]].concat().join(".")),
        }
    }
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_default_that_names_a_device_or_another_plugin_is_left_to_alsa() {
        for (open, close) in [("pcm {\n\tdefault {", "}\n}"), ("pcm.default {", "}")] {
            let config = |keys| format!("ctl.default {{\n\ttype pulse\n}}\n{open}\n\t{keys}\n{close}\n");
            assert!(default_is_server(&config("hint {\n\tshow on\n}\n\ttype pulse")));
            assert!(default_is_server(&config("type pulse\n\tfallback sysdefault")));
            assert!(!default_is_server(&config("type plug")));
            assert!(!default_is_server(&config("type pulse\n\tdevice headset")));
            assert!(!default_is_server(&config("type plug\n\tslave.pcm {\n\ttype pulse\n}")));
        }
    }
}
