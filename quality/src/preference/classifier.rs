//! The preference SVM: Huang (2009), sections 4.6.4 and 5.5.
//!
//! Three machines each tell one verdict from the rest: A is better, the two are the same, and there is no
//! dominant answer. "A is worse" is the first machine with the calls swapped, and the other two are asked
//! both ways round, so the order of two calls cannot matter. Every comparison is learnt both ways too.

use std::array;
use std::fmt;
use std::sync::LazyLock;

use super::svm::{self, Gram, Point};
use super::{Comparison, Features, Verdict};

const FEATURES: usize = 4;
const MACHINES: [Verdict; 3] = [Verdict::ABetter, Verdict::Same, Verdict::NoDominantAnswer];
/// In standard deviations: about the widest difference in PESQ that Huang's listeners heard.
const WIDEST: f64 = 4.0;

/// Predicts what listeners would say of two calls. It displays as the text of its model file.
#[derive(Clone, Debug, PartialEq)]
pub struct Classifier {
    scale: Scale,
    /// The training points that matter, with their weight in each of the [`MACHINES`].
    support: Vec<(Point, [f64; 3])>,
}

impl Classifier {
    /// Learns from these comparisons. The same ones in the same order always give the same classifier.
    pub fn train(comparisons: &[Comparison]) -> Self {
        let (points, verdicts): (Vec<_>, Vec<_>) = comparisons
            .iter()
            .flat_map(|pair| [(pair.a, pair.b, pair.verdict()), (pair.b, pair.a, pair.verdict().swapped())])
            .map(|(a, b, verdict)| (point(a, b), verdict))
            .unzip();
        let scale = Scale::of(&points);
        let points: Vec<_> = points.into_iter().map(|point| scale.standardize(point)).collect();
        let gram = Gram::of(&points);
        let weights = MACHINES.map(|class| gram.train(|index| verdicts[index] == class));
        let support = (points.into_iter().enumerate())
            .map(|(index, point)| (point, weights.each_ref().map(|machine| machine[index])))
            .filter(|(_, weights)| *weights != [0.0; 3])
            .collect();
        Self { scale, support }
    }

    /// The classifier trained on the votes of Huang's listeners.
    pub fn shipped() -> &'static Self {
        static SHIPPED: LazyLock<Classifier> = LazyLock::new(|| {
            Classifier::parse(include_str!("../../data/preference.svm")).expect("`lab train` wrote it")
        });
        &SHIPPED
    }

    /// The verdict that listeners would probably reach.
    pub fn predict(&self, a: Features, b: Features) -> Verdict {
        self.verdict(point(a, b))
    }

    /// Like [`Self::predict`], but also for calls unlike any in training; then it gives `true` as well.
    ///
    /// Far from its training points a radial kernel answers the same, whatever is asked. So the differences
    /// of such calls are judged as if they were found in a typical one, and were no wider than any in training.
    pub fn extrapolate(&self, a: Features, b: Features) -> (Verdict, bool) {
        let asked = self.scale.standardize(point(a, b));
        let is_spanned = |axis: usize| {
            let known = || self.support.iter().map(|(known, _)| known[axis]);
            known().any(|known| known <= asked[axis]) && known().any(|known| known >= asked[axis])
        };
        if (0..asked.len()).all(is_spanned) {
            return (self.predict(a, b), false);
        }
        let excess = asked[..FEATURES].iter().fold(1.0, |excess, axis| (axis.abs() / WIDEST).max(excess));
        let mut typical = point(a, b).map(|axis| axis / excess);
        typical[FEATURES..].copy_from_slice(&self.scale.mean[FEATURES..]);
        (self.verdict(typical), true)
    }

    fn verdict(&self, point: Point) -> Verdict {
        let swapped = array::from_fn(|axis| if axis < FEATURES { -point[axis] } else { point[axis] });
        let (forwards, backwards) = (self.scores(point), self.scores(swapped));
        let (better, worse) = (forwards[0], backwards[0]);
        let [same, undecided] = [1, 2].map(|machine| forwards[machine].midpoint(backwards[machine]));
        if better > worse.max(same).max(undecided) {
            Verdict::ABetter
        } else if worse > better.max(same).max(undecided) {
            Verdict::AWorse
        } else if undecided > same && point != swapped {
            Verdict::NoDominantAnswer
        } else {
            Verdict::Same
        }
    }

    /// Above zero when `a` is the likelier to be preferred, and below when `b` is; a clear preference is
    /// about 2. It ranks calls even where the verdict is that they are the same.
    ///
    /// The calls' differences are judged as if they were found in a typical training call. Among calls
    /// better than any in training, where nobody had a preference, the machine's leaning is only noise.
    pub fn preference(&self, a: Features, b: Features) -> f64 {
        let [forwards, backwards] = [point(a, b), point(b, a)].map(|mut point| {
            point[FEATURES..].copy_from_slice(&self.scale.mean[FEATURES..]);
            self.scores(point)[0]
        });
        forwards - backwards
    }

    fn scores(&self, point: Point) -> [f64; 3] {
        let asked = self.scale.standardize(point);
        self.support.iter().fold([0.0; 3], |scores, (known, weights)| {
            let nearness = svm::kernel(known, &asked);
            array::from_fn(|machine| scores[machine] + weights[machine] * nearness)
        })
    }

    fn parse(text: &str) -> Option<Self> {
        let mut rows = (text.lines().filter(|line| !line.starts_with('#')))
            .map(|line| line.split(' ').map(|number| number.parse().ok()).collect::<Option<Vec<f64>>>());
        let mut whole_row = || rows.next()??.try_into().ok();
        let scale = Scale { mean: whole_row()?, deviation: whole_row()? };
        let support = rows.map(|row| Some((*row.as_ref()?.first_chunk()?, *row?.last_chunk()?)));
        Some(Self { scale, support: support.collect::<Option<_>>()? })
    }
}

