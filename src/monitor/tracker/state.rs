//! What a tracker knows of its segment and of the epoch.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use tokio::time::Instant;

use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::monitor::colour_matters::Recent;
use crate::monitor::drops::SegmentDrops;
use crate::monitor::keeper::Keepers;
use crate::monitor::ledger::Ledger;
use crate::monitor::record::Fault;
use crate::monitor::shared::Shared;
use crate::monitor::topology::SegmentPlan;
use crate::target::{Bank, TapState};

/// What a tracker needs to know of an epoch.
#[derive(Clone)]
pub(crate) struct Epoch {
    pub number: u64,
    pub idle: Bank,
    /// The request to the keepers that began it.
    pub version: u64,
    pub deadline: Instant,
    pub keepers: Arc<Keepers>,
}

pub(crate) struct Tracker {
    pub(super) shared: Arc<Shared>,
    pub(super) plan: SegmentPlan,
    pub(super) ledger: Ledger,
    /// Why the saved ledger was not used.
    pub(super) unusable: Option<io::Error>,
    /// The last epoch that was read, and the sample level that it called for.
    pub(super) wish: Option<(u64, SampleLevel)>,
    /// The bank of the last reading, if that outlasted its epoch.
    pub(super) overran: Option<Bank>,
    pub(super) late_readings: u32,
    /// Whether the last reading came too late.
    pub(super) was_late: bool,
    /// The tap states of the last reading.
    pub(super) states: BTreeMap<String, TapState>,
    /// For each bank that did not come to rest when it was last idle, what it showed.
    pub(super) restless: [Option<Restless>; 2],
    pub(super) recent: Recent,
    pub(super) wants_long_epoch: bool,
    /// The sum of the marking taps' counts of packets that had the bit set, and the part of it that no
    /// record has told yet.
    pub(super) premarked: (Option<u64>, u64),
    pub(super) drops: SegmentDrops,
}

/// A bank that did not come to rest.
pub(super) struct Restless {
    pub fault: Fault,
    /// The first difference that was read, which stands in for a baseline until there is one.
    pub first: FlowSketch,
    /// What the bank has taken in since.
    pub strays: Report,
}

/// Why the group no longer marks, if it does not.
pub(super) fn stopped(epoch: &Epoch) -> Option<Fault> {
    epoch.keepers.wanted.borrow().stopped.as_deref().cloned()
}
