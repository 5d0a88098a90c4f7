//! Causes other than loss for a difference of counts.

use crate::capture::{Disparity, Summary};
use crate::compare::note::{Note, NoteKind};
use crate::compare::read::{address_hash, mix};
use crate::flow::{Flow, Hint, Report};
use crate::snapshot::{Difference, Side};

const RECENT_PAIRS: usize = 1 << 12;

/// Notices two hosts that both send to each other.
pub(crate) struct TwoWay {
    /// Hashes of recent pairs of a source and a destination.
    recent: Vec<u64>,
    is_seen: bool,
}

impl Default for TwoWay {
    fn default() -> Self {
        Self {
            recent: vec![0; RECENT_PAIRS],
            is_seen: false,
        }
    }
}

impl TwoWay {
    #[inline]
    pub fn add(&mut self, flow: &Flow) {
        let [src, dst] = [flow.src, flow.dst].map(address_hash);
        let (there, back) = (mix(src, dst), mix(dst, src));
        self.is_seen |= src != dst && self.recent[back as usize % RECENT_PAIRS] == back;
        self.recent[there as usize % RECENT_PAIRS] = there;
    }
}

/// A hint is a guess, so it gives way to a cause that is seen.
///
/// `two_way` is given if `compare` could take the same files.
pub(crate) fn explain(
    difference: &Difference,
    report: &Report,
    captures: &[(Side, &Summary)],
    two_way: Option<&TwoWay>,
) -> Vec<Note> {
    let sides = difference
        .coverage(Side::Upstream)
        .zip(difference.coverage(Side::Downstream));
    let mut disparities = sides.map_or(Vec::new(), |(up, down)| {
        Disparity::between(up, down, report)
    });
    let fragments = |wanted: Side| -> u64 {
        captures
            .iter()
            .filter(|(side, _)| *side == wanted)
            .map(|(_, summary)| summary.fragments)
            .sum()
    };
    let by_fragments = fragments(Side::Downstream).cmp(&fragments(Side::Upstream));
    for disparity in &mut disparities {
        // Fragments of ICMP and the like look like the whole in a report.
        if let Disparity::Offload {
            upstream,
            downstream,
        } = *disparity
            && by_fragments.is_ne()
            && by_fragments == upstream.cmp(&downstream)
        {
            *disparity = Disparity::Fragments;
        }
    }
    let is_timing = |disparity: &Disparity| matches!(disparity, Disparity::Time { .. });
    let timing = disparities.iter().any(is_timing);
    let offload_named = captures.iter().any(|(_, summary)| summary.shows_offload());
    let is_recut = offload_named || !disparities.iter().all(is_timing);
    disparities
        .retain(|disparity| !(offload_named && matches!(disparity, Disparity::Offload { .. })));

    let hint = report.hint().filter(|hint| match hint {
        Hint::Swapped => !is_recut,
        _ => !timing && !disparities.contains(&Disparity::Fragments),
    });
    let reason = match two_way {
        Some(two_way) if two_way.is_seen => {
            Some("the traffic goes both ways, and decode shows a lost reply as a gain")
        }
        Some(_) if timing => Some("the times differ"),
        _ => None,
    };
    let pointer = reason.map(|reason| {
        format!("{reason}; for a capture at each end of a path, use `dropsketch compare A B`")
    });
    let hints = hint.map(|hint| hint.to_string()).into_iter().chain(pointer);
    let warnings = disparities
        .iter()
        .map(|disparity| Note::new(NoteKind::Warning, disparity.to_string()));
    warnings
        .chain(hints.map(|hint| Note::new(NoteKind::Hint, hint)))
        .collect()
}
