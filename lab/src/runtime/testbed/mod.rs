//! The Compose testbed from the inside: a site's process, and the folder that steers and watches it.

mod folder;
mod report;
mod site;

pub use folder::Folder;
pub use report::{Listening, Report};
pub use site::run_site;

use super::Error;
use crate::files::Scenario;

/// The testbed's other services.
const TAKEN: [&str; 2] = ["coordinator", "prometheus"];
/// A label in DNS.
const LONGEST_HOST_NAME: usize = 63;

/// Each site's Compose service, which is also its host: its own name if that will do, or else `site-N`.
pub fn services(scenario: &Scenario) -> Vec<String> {
    let will_do = |name: &str| {
        let is_plain = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        let is_host = name.starts_with(char::is_alphabetic) && !name.ends_with('-');
        let is_free = !TAKEN.contains(&name) && !name.starts_with("site-");
        is_plain && is_host && is_free && name.len() <= LONGEST_HOST_NAME
    };
    let service = |(name, number): (&String, usize)| {
        if will_do(name) { name.clone() } else { format!("site-{number}") }
    };
    scenario.sites.iter().zip(1..).map(service).collect()
}

fn unknown_site<'a>(name: &str, sites: impl Iterator<Item = &'a String>) -> Error {
    Error::UnknownSite(name.into(), sites.map(String::as_str).collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_cannot_be_a_host_gets_a_number() {
        let mut scenario = Scenario::find("five-cities".as_ref()).unwrap();
        scenario.sites = ["new-york", "São Paulo", "prometheus", "site-2", "7"].map(String::from).into();
        assert_eq!(services(&scenario), ["new-york", "site-2", "site-3", "site-4", "site-5"]);
    }
}
