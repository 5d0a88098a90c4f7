//! From a reading, or the lack of one, to the records that it calls for.

use std::sync::Arc;
use std::time::Duration;

use super::colour_lost::{Evidence, Held, Release, has, held_back, pair_off};
use super::colour_matters::{Recent, Share, Trend};
use super::epoch::Epoch;
use super::ledger::{Gap, Ledger, Occasion, Reading};
use super::look::Found;
use super::shared::Shared;
use super::{reading, sampling, verdict};
use crate::config::Segment;
use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::monitor::core::{Commit, TapStates};
use crate::monitor::record::{Fault, Finding, Record};

/// One segment in the epoch that has been read.
pub(super) struct Sitting<'a> {
    pub shared: &'a Arc<Shared>,
    pub segment: &'a Segment,
    pub epoch: &'a Epoch,
    pub states: &'a TapStates,
    /// A record of the segment and the epoch that says nothing yet.
    pub blank: Record,
}

impl Sitting<'_> {
    fn occasion(&self, ledger: &Ledger) -> Occasion<'_> {
        let baseline = ledger.banks[self.epoch.idle().index()].as_ref();
        Occasion {
            segment: self.segment,
            states: self.states,
            period: self.epoch.period(baseline.map(|baseline| baseline.time)),
            no_cells: &self.shared.no_cells,
        }
    }

    /// The sample level at which the idle bank has counted.
    fn level(&self) -> SampleLevel {
        let bank = self.epoch.idle().index();
        let levels = self.states.values().map(|state| state.sample[bank]);
        levels.max().unwrap_or_default()
    }

    fn commit(&self, ledger: Ledger, record: Option<Record>) -> Commit<Ledger> {
        Commit {
            epoch: self.epoch.number,
            is_vital: ledger.held.is_some(),
            state: ledger,
            record,
        }
    }

    fn gap(&self, ledger: Ledger, gap: Gap, both_banks: bool) -> Commit<Ledger> {
        let [packets, arrived] = gap.packets;
        let finding = Finding::Gap {
            bank: self.epoch.idle(),
            both_banks,
            since: gap.since,
            packets,
            arrived,
        };
        let record = Record {
            finding,
            ..self.blank.clone()
        };
        self.commit(ledger, Some(record.because(Some(gap.why))))
    }
}

/// A bank that did not come to rest when it was last idle.
struct Restless {
    fault: Fault,
    /// What it has taken in since its baseline.
    strays: Report,
}

/// A reading that has been decoded, and compared with the loss that was held.
pub(super) struct Weighed {
    /// The ledger after the reading.
    ledger: Ledger,
    releases: Vec<Release>,
    report: Report,
    share: Share,
    is_of_one_level: bool,
}

impl Weighed {
    /// Whether packets have changed banks.
    fn is_mixed(&self) -> bool {
        let last = self.releases.last().map(|last| &last.released);
        self.ledger.held.iter().chain(last).any(|held| held.mixed)
    }
}

pub(super) enum Opening {
    Gap(Box<Commit<Ledger>>),
    /// The work of decoding. Unless it `is_light`, it would hold up other segments.
    Loss {
        weigh: Box<dyn FnOnce() -> Weighed + Send>,
        is_light: bool,
    },
}

/// What a segment remembers of its readings, apart from what is saved.
#[derive(Default)]
pub(super) struct Account {
    restless: [Option<Restless>; 2],
    recent: Recent,
    /// The last epoch that was read, and the sample level that it called for.
    pub wish: Option<(u64, SampleLevel)>,
    /// The sum of the marking taps' counts of packets that had the bit set.
    premarked: Option<u64>,
    /// The part of that which no record has told yet.
    pub untold_premarked: u64,
}

impl Account {
    /// Notes that the idle bank did not come to rest at `difference`, and gives the fault to report.
    pub fn note_restless(
        &mut self,
        sitting: &Sitting,
        ledger: &mut Ledger,
        mut fault: Fault,
        difference: FlowSketch,
    ) -> Fault {
        let (shared, bank) = (sitting.shared, sitting.epoch.idle());
        let change = ledger.change_in(bank, difference);
        let strays = Report::new(change.as_ref().unwrap_or(&shared.empty), sitting.level());
        if let Some(held) = &mut ledger.held {
            let missing = held.loss.report(&shared.empty, &shared.lossless);
            held.mixed |= held.bank() != bank && pair_off(&missing, &strays);
            if held.mixed {
                fault = held_back(true);
            }
        }
        self.restless[bank.index()] = Some(Restless {
            fault: fault.clone(),
            strays,
        });
        fault
    }

    /// The gap that ends with rough baselines from `found`.
    pub fn anchor(&mut self, sitting: &Sitting, ledger: &Ledger, found: &Found) -> Commit<Ledger> {
        let (bank, mut next) = (sitting.epoch.idle(), ledger.clone());
        let gap = next.anchor(sitting.occasion(ledger), bank, found);
        self.restless = [None, None];
        self.restless[bank.index()] = Some(Restless {
            fault: reading::restless(bank, []),
            strays: sitting.shared.lossless.clone(),
        });
        sitting.gap(next, gap, true)
    }

