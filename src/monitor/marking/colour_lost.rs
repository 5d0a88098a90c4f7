//! Telling loss from packets whose colour was rewritten on the way.
//!
//! Such a packet is missing from one reading, and extra in the reading of the other bank just before
//! or after it. So a reading with losses or gains is held until the next has been compared with it,
//! flow by flow. If they pair off, the two are added up, and the packet cancels.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::loss::Loss;
use crate::flow::{FlowSketch, Hint, Report};
use crate::monitor::record::{Fault, State};
use crate::target::Bank;

/// Loss that is not reported yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Held {
    pub loss: Loss,
    /// The epoch and the bank of the last reading in it.
    pub epoch: u64,
    bank: usize,
    /// Whether that reading has gains that the next may turn out to be missing.
    has_open_gain: bool,
    /// Whether packets have been seen to change banks. It then holds the readings of both.
    pub mixed: bool,
    /// Whether every packet that it misses because it changed colour is in a reading of the other
    /// bank. It is not if that bank has had a gap meanwhile.
    pub whole: bool,
}

impl Held {
    pub fn bank(&self) -> Bank {
        Bank::BOTH[self.bank % 2]
    }

    /// Whether the next reading of the other bank is expected to cancel some of it.
    pub fn may_cancel(&self) -> bool {
        self.mixed || self.has_open_gain
    }
}

/// What the totals say of the bank that was not read.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct OtherBank {
    /// Whether no packet at all has come to it downstream since its own reading, as in an outage.
    pub is_still: bool,
    /// Whether it is missing packets downstream, if only those in flight.
    pub is_short: bool,
    /// Whether its next reading has every packet that has changed to its colour, with none in a gap.
    pub is_whole: bool,
}

/// One reading, and all that bears on it.
pub(super) struct Evidence<'a> {
    pub epoch: u64,
    pub bank: Bank,
    pub loss: Loss,
    /// `loss`, decoded.
    pub report: Report,
    pub other: OtherBank,
    /// What the other bank has taken in, if it would not come to rest.
    pub strays: Option<&'a Report>,
    pub empty: &'a FlowSketch,
    pub lossless: &'a Report,
}

/// Loss that can be reported now, and what is held once it has been.
pub(super) struct Release {
    pub released: Held,
    pub report: Report,
    pub still_held: Option<Held>,
}

impl Evidence<'_> {
    /// Adds the reading to what is `held`, and gives what that releases, oldest first.
    pub fn weigh(self, held: &mut Option<Held>) -> Vec<Release> {
        let Self {
            epoch,
            bank,
            loss,
            report,
            other,
            strays,
            empty,
            lossless,
        } = self;
        let decode = |loss: &Loss| loss.report(empty, lossless);
        // NAT and tunnels make their losses and their gains in the same bank. True loss beside
        // packets that changed colour can look alike, but then the other bank is missing those.
        let is_renamed = report.lost_packets >= 0
            && !other.is_still
            && !held.as_ref().is_some_and(|held| held.mixed)
            && matches!(report.hint(), Some(Hint::Nat { .. } | Hint::Tunnel { .. }));
        let has_open_loss = (has(&report, 1) || !report.decoded()) && !other.is_still;
        let mut new = Held {
            loss,
            epoch,
            bank: bank.index(),
            has_open_gain: has(&report, -1) && other.is_short && !is_renamed,
            mixed: strays.is_some_and(|strays| pair_off(strays, &report)),
            whole: other.is_whole,
        };
        let mut releases = Vec::new();
        if let Some(old) = held.take() {
            let earlier = decode(&old.loss);
            let is_same_bank = old.bank() == bank;
            let is_paired =
                !is_same_bank && (pair_off(&earlier, &report) || old.mixed && old.has_open_gain);
            if is_paired || is_same_bank {
                new.mixed |= old.mixed || is_paired;
                (new.loss, new.whole) = (old.loss.joined(new.loss, empty), old.whole);
                new.has_open_gain |= is_same_bank && old.has_open_gain;
                if other.is_still && !new.has_open_gain {
                    return vec![Release {
                        report: decode(&new.loss),
                        released: new,
                        still_held: None,
                    }];
                }
                *held = Some(new);
                return releases;
            }
            releases.push(Release {
                released: old,
                report: earlier,
                still_held: Some(new.clone()),
            });
        }
        if has_open_loss || new.has_open_gain {
            *held = Some(new);
        } else {
            releases.push(Release {
                released: new,
                report,
                still_held: None,
            });
        }
        releases
    }
}

/// The fault of loss that waits for the other bank, which is `mixed` once packets have changed banks.
pub(super) fn held_back(mixed: bool) -> Fault {
    if mixed {
        return Fault::colour_lost("loss is reported only when that ends or the traffic pauses");
    }
    let detail = "this report waits for the other bank, which keeps counting while it is idle; \
                  `dropsketch check` looks for the cause";
    Fault::new(State::Unsettled, detail, [])
}

/// Whether `report` has a loss, for a `sign` of 1, or a gain, for -1.
pub(super) fn has(report: &Report, sign: i64) -> bool {
    let counts = report.victims.iter().map(|&(_, count)| count);
    counts
        .chain([report.lost_packets])
        .any(|count| count.signum() == sign)
}

/// Whether one bank has gained what the other has lost.
pub(super) fn pair_off(one: &Report, other: &Report) -> bool {
    let signs: BTreeMap<_, _> = one
        .victims
        .iter()
        .map(|&(flow, count)| (flow, count.signum()))
        .collect();
    if other
        .victims
        .iter()
        .any(|(flow, count)| signs.get(flow) == Some(&-count.signum()))
    {
        return true;
    }
    // Where flows cannot be listed, the totals must do.
    let [a, b] = [one, other].map(|report| report.lost_packets);
    let is_listed = one.complete && other.complete;
    !is_listed && a.signum() * b.signum() < 0 && a.abs().min(b.abs()) >= a.abs().max(b.abs()) / 4
}
