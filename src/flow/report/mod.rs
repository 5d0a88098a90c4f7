//! The victims of a difference of sketches, and how far the list can be trusted.

mod hint;
#[cfg(feature = "files")]
mod json;
mod summary;

use std::cmp::Reverse;

pub use hint::Hint;
#[cfg(feature = "files")]
pub(super) use json::{merged, write_json};

use super::{Family, Flow, FlowSketch, KeyKind, SampleLevel};
use crate::sketch::{Estimate, ExtractOptions, Shortfall};

/// Which flows lost how many packets.
///
/// ```
/// use dropsketch::flow::{Flow, FlowSketch, Profile, Report, SampleLevel};
/// use dropsketch::sketch::Params;
///
/// let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
/// let flow = Flow { src, dst, proto: 6, sport: 50000, dport: 443 };
/// let mut upstream = FlowSketch::new(Profile::new(Params::new(3, 26, 2)))?;
/// let mut downstream = upstream.clone();
/// upstream.add(&flow, 1000);
/// downstream.add(&flow, 997);
///
/// upstream.subtract(&downstream)?;
/// let report = Report::new(&upstream, SampleLevel::ALL_FLOWS);
/// assert!(report.complete);
/// assert_eq!(report.victims, [(flow, 3)]);
/// assert_eq!(report.summary(), "1 flow lost 3 packets.");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// With the `files` feature it serialises as the JSON of `dropsketch decode`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// Whether `victims` lists every victim in the whole traffic with its exact count.
    pub complete: bool,
    /// Packets lost less packets gained, over all flows, listed or not. It can be 0 with victims.
    pub lost_packets: i64,
    /// Verified victims, most lost first and then by flow. A negative count is a gain.
    pub victims: Vec<(Flow, i64)>,
    /// The number of victims in the whole traffic. It is `None` when complete.
    pub estimate: Option<Estimate>,
    /// The share of flows that the cells held.
    pub sample: SampleLevel,
    /// The fields that tell flows apart.
    pub key: KeyKind,
    /// How each family's sketch decoded.
    pub families: Vec<FamilyReport>,
    /// Packets that the taps failed to see. With any, each count is the least that is certain.
    pub missed: Missed,
    /// Whether some loss may be missing from the total and the counts, for a reason that the
    /// record of the report gives.
    pub(crate) is_lower_bound: bool,
}

/// How the sketch of one address family decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FamilyReport {
    /// The family.
    pub family: Family,
    /// Its upstream total less its downstream total.
    pub lost_packets: i64,
    /// The flows in its cells, to set against capacity. With a shortfall it is an estimate.
    pub victims: u64,
    /// Whether that estimate is only a lower bound.
    pub lower_bound: bool,
    /// Why its cells did not decode, if they did not.
    pub shortfall: Option<Shortfall>,
}

/// Packets that passed a tap unseen, such as those that a kernel dropped from a capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Missed {
    /// At the upstream taps. They hide loss, or look like gains.
    pub upstream: u64,
    /// At the downstream taps. They look like loss.
    pub downstream: u64,
}

impl Missed {
    /// Whether any packet was missed.
    pub fn any(self) -> bool {
        self != Self::default()
    }

    /// The part of `count` that missed packets cannot explain.
    fn discount(self, count: i64) -> i64 {
        if count > 0 {
            count.saturating_sub_unsigned(self.downstream).max(0)
        } else {
            count.saturating_add_unsigned(self.upstream).min(0)
        }
    }
}

impl Report {
    /// Decodes `difference`, upstream minus downstream, whose cells hold the flows in `sample`.
    pub fn new(difference: &FlowSketch, sample: SampleLevel) -> Self {
        Self::with_options(difference, sample, &ExtractOptions::default())
    }

    /// [`new`](Self::new) with other settings for extraction. `sample` overrides `options.sampled`.
    pub fn with_options(
        difference: &FlowSketch,
        sample: SampleLevel,
        options: &ExtractOptions,
    ) -> Self {
        let mut options = options.clone();
        options.sampled = sample != SampleLevel::ALL_FLOWS;
        let key = difference.profile().key;
        let (mut victims, mut families) = (Vec::new(), Vec::new());
        for (family, sketch) in difference.families() {
            let found = sketch.extract_with(&options);
            families.push(FamilyReport {
                family,
                lost_packets: found.total,
                victims: found
                    .estimate
                    .map_or(found.flows.len() as u64, |estimate| estimate.victims),
                lower_bound: found.estimate.is_some_and(|estimate| estimate.lower_bound),
                shortfall: found.shortfall,
            });
            let victim = |(found, count)| (Flow::from_key(&found, key, family), count);
            victims.extend(found.flows.into_iter().map(victim));
        }
        victims.sort_unstable_by_key(|&(flow, count)| (Reverse(count), flow));
        let complete = !options.sampled && families.iter().all(|f| f.shortfall.is_none());
        Self {
            complete,
            lost_packets: difference.total(),
            victims,
            estimate: (!complete).then(|| estimate(&families, sample)),
            sample,
            key,
            families,
            missed: Missed::default(),
            is_lower_bound: false,
        }
    }

    /// The report once packets that the taps missed are taken into account.
    ///
    /// Any flow may own all of them. So the total and each count shrink to the part that they
    /// cannot explain, flows with nothing left are dropped, and the report is not complete.
    #[must_use]
    pub fn with_missed(mut self, missed: Missed) -> Self {
        if !missed.any() {
            return self;
        }
        self.complete = false;
        self.missed.upstream = self.missed.upstream.saturating_add(missed.upstream);
        self.missed.downstream = self.missed.downstream.saturating_add(missed.downstream);
        self.lost_packets = missed.discount(self.lost_packets);
        self.victims.retain_mut(|(_, count)| {
            *count = missed.discount(*count);
            *count != 0
        });
        self.estimate.get_or_insert(Estimate {
            victims: self.victims.len() as u64,
            lower_bound: true,
        });
        self
    }

    /// Whether the cells decoded whole. That also holds for a sample that fits its sketch.
    pub fn decoded(&self) -> bool {
        self.shortfall().is_none()
    }

    /// Why the cells of some family did not decode.
    pub fn shortfall(&self) -> Option<Shortfall> {
        self.families.iter().find_map(|family| family.shortfall)
    }

    /// The flows in the cells of the fullest family, to set against the capacity of one sketch.
    pub fn load(&self) -> u64 {
        let loads = self.families.iter().map(|family| family.victims);
        loads.max().unwrap_or(0)
    }

    /// Whether it is certain that every flow has the same count upstream and downstream.
    pub fn is_lossless(&self) -> bool {
        self.complete && self.victims.is_empty()
    }
}

fn estimate(families: &[FamilyReport], sample: SampleLevel) -> Estimate {
    let mut estimate = Estimate {
        victims: 0,
        lower_bound: false,
    };
    for family in families {
        // A sample can hold none of the victims that a total proves.
        let unsampled = family.victims == 0 && family.lost_packets != 0;
        let victims = family.victims.saturating_mul(sample.one_in().into());
        estimate.victims = estimate
            .victims
            .saturating_add(victims.max(unsampled.into()));
        estimate.lower_bound |= family.lower_bound || unsampled;
    }
    estimate
}
