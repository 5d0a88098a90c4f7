//! Which segments share a colour, and which of their taps write it.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::Config;
use crate::monitor::error::MonitorError;

/// Segments that are joined by shared taps, and so flip together.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct GroupPlan {
    pub segments: Vec<SegmentPlan>,
    /// Each tap, and whether it marks. A tap marks when it is downstream of none.
    pub taps: BTreeMap<String, bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SegmentPlan {
    pub name: String,
    /// The marking taps of earlier segments whose packets can reach this one.
    pub earlier_markers: BTreeSet<String>,
}

/// The segments that have each tap.
type Uses<'a> = BTreeMap<&'a String, Vec<&'a String>>;

pub(crate) fn groups(config: &Config) -> Result<Vec<GroupPlan>, MonitorError> {
    if config.segments.is_empty() {
        return Err(MonitorError {
            problem: "the config has no segments to watch".into(),
            fix: "add `hosts`, or `switches`, `taps` and `segments`; `dropsketch init` writes an example"
                .into(),
        });
    }
    let mut uses = Uses::new();
    for (name, segment) in &config.segments {
        for tap in segment.taps() {
            let place = config.taps.get(tap).map(|tap| &tap.switch);
            if !place.is_some_and(|switch| config.switches.contains_key(switch)) {
                return Err(MonitorError {
                    problem: format!("segment {name} has the tap {tap}, which is on no switch"),
                    fix: "add the tap and its switch to the config".into(),
                });
            }
            uses.entry(tap).or_default().push(name);
        }
    }
    let (mut groups, mut placed) = (Vec::new(), BTreeSet::new());
    for first in config.segments.keys() {
        let (mut group, mut waiting) = (GroupPlan::default(), vec![first]);
        while let Some(name) = waiting.pop() {
            if placed.insert(name) {
                add_segment(&mut group, config, &uses, name)?;
                waiting.extend(config.segments[name].taps().flat_map(|tap| &uses[tap]));
            }
        }
        group.segments.sort_by(|a, b| a.name.cmp(&b.name));
        groups.extend((!group.segments.is_empty()).then_some(group));
    }
    Ok(groups)
}

fn add_segment(
    group: &mut GroupPlan,
    config: &Config,
    uses: &Uses,
    name: &String,
) -> Result<(), MonitorError> {
    let segment = &config.segments[name];
    let mut markers = markers_before(config, uses, &segment.upstream);
    if markers.is_empty() {
        return Err(MonitorError {
            problem: format!(
                "no tap colours the packets of segment {name}, because its segments form a ring"
            ),
            fix: "start the ring at a tap that is not downstream in any segment".into(),
        });
    }
    let taps = segment.taps().map(|tap| (tap.clone(), markers.remove(tap)));
    group.taps.extend(taps);
    group.segments.push(SegmentPlan {
        name: name.clone(),
        earlier_markers: markers,
    });
    Ok(())
}

/// The marking taps among `taps` and upstream of them.
fn markers_before(config: &Config, uses: &Uses, taps: &[String]) -> BTreeSet<String> {
    let (mut markers, mut seen) = (BTreeSet::new(), BTreeSet::new());
    let mut waiting: Vec<&String> = taps.iter().collect();
    while let Some(tap) = waiting.pop() {
        if seen.insert(tap) {
            let segments = uses[tap].iter().map(|&name| &config.segments[name]);
            let mut feeding = segments.filter(|it| it.downstream.contains(tap)).peekable();
            if feeding.peek().is_none() {
                markers.insert(tap.clone());
            }
            waiting.extend(feeding.flat_map(|segment| &segment.upstream));
        }
    }
    markers
}