impl fmt::Display for Classifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |numbers: &[f64]| numbers.iter().map(|n| format!("{n:.5}")).collect::<Vec<_>>().join(" ");
        writeln!(f, "# Written by `turnwise lab train`. Columns: A less B in CE, CS, CMSR and least PESQ,")?;
        writeln!(f, "# then the mean of A and B in each. First their means and standard deviations:")?;
        writeln!(f, "{}\n{}", row(&self.scale.mean), row(&self.scale.deviation))?;
        writeln!(f, "# Support vectors, standardized; then weights for better, same and undecided:")?;
        self.support.iter().try_for_each(|(point, weights)| writeln!(f, "{} {}", row(point), row(weights)))
    }
}

/// How A differs from B in each feature, and then the level that the two share. Two calls under one set of
/// conditions differ far less than conditions do, so the differences need a scale of their own.
fn point(a: Features, b: Features) -> Point {
    let [a, b] = [a, b].map(|Features { ce, cs, cmsr, min_pesq }| [ce, cs, cmsr, min_pesq]);
    array::from_fn(|axis| {
        let (a, b) = (a[axis % FEATURES], b[axis % FEATURES]);
        if axis < FEATURES { a - b } else { a.midpoint(b) }
    })
}

/// Where the training points lie along each axis.
#[derive(Clone, Debug, PartialEq)]
struct Scale {
    mean: Point,
    deviation: Point,
}

impl Scale {
    fn of(points: &[Point]) -> Self {
        let average =
            |of: &dyn Fn(&Point) -> f64| points.iter().map(of).sum::<f64>() / points.len().max(1) as f64;
        let mean: Point = array::from_fn(|axis| average(&|point| point[axis]));
        let deviation = array::from_fn(|axis| average(&|point| (point[axis] - mean[axis]).powi(2)).sqrt());
        // An axis that does not vary, to the model file's five places, cannot be divided by.
        Self { mean, deviation: deviation.map(|deviation| if deviation > 1e-5 { deviation } else { 1.0 }) }
    }

    fn standardize(&self, point: Point) -> Point {
        array::from_fn(|axis| (point[axis] - self.mean[axis]) / self.deviation[axis])
    }
}
