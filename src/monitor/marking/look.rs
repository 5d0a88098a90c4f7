//! One look at the taps of a segment: the cells of some banks, and after those every total.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::shared::Shared;
use crate::config::{Config, Segment};
use crate::flow::FlowSketch;
use crate::monitor::core::{All, Call, Context, TapStates, Taps, Time};
use crate::monitor::record::Fault;
use crate::switch::{SwitchError, Totals};
use crate::target::{Bank, TapState};

/// The totals of each tap.
pub(crate) type AllTotals = BTreeMap<String, Totals>;

/// What a look has found.
pub(super) struct Found {
    /// When the totals were asked for.
    pub asked: Time,
    pub totals: AllTotals,
    /// For each bank whose cells were read, upstream minus downstream since the registers were zero.
    pub differences: [Option<FlowSketch>; 2],
}

type Replies<K, T> = All<K, Result<T, SwitchError>>;

enum Step {
    Cells(Replies<(String, Bank), FlowSketch>),
    /// The totals, and the states that tell whether the cells came from the same taps.
    Totals(
        Time,
        Replies<Taps, Vec<Totals>>,
        Replies<Taps, Arc<TapStates>>,
    ),
}

pub(super) struct Look {
    /// The banks of taps that are still to be read. Those of one round are read at the same time.
    rounds: VecDeque<Vec<(String, Bank)>>,
    differences: [Option<FlowSketch>; 2],
    step: Option<Step>,
}

impl Look {
    pub fn at_totals() -> Self {
        Self {
            rounds: VecDeque::new(),
            differences: [None, None],
            step: None,
        }
    }

    pub fn at_cells(segment: &Segment, bank: Bank) -> Self {
        let round = segment.taps().map(|tap| (tap.clone(), bank)).collect();
        Self {
            rounds: [round].into(),
            ..Self::at_totals()
        }
    }

    /// A look at both banks while they are counting. It reads downstream first, so that each packet
    /// which it finds there is found upstream too.
    pub fn at_both_banks(segment: &Segment) -> Self {
        let round = |side: &[String]| {
            let banks = |tap: &String| Bank::BOTH.map(|bank| (tap.clone(), bank));
            side.iter().flat_map(banks).collect()
        };
        Self {
            rounds: [round(&segment.downstream), round(&segment.upstream)].into(),
            ..Self::at_totals()
        }
    }

    /// Goes on with the look. `states` has the taps of `segment`.
    pub fn poll(
        &mut self,
        cx: &mut Context,
        shared: &Shared,
        segment: &Segment,
        states: &TapStates,
    ) -> Option<Result<Found, Fault>> {
        let config = &*shared.config;
        loop {
            match &mut self.step {
                None => {}
                Some(Step::Cells(replies)) => {
                    let added = replies.take()?.into_iter().map(|((tap, bank), sketch)| {
                        let sketch =
                            sketch.map_err(|error| Fault::of_switch(config, &tap, &error))?;
                        let sum = &mut self.differences[bank.index()];
                        let sum = sum.get_or_insert_with(|| shared.empty.clone());
                        let added = match segment.upstream.contains(&tap) {
                            true => sum.add_sketch(&sketch),
                            false => sum.subtract(&sketch),
                        };
                        added.expect("every bank has the config's profile");
                        Ok(())
                    });
                    if let Err(fault) = Fault::gather(added.collect()) {
                        return Some(Err(fault));
                    }
                }
                Some(Step::Totals(asked, totals, now)) if totals.is_ready() && now.is_ready() => {
                    let (asked, totals, now) = (*asked, totals.take()?, now.take()?);
                    return Some(self.finish(config, asked, totals, now));
                }
                Some(Step::Totals(..)) => return None,
            }
            self.step = Some(self.next_step(cx, config, states));
        }
    }

    fn next_step(&mut self, cx: &mut Context, config: &Config, states: &TapStates) -> Step {
        if let Some(round) = self.rounds.pop_front() {
            let read = |(tap, bank): (String, Bank)| {
                let call = Call::Bank(tap.clone(), states[&tap], bank);
                let reply = cx.call(&config.taps[&tap].switch, call);
                ((tap, bank), reply)
            };
            return Step::Cells(round.into_iter().map(read).collect());
        }
        let mut switches = BTreeMap::<_, Taps>::new();
        for (tap, &state) in states {
            let taps = switches.entry(&config.taps[tap].switch).or_default();
            taps.push((tap.clone(), state));
        }
        let totals = (switches.iter())
            .map(|(switch, taps)| (taps.clone(), cx.call(switch, Call::Totals(taps.clone()))))
            .collect();
        let has_cells = self.differences.iter().any(Option::is_some);
        let now = (switches.into_iter().filter(|_| has_cells))
            .map(|(switch, taps)| (taps, cx.call(switch, Call::States)))
            .collect();
        Step::Totals(cx.now(), totals, now)
    }

    fn finish(
        &mut self,
        config: &Config,
        asked: Time,
        totals: Vec<(Taps, Result<Vec<Totals>, SwitchError>)>,
        now: Vec<(Taps, Result<Arc<TapStates>, SwitchError>)>,
    ) -> Result<Found, Fault> {
        let totals = of_each_tap(config, totals, |totals, at, _| Ok(totals[at]))?;
        of_each_tap(config, now, |now, _, (tap, then)| {
            let identity = |state: &TapState| (state.run, state.sample);
            let is_same = now.get(tap).map(identity) == Some(identity(then));
            is_same.then_some(()).ok_or(SwitchError::Reloaded)
        })?;
        Ok(Found {
            asked,
            totals,
            differences: std::mem::take(&mut self.differences),
        })
    }
}

/// What `pick` finds for each tap in the answer of its switch, given its place in the call.
fn of_each_tap<A, T>(
    config: &Config,
    answers: Vec<(Taps, Result<A, SwitchError>)>,
    pick: impl Fn(&A, usize, &(String, TapState)) -> Result<T, SwitchError>,
) -> Result<BTreeMap<String, T>, Fault> {
    let mut results = Vec::new();
    for (taps, answer) in &answers {
        for (at, tap) in taps.iter().enumerate() {
            let answer = answer.as_ref().map_err(SwitchError::clone);
            results.push(match answer.and_then(|answer| pick(answer, at, tap)) {
                Ok(value) => Ok((tap.0.clone(), value)),
                Err(error) => Err(Fault::of_switch(config, &tap.0, &error)),
            });
        }
    }
    Ok(Fault::gather(results)?.into_iter().collect())
}

/// All that `taps` have ever counted in `banks`.
pub(crate) fn counted(taps: &[String], totals: &AllTotals, banks: &[Bank]) -> u64 {
    let of_tap = |tap| {
        banks
            .iter()
            .flat_map(move |bank| totals[tap].packets[bank.index()])
    };
    taps.iter().flat_map(of_tap).sum()
}

/// The taps of `segment` that have counted in `bank` between two looks.
pub(crate) fn moving<'a>(
    segment: &'a Segment,
    bank: Bank,
    [before, after]: [&AllTotals; 2],
) -> Vec<&'a String> {
    let has_moved = |&tap: &&String| after[tap].since(&before[tap], bank) != Some(0);
    segment.taps().filter(has_moved).collect()
}
