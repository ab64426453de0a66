//! Which of two runs listeners would probably prefer. As in Huang's study, each site is judged apart.

use std::fmt;

use quality::preference::{Classifier, Verdict};
use serde::Serialize;

use super::{RunManifest, Site};

/// What listeners would probably say of a run, beside the first run of its scenario.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Preference {
    /// The verdict over all sites.
    pub listeners_prefer: Preferred,
    /// The sites at which they would notice a difference.
    pub sites_noticing: usize,
    /// The sites that were judged.
    pub sites_judged: usize,
    /// Whether the calls are unlike any that the classifier learnt from.
    pub extrapolated: bool,
}

/// Which run that is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Preferred {
    /// This one, at some sites, and the first at none.
    This,
    /// The first, at some sites, and this one at none.
    First,
    /// They would not notice.
    Neither,
    /// Sites differ, or listeners would at one site.
    Divided,
}

impl Preference {
    pub(super) fn between(this: &RunManifest, first: &RunManifest) -> Option<Self> {
        let judge = |site: &Site| {
            let other = first.sites.iter().find(|other| other.name == site.name)?;
            Some(Classifier::shipped().extrapolate(site.features?.into(), other.features?.into()))
        };
        let (verdicts, beyond): (Vec<Verdict>, Vec<bool>) = this.sites.iter().filter_map(judge).unzip();
        let count = |wanted| verdicts.iter().filter(|&&verdict| verdict == wanted).count();
        let differing = verdicts.len() - count(Verdict::Same);
        let (listeners_prefer, sites_noticing) = match (count(Verdict::ABetter), count(Verdict::AWorse)) {
            _ if differing == 0 => (Preferred::Neither, 0),
            (better @ 1.., 0) => (Preferred::This, better),
            (0, worse @ 1..) => (Preferred::First, worse),
            _ => (Preferred::Divided, differing),
        };
        let (sites_judged, extrapolated) = (verdicts.len(), beyond.contains(&true));
        (sites_judged > 0).then_some(Self { listeners_prefer, sites_noticing, sites_judged, extrapolated })
    }
}

impl fmt::Display for Preference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sites = format!("{} of {} sites", self.sites_noticing, self.sites_judged);
        match self.listeners_prefer {
            Preferred::This => write!(f, "prefer this at {sites}"),
            Preferred::First => write!(f, "prefer the first at {sites}"),
            Preferred::Divided => write!(f, "disagree at {sites}"),
            Preferred::Neither => write!(f, "not notice"),
        }?;
        f.write_str(if self.extrapolated { " †" } else { "" })
    }
}
