//! Matching site names, whatever their case and Unicode form.

use unicode_normalization::UnicodeNormalization;

/// A name without what a reader overlooks: its case, its kind of space, and how its accents are encoded.
pub(super) fn folded(name: &str) -> String {
    name.to_lowercase().replace(char::is_whitespace, " ").nfc().collect()
}

pub(super) fn find(sites: &[String], name: &str) -> Option<usize> {
    let wanted = folded(name);
    let exactly = sites.iter().position(|site| site == name);
    exactly.or_else(|| sites.iter().position(|site| folded(site) == wanted))
}
