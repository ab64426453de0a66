//! Lists the sound devices, and finds the one that a name means.

use cpal::traits::{DeviceTrait, HostTrait};
use cpal::{Device, ErrorKind};

use super::card::{self, Format};
use super::{DeviceEntry, DeviceError, Direction};

/// What ALSA lists whether or not there is a device behind it. JACK even complains aloud when asked.
const ALSA_PLUGINS: [&str; 10] =
    ["null", "jack", "oss", "lavrate", "samplerate", "speexrate", "speex", "upmix", "vdownmix", "usbstream"];
/// ALSA lists a card once for each way to reach it. These come first: they convert, and most can be shared.
const BEST_ALSA_PLUGINS: [&str; 3] = ["default", "sysdefault", "plughw"];

#[derive(Clone, Debug, PartialEq)]
struct Label {
    id: String,
    name: String,
}

impl Label {
    fn of(device: &Device) -> Self {
        let id = device.id().map(|id| printable(id.id())).unwrap_or_default();
        Self { name: device.description().map_or_else(|_| id.clone(), |about| printable(about.name())), id }
    }

    /// The `plughw` of `plughw:CARD=PCH,DEV=0`.
    fn way(&self) -> &str {
        self.id.split_once(':').map_or(self.id.as_str(), |(way, _)| way)
    }

    /// The `PCH` of the same. Two cards of one model have one name, but never one of these.
    fn card(&self) -> &str {
        self.id.split_once("CARD=").map_or(&self.id, |(_, rest)| rest.split(',').next().unwrap_or(rest))
    }

    fn rank(&self) -> usize {
        BEST_ALSA_PLUGINS.iter().position(|&way| way == self.way()).unwrap_or(BEST_ALSA_PLUGINS.len())
    }
}

/// The devices that work in one direction, the default first.
pub fn list_devices(direction: Direction) -> Result<Vec<DeviceEntry>, DeviceError> {
    card::silence_alsa_log();
    let (devices, labels) = all(direction);
    let default = default(direction);
    let default_id = default.as_ref().map(|device| Label::of(device).id);
    let others = distinct(&labels).filter(|&index| Some(&labels[index].id) != default_id.as_ref());
    let entry = |device: &Device| {
        let format = match card::preferred(device, direction) {
            Ok(config) => Some(Format(config).to_string()),
            Err(error) if error.kind() == ErrorKind::DeviceBusy => None,
            Err(_) => return None,
        };
        let Label { id, name } = Label::of(device);
        Some(DeviceEntry { is_default: Some(&id) == default_id.as_ref(), id, name, format })
    };
    Ok(default.iter().chain(others.map(|index| &devices[index])).filter_map(entry).collect())
}

/// The device that a name means, or the default, and what it is called.
pub(super) fn find(direction: Direction, name: Option<&str>) -> Result<(Device, String), DeviceError> {
    let Some(name) = name else {
        let none = || DeviceError::Unusable(direction, "default".into(), "the system has none".into());
        return Ok((default(direction).ok_or_else(none)?, "default".into()));
    };
    let (mut devices, mut labels) = all(direction);
    let index = pick(direction, name, &labels)?;
    Ok((devices.swap_remove(index), labels.swap_remove(index).name))
}

fn default(direction: Direction) -> Option<Device> {
    match direction {
        Direction::Input => cpal::default_host().default_input_device(),
        Direction::Output => cpal::default_host().default_output_device(),
    }
}

fn all(direction: Direction) -> (Vec<Device>, Vec<Label>) {
    let devices = match direction {
        Direction::Input => cpal::default_host().input_devices(),
        Direction::Output => cpal::default_host().output_devices(),
    };
    let devices: Vec<Device> = devices.into_iter().flatten().collect();
    let labels = devices.iter().map(Label::of).collect();
    (devices, labels)
}

/// The best way to each real device.
fn distinct(labels: &[Label]) -> impl Iterator<Item = usize> {
    // ALSA lists some ways by a card's number, which does not say which of two namesakes it is.
    let is_numbered = |label: &Label| label.card().parse::<u8>().is_ok();
    let best_of = move |own: &Label| {
        let is_same = |other: &Label| {
            other.name == own.name
                && !ALSA_PLUGINS.contains(&other.way())
                && (other.card() == own.card() || is_numbered(own) && !is_numbered(other))
        };
        (0..labels.len())
            .filter(|&index| is_same(&labels[index]))
            .min_by_key(|&index| (is_numbered(&labels[index]), labels[index].rank()))
    };
    (0..labels.len()).filter(move |&index| best_of(&labels[index]) == Some(index))
}

