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
    let best_of = move |name: &str| {
        let real =
            |&index: &usize| labels[index].name == name && !ALSA_PLUGINS.contains(&labels[index].way());
        (0..labels.len()).filter(real).min_by_key(|&index| labels[index].rank())
    };
    (0..labels.len()).filter(move |&index| best_of(&labels[index].name) == Some(index))
}

/// A whole id wins, then a whole name, then the only device with the text in either.
fn pick(direction: Direction, wanted: &str, labels: &[Label]) -> Result<usize, DeviceError> {
    let text = wanted.to_lowercase();
    let by_id = labels.iter().position(|label| label.id == wanted);
    if let Some(index) = by_id.or(distinct(labels).find(|&index| labels[index].name.to_lowercase() == text)) {
        return Ok(index);
    }
    let fits = |label: &Label| [&label.name, &label.id].iter().any(|own| own.to_lowercase().contains(&text));
    let fitting: Vec<usize> = distinct(labels).filter(|&index| fits(&labels[index])).collect();
    let name = |index: usize| labels[index].name.clone();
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
