//! The policies by the names that flags, scenarios and reports use.

use super::Policy;
use crate::settings::choices;

/// Lists each policy once: its variant, its name and the type that carries it out.
macro_rules! playouts {
    ($($(#[$attribute:meta])* $variant:ident = $name:literal in $module:ident,)*) => {
        choices! {
            /// A way to choose how long received speech waits before it is played.
            Playout is "a playout policy" { $($(#[$attribute])* $variant = $name,)* }
        }

        impl Playout {
            /// A fresh policy of this kind, for one speaker.
            pub(crate) fn policy(self) -> Box<dyn Policy> {
                match self {
                    $(Self::$variant => Box::<super::$module::$variant>::default(),)*
                }
            }
        }
    };
}

playouts! {
    /// Ours: weighs delay against loss and repair, and waits for late frames.
    #[default]
    Auto = "auto" in auto,
    /// Huang's: the delay at the start of the call, and 60 ms.
    Fixed = "fixed" in fixed,
    /// Huang's: the 98th percentile of the last ten seconds.
    Histogram = "histogram" in histogram,
    /// Huang's: the histogram's delay, moved towards that of the slowest listener.
    HistogramCooperative = "histogram-cooperative" in histogram_cooperative,
    /// Liang's: scales speech all the time to hold a loss target.
    Liang = "liang" in liang,
    /// Lee's: starts a turn at once, and stretches it to a fixed depth.
    SemiFixed = "semi-fixed" in semi_fixed,
    /// Gong's: starts a talkspurt at once, and stretches it to the E-model's optimum.
    Gong = "gong" in gong,
    /// Ramjee's: a slow average.
    ExpAvg = "exp-avg" in exp_avg,
    /// Ramjee's: an average that is quick to rise.
    FastExp = "fast-exp" in fast_exp,
    /// Ramjee's: the last talkspurt's minimum.
    MinDelay = "min-delay" in min_delay,
    /// Ramjee's: a quick average that follows spikes.
    Spike = "spike" in spike,
    /// Sun's: `fast-exp` on short paths and `min-delay` on long ones.
    SunAdaptive = "sun-adaptive" in sun_adaptive,
    /// Sun's: the E-model's optimum for a Weibull fit.
    POptimum = "p-optimum" in p_optimum,
    /// Tseng's first baseline: the smoothed jitter.
    Mdv = "mdv" in mdv,
    /// Tseng's second baseline: RTP's jitter estimate.
    Rfc = "rfc" in rfc,
    /// Tseng's: the jitter, scaled by the codec's scores.
    Scaap = "scaap" in scaap,
    /// Tseng's: the best of four waits by the codec's scores.
    Ecaap = "ecaap" in ecaap,
    /// Tseng's: a longer wait while nobody answers.
    Iaap = "iaap" in iaap,
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::playout::policy::harness::Harness;

    #[test]
    fn every_policy_is_found_by_its_name() {
        for &playout in Playout::ALL {
            assert_eq!(playout.to_string().parse(), Ok(playout));
        }
    }

    #[test]
    fn an_unknown_name_lists_the_known_ones() {
        let message = "neteq".parse::<Playout>().unwrap_err().to_string();
        assert!(message.starts_with("\"neteq\" is not a playout policy"), "{message}");
        assert!(Playout::ALL.iter().all(|playout| message.contains(&playout.to_string())), "{message}");
    }

    #[test]
    fn every_policy_is_in_time_on_a_steady_path_from_its_first_frame() {
        for &playout in Playout::ALL {
            let mut harness = Harness::new(playout);
            for delay in [harness.hear([100]).start(), harness.settle(100).start()] {
                assert!((100.0..=160.0).contains(&delay), "{playout} aims at {delay} ms");
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_delay_that_a_peer_claims_makes_a_policy_panic(
            delays in prop::collection::vec(prop_oneof![any::<i64>(), -100..500_i64], 1..20),
        ) {
            for &playout in Playout::ALL {
                let mut harness = Harness::new(playout);
                for &delay in &delays {
                    harness.hear([delay]).start();
                }
            }
        }
    }
}
