//! Size limits of the report, which keep it small and quick to make.

use proto::Span;

/// More lanes than these cannot be read.
const MAX_SITES: usize = 12;
/// All runs together show so much of one site's hearing frame by frame: 270,000 frames, about 3 MB.
const TOTAL_DETAIL: Span = Span::secs(90 * 60);
const MAX_DETAIL: Span = Span::secs(10 * 60);
/// All runs together hold so much sound: about 7 MB.
const TOTAL_SOUND: Span = Span::secs(30 * 60);
const MAX_SOUND: Span = Span::secs(2 * 60);
/// Rather than make recordings shorter than this, the report holds fewer.
const USEFUL_SOUND: Span = Span::secs(20);

/// One run's share.
#[derive(Debug, PartialEq)]
pub(super) struct Budget {
    /// How many sites are shown in detail, and for how long.
    pub sites: usize,
    pub detail: Span,
    /// How many of those have a recording, and how long it is.
    pub recordings: usize,
    pub sound: Span,
}

impl Budget {
    pub(super) fn new(runs: usize, sites: usize) -> Self {
        let sites = sites.clamp(1, MAX_SITES);
        let sound = TOTAL_SOUND / runs as i64;
        let recordings = ((sound.as_secs() / USEFUL_SOUND.as_secs()) as usize).clamp(1, sites);
        Self {
            sites,
            detail: MAX_DETAIL.min(TOTAL_DETAIL / (runs * sites) as i64),
            recordings,
            sound: MAX_SOUND.min(sound / recordings as i64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_usual_calls_are_shown_whole() {
        let whole = Budget { sites: 5, detail: Span::secs(360), recordings: 5, sound: Span::secs(120) };
        assert_eq!(Budget::new(3, 5), whole);
    }

    #[test]
    fn no_number_of_runs_or_sites_breaks_the_totals() {
        for (runs, sites) in [(1, 100), (17, 5), (1000, 2), (1000, 100)] {
            let budget = Budget::new(runs, sites);
            assert!(budget.sound * (runs * budget.recordings) as i64 <= TOTAL_SOUND, "{budget:?}");
            assert!(budget.detail * (runs * budget.sites) as i64 <= TOTAL_DETAIL, "{budget:?}");
        }
    }
}
