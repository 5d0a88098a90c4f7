//! Which segments share a colour, and which of their taps write it.

use std::collections::{BTreeMap, BTreeSet};

use super::error::MonitorError;
use crate::config::Config;

/// Segments that are joined by shared taps, and so flip together.
#[derive(Clone, Debug, Default)]
pub(super) struct GroupPlan {
    pub segments: Vec<SegmentPlan>,
    /// Each tap, and whether it marks. A tap marks when it is downstream of none.
    pub taps: BTreeMap<String, bool>,
}

#[derive(Clone, Debug)]
pub(super) struct SegmentPlan {
    pub name: String,
    /// The marking taps of earlier segments whose packets can reach this one.
    pub earlier_markers: BTreeSet<String>,
}

pub(super) fn groups(config: &Config) -> Result<Vec<GroupPlan>, MonitorError> {
    if config.segments.is_empty() {
        return Err(MonitorError {
            problem: "the config has no segments to watch".into(),
            fix: "add `switches`, `taps` and `segments`; `dropsketch init` writes an example"
                .into(),
        });
    }
    let mut groups: Vec<GroupPlan> = Vec::new();
    for (name, segment) in &config.segments {
        let known = |tap| {
            config
                .taps
                .get(tap)
                .is_some_and(|tap| config.switches.contains_key(&tap.switch))
        };
        if let Some(tap) = segment.taps().find(|&tap| !known(tap)) {
            return Err(MonitorError {
                problem: format!("segment {name} has the tap {tap}, which is on no switch"),
                fix: "add the tap and its switch to the config".into(),
            });
        }
        let mut markers = markers_before(config, &segment.upstream);
        if markers.is_empty() {
            return Err(MonitorError {
                problem: format!(
                    "no tap colours the packets of segment {name}, because its segments form a ring"
                ),
                fix: "start the ring at a tap that is not downstream in any segment".into(),
            });
        }
        let mut group = GroupPlan::default();
        group
            .taps
            .extend(segment.taps().map(|tap| (tap.clone(), markers.remove(tap))));
        group.segments.push(SegmentPlan {
            name: name.clone(),
            earlier_markers: markers,
        });
        let (joined, apart) = groups
            .into_iter()
            .partition(|other| segment.taps().any(|tap| other.taps.contains_key(tap)));
        groups = apart;
        for other in joined {
            group.segments.extend(other.segments);
            group.taps.extend(other.taps);
        }
        groups.push(group);
    }
    Ok(groups)
}

/// The marking taps among `taps` and upstream of them.
fn markers_before(config: &Config, taps: &[String]) -> BTreeSet<String> {
    let (mut markers, mut seen) = (BTreeSet::new(), BTreeSet::new());
    let mut waiting: Vec<&String> = taps.iter().collect();
    while let Some(tap) = waiting.pop() {
        if seen.insert(tap) {
            let mut feeding = config
                .segments
                .values()
                .filter(|segment| segment.downstream.contains(tap))
                .peekable();
            if feeding.peek().is_none() {
                markers.insert(tap.clone());
            }
            waiting.extend(feeding.flat_map(|segment| &segment.upstream));
        }
    }
    markers
}
