//! From a reading, or the lack of one, to the records that it calls for.

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::timeout;

use super::state::{Epoch, Restless, Tracker, stopped};
use crate::flow::{Report, SampleLevel};
use crate::monitor::colour_lost::{Evidence, Release, has, pair_off};
use crate::monitor::colour_matters::Trend;
use crate::monitor::ledger::{Change, Ledger};
use crate::monitor::reading::{Reading, Unread};
use crate::monitor::record::{Fault, Finding, Record, State};
use crate::monitor::sampling;
use crate::monitor::verdict::Verdict;
use crate::target::Bank;

impl Tracker {
    /// The fault of a reading that failed. One that did not come to rest may show why.
    pub(super) fn note_unread(&mut self, bank: Bank, Unread { fault, restless }: Unread) -> Fault {
        let Some([first, last]) = restless.map(|both| *both) else {
            return fault;
        };
        let first = self.restless[bank.index()]
            .take()
            .map_or(first, |old| old.first);
        let change = self
            .ledger
            .change_in(bank, last.clone())
            .unwrap_or_else(|| {
                let mut change = last;
                change.subtract(&first).expect("both are of one segment");
                change
            });
        let strays = Report::new(&change, self.level(bank));
        let mut fault = fault;
        if let Some(held) = &mut self.ledger.held {
            let missing = held.loss.report(&self.shared.empty, &self.shared.lossless);
            held.mixed |= held.bank() != bank && pair_off(&missing, &strays);
            if held.mixed {
                fault = held_back(true);
            }
        }
        self.restless[bank.index()] = Some(Restless {
            fault: fault.clone(),
            first,
            strays,
        });
        fault
    }

    fn level(&self, bank: Bank) -> SampleLevel {
        let levels = self.states.values().map(|state| state.sample[bank.index()]);
        levels.max().unwrap_or_default()
    }

    /// Sets `reading` against the ledger, and commits each record that follows.
    pub(super) async fn account(
        &mut self,
        epoch: &Epoch,
        reading: Reading,
        began: SystemTime,
    ) -> io::Result<()> {
        let (bank, shared) = (epoch.idle, self.shared.clone());
        let segment = &shared.config.segments[&self.plan.name];
        let other = self.ledger.aside(segment, bank.other(), &reading);
        let premarked = segment
            .upstream
            .iter()
            .map(|tap| reading.after[tap].premarked)
            .sum::<u64>();
        let last = self.premarked.0.replace(premarked).unwrap_or(premarked);
        self.premarked.1 += premarked.saturating_sub(last);
        let mut record = self.record(epoch.number);
        self.restless[bank.index()] = None;

        let mut ledger = Ledger {
            epoch: epoch.number,
            ..self.ledger.clone()
        };
        let loss = match ledger.advance(segment, bank, &self.states, reading, began) {
            Change::Known(loss) => loss,
            Change::Unknown { since, mut why } => {
                if let Some(error) = self.unusable.take() {
                    why.detail = format!("the saved state cannot be used: {error}");
                }
                let since = ledger
                    .note_gap(bank, other)
                    .filter(|_| since.is_some())
                    .or(since)
                    .min(since);
                record.finding = Finding::Gap { bank, since };
                self.commit(ledger, Some(record.because(Some(why)))).await?;
                self.wish = Some((epoch.number, self.level(bank)));
                return Ok(());
            }
        };

        let (is_light, packets, is_of_one_level) = (
            loss.cells.is_none() && ledger.held.is_none(),
            loss.packets,
            loss.sample.is_some(),
        );
        let strays = self.restless[bank.other().index()]
            .as_ref()
            .map(|restless| restless.strays.clone());
        let is_other_restless = strays.is_some();
        let (number, mut held) = (epoch.number, ledger.held.take());
        let weigh = move || {
            let (empty, lossless, clock) =
                (&shared.empty, &shared.lossless, std::time::Instant::now());
            let report = loss.report(empty, lossless);
            let decode_time = clock.elapsed();
            let evidence = Evidence {
                epoch: number,
                bank,
                loss,
                report: report.clone(),
                other,
                strays: strays.as_ref(),
                empty,
                lossless,
            };
            (evidence.weigh(&mut held), held, report, decode_time)
        };
        let (releases, held, report, decode_time) = if is_light {
            weigh()
        } else {
            tokio::task::spawn_blocking(weigh)
                .await
                .expect("extraction does not panic")
        };
        let is_mixed = held
            .iter()
            .chain(releases.last().map(|last| &last.released))
            .any(|held| held.mixed);
        if !is_mixed && !has(&report, -1) && stopped(epoch).is_none() {
            match self
                .recent
                .add(epoch.number, bank, packets, report.lost_packets)
            {
                Trend::Even => {}
                Trend::Suspect => self.wants_long_epoch = true,
                Trend::Matters(bank, bad, good) => self.stop_marking(epoch, bank, bad, good).await,
            }
        }
        let is_saved = !releases.is_empty();
        for mut release in releases {
            ledger.held = release.still_held.take();
            let next = self.conclude(epoch, release, decode_time);
            self.commit(ledger.clone(), Some(next)).await?;
        }
        if let Some(mixed) = held.as_ref().map(|held| held.mixed) {
            let fault = stopped(epoch).or((mixed || is_other_restless).then(|| held_back(mixed)));
            if fault.is_some() || !is_saved {
                self.commit(
                    Ledger { held, ..ledger },
                    fault.map(|fault| record.because(Some(fault))),
                )
                .await?;
            }
        }
        // Readings that may yet be added up must keep one level.
        let is_free = is_of_one_level && !is_mixed && !is_other_restless;
        let wish = if is_free {
            sampling::wish(&report, self.shared.capacity)
        } else {
            self.level(bank)
        };
        self.wish = Some((epoch.number, wish));
        Ok(())
    }

