//! Sizing the sketch for captures, which can be counted again if it proves too small.

use crate::flow::{Profile, Report};
use crate::sketch::Params;

/// Memory is plentiful beside a capture, so the sketch is the quickest one to fill and decode.
const ARRAYS: usize = 4;
/// Room for about 6,000 victims a family.
const FIRST_BUCKETS: usize = 2048;
/// The growth when the number of victims is not known.
const BLIND_GROWTH: usize = 8;

/// The profile to try first when nothing fixes one. It may change between releases.
pub fn first_profile() -> Profile {
    Profile::new(Params {
        check_bits: 32,
        ..Params::new(ARRAYS, FIRST_BUCKETS, 1)
    })
}

/// The profile to try after `profile` gave `report`, unless a larger one cannot help or be made.
pub fn grown(profile: &Profile, report: &Report) -> Option<Profile> {
    let Params { d, m, k, seed, .. } = profile.params;
    let wanted = report.families.iter().filter_map(|family| {
        // Two slots a victim leave room for the error of the estimate.
        let estimated = (family.victims as usize).saturating_mul(2) / (d * k);
        let least = m.saturating_mul(if family.lower_bound { BLIND_GROWTH } else { 2 });
        family
            .shortfall?
            .is_lack_of_room()
            .then_some(estimated.max(least))
    });
    let mut larger = profile.clone();
    larger.params.m = wanted.max()?.min(Params::MAX_SLOTS / (d * k));
    larger.params.seed = seed.wrapping_add(1);
    (larger.params.m > m).then_some(larger)
}