/// A whole id wins, then a whole name, then the only device with the text in either.
fn pick(direction: Direction, wanted: &str, labels: &[Label]) -> Result<usize, DeviceError> {
    let text = wanted.to_lowercase();
    let matching = |test: &dyn Fn(&Label) -> bool| {
        Vec::from_iter(distinct(labels).filter(|&index| test(&labels[index])))
    };
    let mut fitting = Vec::from_iter(labels.iter().position(|label| label.id == wanted));
    if fitting.is_empty() {
        fitting = matching(&|label| label.name.to_lowercase() == text);
    }
    if fitting.is_empty() {
        fitting =
            matching(&|label| [&label.name, &label.id].iter().any(|own| own.to_lowercase().contains(&text)));
    }
    let name = |index: usize| {
        let Label { id, name } = &labels[index];
        if matching(&|other| other.name == *name).len() > 1 { id.clone() } else { name.clone() }
    };
    match fitting[..] {
        [index] => Ok(index),
        [] => Err(DeviceError::Unknown(direction, wanted.into(), distinct(labels).map(name).collect())),
        _ => Err(DeviceError::Ambiguous(direction, wanted.into(), fitting.into_iter().map(name).collect())),
    }
}

/// A USB device chooses its own name.
fn printable(text: &str) -> String {
    text.trim().replace(char::is_control, " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picked(wanted: &str) -> Result<String, String> {
        let laptop = [
            ("null", "Discard all samples"),
            ("hw:CARD=PCH,DEV=0", "HDA Intel PCH, Analog"),
            ("plughw:CARD=PCH,DEV=0", "HDA Intel PCH, Analog"),
            ("hw:CARD=Set,DEV=0", "USB Headset"),
            ("sysdefault:CARD=Set", "USB Headset"),
            ("plughw:CARD=Set,DEV=0", "USB Headset"),
            ("sysdefault:CARD=Pro", "USB Headset Pro"),
        ];
        let labels = laptop.map(|(id, name)| Label { id: id.into(), name: name.into() });
        let index = pick(Direction::Input, wanted, &labels).map_err(|error| error.to_string())?;
        Ok(labels[index].id.clone())
    }

    #[test]
    fn a_part_of_a_name_picks_the_best_way_to_a_card_and_a_whole_id_any_way() {
        assert_eq!(picked("intel").unwrap(), "plughw:CARD=PCH,DEV=0");
        assert_eq!(picked("hw:CARD=PCH,DEV=0").unwrap(), "hw:CARD=PCH,DEV=0");
    }

    #[test]
    fn two_devices_of_one_name_are_two_and_are_told_apart_by_their_ids() {
        let ids =
            ["hw:CARD=Set,DEV=0", "sysdefault:CARD=Set", "sysdefault:CARD=Set_1", "plughw:CARD=2,DEV=0"];
        let labels = ids.map(|id| Label { id: id.into(), name: "USB Headset".into() });
        assert_eq!(Vec::from_iter(distinct(&labels)), [1, 2]);
        let ambiguous = pick(Direction::Input, "USB Headset", &labels).unwrap_err().to_string();
        assert!(ambiguous.ends_with(r#"from "sysdefault:CARD=Set", "sysdefault:CARD=Set_1""#), "{ambiguous}");
        assert_eq!(pick(Direction::Input, "set_1", &labels).unwrap(), 2);
    }

    #[test]
    fn a_whole_name_wins_over_a_longer_one_that_holds_it() {
        assert_eq!(picked("usb headset").unwrap(), "sysdefault:CARD=Set");
    }

    #[test]
    fn an_ambiguous_or_unknown_name_lists_the_candidates() {
        assert_eq!(
            picked("usb").unwrap_err(),
            r#""usb" fits more than one microphone; choose from "USB Headset", "USB Headset Pro""#
        );
        let unknown = picked("discard").unwrap_err();
        assert!(unknown.ends_with(r#"from "HDA Intel PCH, Analog", "USB Headset", "USB Headset Pro""#));
    }
}
