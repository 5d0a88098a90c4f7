//! Pairing the packets that were late, renamed, cut up or rewritten on their way.

use foldhash::HashMap;

use super::flows::{FlowId, Flows};
use super::stray::{Stray, each_set, pair_off};
use super::{nat, offload};
use crate::compare::options::Options;
use crate::compare::read::{Shape, mix};
use crate::compare::survey::{Basis, Survey};
use crate::compare::time::{MILLISECOND, Nanos, SECOND, Span};

/// One try at all the strays that are waiting.
pub(crate) struct SecondTry<'a> {
    pub strays: &'a mut Vec<Stray>,
    pub flows: &'a mut Flows,
    /// The count of pairs whose packets differ for no known reason.
    pub rewritten: &'a mut u64,
    /// Packets after this may have a partner that has not been read, and so get no doubtful one.
    pub ripe: Nanos,
}

/// How far from a packet its partner is looked for.
#[derive(Clone, Copy)]
enum Reach<'a> {
    /// The usual lags.
    Usual(Span),
    /// Ever wider. Not near an end of the captures, where a packet that only one side could see
    /// would pass for the partner of a lost one.
    Wide(&'a [Span]),
    /// The lags that the flow has shown, which is safe there too.
    Own,
}

impl SecondTry<'_> {
    pub fn run(mut self, survey: &Survey, options: &Options) {
        let band = survey.clock.band;
        let slack = match survey.clock.basis {
            _ if survey.clock.anchors == 0 => SECOND,
            Basis::Rhythm => band.width() + 100 * MILLISECOND,
            _ => band.width() + 10 * MILLISECOND,
        };
        let (near, far) = (widening(band, slack), widening(band, survey.max_delay));
        if options.nat {
            nat::learn_names(self.strays, self.flows, &near);
        }
        let hopeless = self.take_hopeless();

        let ripe = self.ripe;
        for reach in [Reach::Usual(band), Reach::Wide(&far), Reach::Own] {
            self.pair_by(reach, |_, stray| {
                (!stray.is_piece).then(|| stray.print.detail())
            });
            let windows = |flows: &Flows, stray: &Stray| reach.windows(flows, stray);
            let admits = |stray: &Stray| reach.admits(stray, ripe);
            offload::pair_bytes(self.strays, self.flows, admits, windows);
        }
        // A packet like no other is its own partner, however late it is.
        self.pair_within(
            |flows, stray| {
                let is_marked = stray.print.id != 0
                    || stray.print.has_content && stray.print.shape != Shape::Stream;
                let is_unique = is_marked && !stray.is_piece && !flows.group(stray.flow).repeats;
                (is_unique && stray.print.time < ripe).then(|| stray.print.detail())
            },
            |_, _| far.clone(),
        );
        offload::split_datagrams(self.strays, self.flows);
        if options.rewrites {
            self.pair_rewritten(&near);
        }
        self.strays.retain(|stray| !stray.is_paired);
        self.strays.extend(hopeless);
    }

    /// Takes out the strays whose flow has none on the other side.
    fn take_hopeless(&mut self) -> Vec<Stray> {
        let mut sides = HashMap::<FlowId, [bool; 2]>::default();
        for stray in self.strays.iter() {
            sides.entry(self.flows[stray.flow].group).or_default()[stray.side] = true;
        }
        self.strays
            .extract_if(.., |stray| {
                sides[&self.flows[stray.flow].group] != [true; 2]
            })
            .collect()
    }

    /// Pairs packets of one flow and size, those with the same content first.
    fn pair_rewritten(&mut self, near: &[Span]) {
        for reach in [Reach::Wide(near), Reach::Own] {
            for by_content in [true, false] {
                let pairs = self.pair_by(reach, |flows, stray| {
                    let content = if by_content { stray.print.content } else { 0 };
                    let is_safe = stray.is_inside || flows.group(stray.flow).is_rewritten;
                    is_safe.then(|| mix(content, stray.print.payload.into()))
                });
                for [a, b] in pairs
                    .into_iter()
                    .map(|pair| pair.map(|index| self.strays[index]))
                {
                    let facts = self.flows.group_mut(a.flow);
                    facts.is_rewritten = true;
                    *self.rewritten += u64::from(!a.is_piece && !b.is_piece);
                }
            }
        }
    }

    fn pair_by(
        &mut self,
        reach: Reach,
        key: impl Fn(&Flows, &Stray) -> Option<u64>,
    ) -> Vec<[usize; 2]> {
        let ripe = self.ripe;
        self.pair_within(
            |flows, stray| key(flows, stray).filter(|_| reach.admits(stray, ripe)),
            |flows, stray| reach.windows(flows, stray),
        )
    }

    /// Pairs strays of one flow that have the same `key`.
    fn pair_within(
        &mut self,
        key: impl Fn(&Flows, &Stray) -> Option<u64>,
        windows: impl Fn(&Flows, &Stray) -> Vec<Span>,
    ) -> Vec<[usize; 2]> {
        let (flows, strays) = (&mut *self.flows, &mut *self.strays);
        let key = |stray: &Stray| Some(mix(key(flows, stray)?, flows[stray.flow].group.into()));
        let mut pairs = Vec::new();
        each_set(strays, key, |set| {
            let windows = windows(flows, &strays[set[0][0].1]);
            pair_off(set, &windows, &mut pairs);
        });
        pairs.sort_unstable_by_key(|&[a, _]| (strays[a].print.time, a));
        for &[a, b] in &pairs {
            flows
                .group_mut(strays[a].flow)
                .add_pair(&strays[a].print, &strays[b].print);
            (strays[a].is_paired, strays[b].is_paired) = (true, true);
        }
        pairs
    }
}

impl Reach<'_> {
    fn admits(self, stray: &Stray, ripe: Nanos) -> bool {
        match self {
            Self::Usual(_) => true,
            Self::Wide(_) => stray.is_inside && stray.print.time < ripe,
            Self::Own => stray.print.time < ripe,
        }
    }

    fn windows(self, flows: &Flows, stray: &Stray) -> Vec<Span> {
        let lags = flows.group(stray.flow).lags;
        match self {
            Self::Usual(band) => vec![band],
            Self::Wide(windows) => windows.to_vec(),
            Self::Own if lags.is_empty() => Vec::new(),
            Self::Own => widening(lags, lags.width() / 2 + MILLISECOND),
        }
    }
}

/// `band`, and then wider and wider spans up to `most` on each side.
fn widening(band: Span, most: Nanos) -> Vec<Span> {
    let steps = std::iter::successors(Some(MILLISECOND / 16), |step| step.checked_mul(4));
    let steps = [0]
        .into_iter()
        .chain(steps.take_while(|&step| step < most))
        .chain([most]);
    steps.map(|step| band.widened(step)).collect()
}
