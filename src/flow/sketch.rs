//! One sketch for each address family, combined as one.

use super::{Family, Flow, Profile, SampleLevel};
use crate::sketch::{Lane, Mismatch, ParamsError, Scheme, Sketch};

/// Packet counts by flow: what one bank of a tap holds, or a sum or difference of those.
#[derive(Clone, Debug, PartialEq)]
pub struct FlowSketch {
    profile: Profile,
    sketches: Vec<Sketch>,
}

impl FlowSketch {
    /// An empty sketch. Cloning one is cheaper than making another.
    pub fn new(mut profile: Profile) -> Result<Self, ParamsError> {
        profile.families.sort();
        profile.families.dedup();
        if profile.families.is_empty() {
            return Err(ParamsError::new(
                "families",
                "no family is counted".into(),
                "list ipv4, ipv6 or both",
            ));
        }
        let empty =
            |&family| Scheme::new(profile.params, profile.key.bits(family)).map(Sketch::new);
        let sketches = profile
            .families
            .iter()
            .map(empty)
            .collect::<Result<_, _>>()?;
        Ok(Self { profile, sketches })
    }

    /// The profile.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// Each family with its sketch.
    pub fn families(&self) -> impl Iterator<Item = (Family, &Sketch)> {
        self.profile.families.iter().copied().zip(&self.sketches)
    }

    /// The sketch of `family`, if that is counted.
    pub fn family(&self, family: Family) -> Option<&Sketch> {
        self.position(family).map(|index| &self.sketches[index])
    }

    fn position(&self, family: Family) -> Option<usize> {
        self.profile
            .families
            .iter()
            .position(|&counted| counted == family)
    }

    /// A sketch of this profile whose families hold what `fill` makes from their schemes.
    ///
    /// # Panics
    ///
    /// If `fill` returns a sketch of another scheme.
    pub fn refilled<E>(
        &self,
        mut fill: impl FnMut(Family, &std::sync::Arc<Scheme>) -> Result<Sketch, E>,
    ) -> Result<Self, E> {
        let mut sketches = Vec::with_capacity(self.sketches.len());
        for (family, old) in self.families() {
            let sketch = fill(family, old.scheme())?;
            assert_eq!(sketch.scheme().check_same(old.scheme()), Ok(()));
            sketches.push(sketch);
        }
        Ok(Self {
            profile: self.profile.clone(),
            sketches,
        })
    }

    /// Adds `count` packets of `flow`. Returns false, and adds nothing, if its family is not counted.
    pub fn add(&mut self, flow: &Flow, count: i64) -> bool {
        self.add_sampled(flow, count, SampleLevel::ALL_FLOWS)
    }

    /// Like [`add`](Self::add), but a flow outside `sample` goes into the total alone.
    pub fn add_sampled(&mut self, flow: &Flow, count: i64, sample: SampleLevel) -> bool {
        let Some(index) = self.position(flow.family()) else {
            return false;
        };
        if self.is_in_sample(flow, sample) {
            self.sketches[index].add(flow.to_key(self.profile.key), count);
        } else {
            self.sketches[index].add_to_total(count);
        }
        true
    }

    /// Whether `flow` goes into the cells at this level.
    pub fn is_in_sample(&self, flow: &Flow, sample: SampleLevel) -> bool {
        self.family(flow.family()).is_some_and(|sketch| {
            sample == SampleLevel::ALL_FLOWS
                || sketch
                    .scheme()
                    .hash(Lane::Sample, &flow.to_key(self.profile.key))
                    & sample.mask()
                    == 0
        })
    }

    /// Adds every count of `other`. On an error the sketch is unchanged.
    pub fn add_sketch(&mut self, other: &Self) -> Result<(), Mismatch> {
        self.profile.check_same(&other.profile)?;
        self.sketches
            .iter_mut()
            .zip(&other.sketches)
            .try_for_each(|(a, b)| a.add_sketch(b))
    }

    /// Subtracts every count of `other`. On an error the sketch is unchanged.
    pub fn subtract(&mut self, other: &Self) -> Result<(), Mismatch> {
        self.profile.check_same(&other.profile)?;
        self.sketches
            .iter_mut()
            .zip(&other.sketches)
            .try_for_each(|(a, b)| a.subtract(b))
    }

    /// The sum of all counts.
    pub fn total(&self) -> i64 {
        self.sketches
            .iter()
            .map(Sketch::total)
            .fold(0, i64::wrapping_add)
    }

    /// Whether every cell and total is zero.
    pub fn is_zero(&self) -> bool {
        self.sketches.iter().all(Sketch::is_zero)
    }

    /// The size of the cells, at four bytes each.
    pub fn bytes(&self) -> usize {
        self.sketches
            .iter()
            .map(|sketch| 4 * sketch.cells().len())
            .sum()
    }
}
