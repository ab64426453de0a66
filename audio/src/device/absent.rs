//! What a build without the `devices` feature answers.

use super::{DeviceConfig, DeviceEntry, DeviceError, Direction};
use crate::{Loudspeaker, Microphone};

/// Always fails: this build has no devices.
pub fn list_devices(_: Direction) -> Result<Vec<DeviceEntry>, DeviceError> {
    Err(DeviceError::NotBuilt)
}

/// Always fails: this build has no devices.
pub fn open_microphone(_: DeviceConfig) -> Result<Microphone, DeviceError> {
    Err(DeviceError::NotBuilt)
}

/// Always fails: this build has no devices.
pub fn open_loudspeaker(_: DeviceConfig) -> Result<Box<dyn Loudspeaker>, DeviceError> {
    Err(DeviceError::NotBuilt)
}
