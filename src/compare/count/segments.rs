//! Decoding the segments of a config from their taps' snapshots.

use std::collections::{BTreeMap, BTreeSet};

use crate::compare::error::CompareError;
use crate::config::{Config, Segment};
use crate::flow::printable;
use crate::snapshot::{CombineError, Difference, Side, Snapshot};

/// Keeps the wanted segments and the taps of their switches, so that no other switch need answer.
pub fn keep_segments(config: &mut Config, wanted: Option<&str>) -> Result<(), CompareError> {
    if config.segments.is_empty() {
        let help =
            "give files with --upstream, or add `segments`; `dropsketch init` writes an example";
        return Err(CompareError::new(
            "the config has no segments to fetch",
            help,
        ));
    }
    if let Some(wanted) = wanted {
        if !config.segments.contains_key(wanted) {
            let names: Vec<_> = config.segments.keys().map(|name| printable(name)).collect();
            let help = format!("its segments are: {}", names.join(", "));
            let message = format!("the config has no segment {}", printable(wanted));
            return Err(CompareError::new(message, help));
        }
        config.segments.retain(|name, _| name == wanted);
    }
    let taps = config.segments.values().flat_map(Segment::taps);
    let switches: BTreeSet<_> = taps.map(|tap| config.taps[tap].switch.clone()).collect();
    config.taps.retain(|_, tap| switches.contains(&tap.switch));
    Ok(())
}

/// Upstream less downstream, from `snapshots`, which has each tap of `segment` by name.
pub fn segment_difference(
    segment: &Segment,
    snapshots: &BTreeMap<String, Snapshot>,
    ignore_deployment: bool,
) -> Result<Difference, CombineError> {
    let upstream = segment.upstream.iter().map(|tap| (Side::Upstream, tap));
    let downstream = segment.downstream.iter().map(|tap| (Side::Downstream, tap));
    let mut taps = upstream.chain(downstream).map(|(side, tap)| {
        let mut snapshot = snapshots[tap].clone();
        snapshot.deployment.take_if(|_| ignore_deployment);
        (side, snapshot)
    });
    let (side, first) = taps.next().expect("a segment has an upstream tap");
    let mut difference = Difference::new(side, &first);
    taps.try_for_each(|(side, snapshot)| difference.add(side, &snapshot))?;
    Ok(difference)
}