    /// Sets `reading` against the ledger.
    pub fn open(&mut self, sitting: &Sitting, ledger: &Ledger, reading: Reading) -> Opening {
        let (segment, epoch, bank) = (sitting.segment, sitting.epoch.number, sitting.epoch.idle());
        let premarked = segment.upstream.iter();
        let premarked = premarked.map(|tap| reading.after[tap].premarked).sum();
        let last = self.premarked.replace(premarked).unwrap_or(premarked);
        self.untold_premarked += premarked.saturating_sub(last);
        self.restless[bank.index()] = None;

        let (occasion, other) = (
            sitting.occasion(ledger),
            ledger.aside(segment, bank.other(), &reading),
        );
        let mut ledger = ledger.clone();
        let loss = match ledger.advance(occasion, bank, reading) {
            Ok(loss) => loss,
            Err(gap) => {
                self.wish = Some((epoch, sitting.level()));
                return Opening::Gap(sitting.gap(ledger, *gap, false).into());
            }
        };
        let is_light = loss.cells.is_none() && ledger.held.is_none();
        let length = occasion.period.end.duration_since(occasion.period.start);
        let strays = self.restless[bank.other().index()].as_ref();
        let (shared, strays) = (sitting.shared.clone(), strays.map(|it| it.strays.clone()));
        let weigh = Box::new(move || {
            let (empty, lossless) = (&shared.empty, &shared.lossless);
            let report = loss.report(empty, lossless);
            let share = Share {
                packets: loss.packets as f64,
                lost: report.lost_packets as f64,
                seconds: length.unwrap_or_default().as_secs_f64(),
            };
            let is_of_one_level = loss.sample.is_some();
            let evidence = Evidence {
                epoch,
                bank,
                loss,
                report: report.clone(),
                other,
                strays: strays.as_ref(),
                empty,
                lossless,
            };
            Weighed {
                releases: evidence.weigh(&mut ledger.held),
                ledger,
                report,
                share,
                is_of_one_level,
            }
        });
        Opening::Loss { weigh, is_light }
    }

    /// What the reading of `epoch` adds to the question whether the colour matters.
    pub fn trend(&mut self, epoch: &Epoch, weighed: &Weighed, still_running: bool) -> Trend {
        if weighed.is_mixed() || has(&weighed.report, -1) {
            return Trend::Even;
        }
        (self.recent).add(epoch.number, epoch.idle(), weighed.share, still_running)
    }

    /// The commits that follow from a reading, in order. `faults` has one that comes before any of
    /// a report's own, and one that comes after.
    pub fn close(
        &mut self,
        sitting: &Sitting,
        (weighed, decode_time): (Weighed, Duration),
        [stopped, stuck]: [Option<Fault>; 2],
    ) -> Vec<Commit<Ledger>> {
        // A report of one bank must not pass for health while the other goes unreported.
        let other = self.restless[sitting.epoch.idle().other().index()].as_ref();
        let unreported = other.map(|restless| restless.fault.clone());
        // Readings that may yet be added up must keep one level.
        let wish = match weighed.is_of_one_level && !weighed.is_mixed() && other.is_none() {
            true => sampling::wish(&weighed.report, sitting.shared.capacity),
            false => sitting.level(),
        };
        self.wish = Some((sitting.epoch.number, wish));

        let (ledger, mut commits) = (weighed.ledger, Vec::new());
        for Release {
            released,
            report,
            still_held: held,
        } in weighed.releases
        {
            let mut record = Record {
                epoch: released.epoch,
                ..sitting.blank.clone()
            };
            let fault = if released.mixed && !released.whole {
                Some(give_up(&mut record, &released))
            } else {
                let found = (&released, report);
                let own = verdict::fill_in(&mut record, found, decode_time, sitting.shared);
                let faults = [&stopped, &own, &stuck, &unreported];
                faults.into_iter().flatten().next().cloned()
            };
            let ledger = Ledger {
                held,
                ..ledger.clone()
            };
            commits.push(sitting.commit(ledger, Some(record.because(fault))));
        }
        if let Some(mixed) = ledger.held.as_ref().map(|held| held.mixed) {
            let fault = stopped.or((mixed || unreported.is_some()).then(|| held_back(mixed)));
            if fault.is_some() || commits.is_empty() {
                let record = fault.map(|fault| sitting.blank.clone().because(Some(fault)));
                commits.push(sitting.commit(ledger, record));
            }
        }
        commits
    }
}

/// Makes `record` the gap of loss that cannot be told from packets which changed their colour.
fn give_up(record: &mut Record, held: &Held) -> Fault {
    record.finding = Finding::Gap {
        bank: held.bank(),
        both_banks: true,
        since: Some(held.loss.since),
        packets: Some(held.loss.packets),
        arrived: None,
    };
    Fault::colour_lost("some of them came before the first reading, so the loss is not known")
}