    /// The record of loss that is no longer in doubt.
    fn conclude(&self, epoch: &Epoch, release: Release, decode_time: Duration) -> Record {
        let Release {
            released, report, ..
        } = release;
        let (bank, mut record) = (released.bank(), self.record(released.epoch));
        if released.mixed && !released.whole {
            record.finding = Finding::Gap {
                bank,
                since: Some(released.loss.since),
            };
            let fault = Fault::colour_lost(
                "some of them came before the first reading, so the loss is not known",
            );
            return record.because(Some(fault));
        }
        let verdict = Verdict::of(&released, report, decode_time, &self.shared);
        (record.state, record.finding) = (verdict.state, verdict.finding);
        // A report of one bank must not pass for health while the other goes unreported.
        let unreported = self.restless[bank.other().index()]
            .as_ref()
            .map(|restless| restless.fault.clone());
        let fault = stopped(epoch)
            .or(verdict.fault)
            .or_else(|| self.stuck_marker(epoch))
            .or(unreported);
        record.because(fault)
    }

    /// Ends the marking of the whole group, because the packets of `bank` fare worse.
    async fn stop_marking(&self, epoch: &Epoch, bank: Bank, bad: f64, good: f64) {
        let detail = format!(
            "in segment {}, packets of colour {} lost {:.1}% and the others {:.1}%, so the path treats them \
             differently and marking has stopped; pick another `colour`, and start `watch` again",
            self.plan.name,
            bank.index(),
            100.0 * bad,
            100.0 * good
        );
        let fault = Arc::new(Fault::new(State::ColourMatters, detail, []));
        let version = epoch.keepers.want(|wanted| wanted.stopped = Some(fault));
        // A keeper that is late goes on trying, and its switch has a state of its own.
        let _ = timeout(
            self.shared.config.timing.epoch,
            epoch.keepers.tried(version),
        )
        .await;
    }
}

/// The fault of loss that waits for the other bank, which is `mixed` once packets have changed banks.
fn held_back(mixed: bool) -> Fault {
    if mixed {
        return Fault::colour_lost("loss is reported only when that ends or the traffic pauses");
    }
    let detail = "this report waits for the other bank, which keeps counting while it is idle; \
                  `dropsketch check` looks for the cause";
    Fault::new(State::Unsettled, detail, [])
}
