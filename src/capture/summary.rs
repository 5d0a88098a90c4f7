//! What became of each frame of a capture.

use std::collections::BTreeMap;

use super::error::link_type_name;
use super::record::Record;
use crate::flow::counted;
use crate::flow::frame::Unkeyed;
use crate::snapshot::{Coverage, Snapshot};

/// The largest MTU that Ethernet switches commonly allow.
const JUMBO_BYTES: u32 = 9216;

/// How to turn off every kind of segmentation offload.
pub(super) const OFFLOAD_FIX: &str =
    "capture again after `ethtool -K INTERFACE tso off gso off gro off lro off`";

/// What became of each frame of a capture.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// All whole records.
    pub frames: u64,
    /// Those that were counted.
    pub packets: u64,
    /// Those that have no flow, by reason.
    pub unkeyed: BTreeMap<Unkeyed, u64>,
    /// The part of `unkeyed` whose key the snap length cut off. A snapshot counts them as missed,
    /// since a tap on the wire would have counted them.
    pub cut_by_capture: u64,
    /// Those from pcapng interfaces of an unsupported link type, by its number.
    pub unknown_links: BTreeMap<u16, u64>,
    /// Those of an address family that the sketch does not count.
    pub other_family: u64,
    /// Those that the scope leaves out.
    pub out_of_scope: u64,
    /// Those that are not within the time window.
    pub outside_window: u64,
    /// The part of `outside_window` that has no time at all.
    pub untimed: u64,
    /// Counted packets whose IP length is 0.
    pub zero_length: u64,
    /// Counted packets that are fragments.
    pub fragments: u64,
    /// Packets that the capturing program says it missed.
    pub missed: u64,
    /// Whether the capture ends in the middle of a record.
    pub truncated: bool,
    /// The times and sizes of the counted packets.
    pub coverage: Coverage,
}

impl Summary {
    /// The frames within the window and the scope that were not counted.
    pub fn uncounted(&self) -> u64 {
        self.frames - self.outside_window - self.out_of_scope - self.packets
    }

    /// The part of [`uncounted`](Self::uncounted) that may hold IP packets that were wanted.
    pub(crate) fn unread(&self) -> u64 {
        let unkeyed = self
            .unkeyed
            .iter()
            .filter(|&(&reason, _)| reason != Unkeyed::NotIp);
        unkeyed
            .map(|(_, frames)| frames)
            .chain(self.unknown_links.values())
            .sum()
    }

    /// Whether so many frames are too many to leave out of a result without doubting it.
    pub(crate) fn is_much(&self, frames: u64) -> bool {
        frames > (self.frames - self.outside_window) / 10
    }

    pub(crate) fn note_unkeyed(&mut self, reason: Unkeyed, record: &Record) {
        *self.unkeyed.entry(reason).or_default() += 1;
        let is_partial = record.data.len() < record.length as usize;
        self.cut_by_capture += u64::from(reason == Unkeyed::Cut && is_partial);
    }

    /// Whether the capture by itself shows segmentation offload.
    pub fn shows_offload(&self) -> bool {
        self.zero_length > 0 || self.coverage.largest_packet > JUMBO_BYTES
    }

    /// Adds all but the flows to `snapshot`, as [`encode`](super::encode) does.
    pub fn record_in(&self, snapshot: &mut Snapshot) {
        let missed = self.missed.saturating_add(self.cut_by_capture);
        let unkeyed = self.uncounted() - self.cut_by_capture;
        snapshot.missed = snapshot.missed.saturating_add(missed);
        snapshot.unkeyed = snapshot.unkeyed.saturating_add(unkeyed);
        snapshot.coverage = Some(snapshot.coverage.unwrap_or_default().merged(self.coverage));
    }

    /// What the user should know, as sentences to put after the capture's name.
    pub fn warnings(&self) -> Vec<String> {
        let frames = counted(self.frames, "frame");
        let mut warnings = Vec::new();
        if self.truncated {
            warnings.push(format!(
                "the file is truncated in the middle of a record; read the {frames} before that"
            ));
        }
        if self.frames == 0 {
            warnings.push("the capture is empty".to_owned());
        } else if self.outside_window == self.frames {
            warnings.push(format!("the time window holds none of its {frames}"));
        } else if self.packets == 0 && self.out_of_scope > 0 {
            warnings.push(format!("the scope holds none of its {frames}"));
        }
        if self.untimed > 0 {
            let untimed = counted(self.untimed, "frame");
            warnings.push(format!(
                "left {untimed} out of the time window for having no time"
            ));
        }
        if self.uncounted() > 0 {
            let (uncounted, reasons) = (self.uncounted(), self.reasons().join(", "));
            warnings.push(format!(
                "{uncounted} of {frames} could not be keyed: {reasons}"
            ));
        }
        if self.missed > 0 {
            warnings.push(format!(
                "the capturing program missed {}; give it a larger buffer or a shorter snap length",
                counted(self.missed, "packet")
            ));
        }
        if self.shows_offload() {
            let sign = match self.zero_length {
                0 => format!("a packet of {} bytes", self.coverage.largest_packet),
                packets => format!("{} with IP length 0", counted(packets, "packet")),
            };
            warnings.push(format!(
                "it has {sign}, a sign of segmentation offload: one captured packet can be \
                 several on the wire; {OFFLOAD_FIX}"
            ));
        }
        warnings
    }

    /// Why frames were not counted, each reason with its number.
    pub(crate) fn reasons(&self) -> Vec<String> {
        let unkeyed = self.unkeyed.iter().map(|(reason, frames)| match reason {
            Unkeyed::Cut if self.cut_by_capture > 0 => {
                format!("{frames} {reason} (capture with a larger snap length)")
            }
            Unkeyed::TooDeep => format!("{frames} with {reason}"),
            _ => format!("{frames} {reason}"),
        });
        let links = self
            .unknown_links
            .iter()
            .take(8)
            .map(|(&link_type, frames)| {
                format!(
                    "{frames} of unsupported link type {}",
                    link_type_name(link_type)
                )
            });
        let family = (self.other_family > 0).then(|| {
            format!(
                "{} of a family that the sketch leaves out",
                self.other_family
            )
        });
        unkeyed.chain(links).chain(family).collect()
    }
}
