//! Whether a side captures packets more than once, or their senders really repeat them.

use foldhash::{HashMap, HashSet};

use super::sample::{COPY_GAP, Sample};
use crate::compare::time::Span;

/// The most times that a capture is taken to hold one packet from one place.
const MAX_COPIES: usize = 4;
/// A host with fewer packets in the sample is taken to be like the rest of its side.
const ENOUGH: u32 = 4;

/// How a side copies packets.
#[derive(Clone, Debug, Default)]
pub(crate) struct Habits {
    /// Whether packets are captured at several places, such as a bridge and its port.
    pub across_places: bool,
    /// How many equal packets in a row from one place are one packet.
    usual: u8,
    /// The same for hosts that differ. A mirror often doubles only one direction.
    by_host: HashMap<u64, u8>,
}

/// What the sample shows of the runs of equal packets from one host.
#[derive(Default)]
struct Evidence {
    /// How many runs have each length. The last is for all longer ones.
    lengths: [u32; MAX_COPIES + 2],
    /// Packets that recur after a pause, and so are all alike.
    recurring: u32,
    /// Of the packets that either side has in a run: those that the other side has in the same
    /// runs, as often but in other runs, and not as often.
    mirrored: u32,
    regrouped: u32,
    unmirrored: u32,
    /// For each number of copies, those of them with a run that is no multiple of it.
    broken: [u32; MAX_COPIES + 1],
    ids: HashSet<u16>,
}

impl Habits {
    pub fn fixed(copies: u8) -> Self {
        Self {
            across_places: false,
            usual: copies,
            by_host: HashMap::default(),
        }
    }

    /// `spans` are the times that the sides cover, each on its own clock.
    pub fn learn(
        side: usize,
        samples: &[Sample; 2],
        spans: [Span; 2],
        has_several_origins: bool,
    ) -> Self {
        // A capture can start or stop between two copies, and joining fragments can hide them.
        let runs_of = |side: usize, key| {
            let (seen, inner) = (samples[side].keys.get(key)?, spans[side].widened(-COPY_GAP));
            let is_cut = seen.joined_copies > 0
                || seen.sightings.iter().all(|&(time, _)| !inner.holds(time));
            (seen.joined_copies != 1).then(|| (seen.runs(), is_cut))
        };
        let (mut all, mut hosts) = (Evidence::default(), HashMap::<u64, Evidence>::default());
        let mut across_places = has_several_origins;
        for (key, seen) in samples[side].keys.iter().filter(|(_, seen)| seen.is_exact) {
            across_places |= seen.times().len() < seen.sightings.len();
            let Some((runs, is_cut)) = runs_of(side, key) else {
                continue;
            };
            let theirs =
                runs_of(1 - side, key).filter(|&(_, theirs_is_cut)| !is_cut && !theirs_is_cut);
            for evidence in [&mut all, hosts.entry(seen.host).or_default()] {
                evidence.add(seen.id, &runs, theirs.as_ref().map(|(runs, _)| &runs[..]));
            }
        }
        let usual = all.copies();
        let known = hosts
            .iter()
            .filter(|(_, evidence)| evidence.runs() >= ENOUGH);
        let by_host = known.map(|(&host, evidence)| (host, evidence.copies()));
        Self {
            across_places,
            usual,
            by_host: by_host.filter(|&(_, copies)| copies != usual).collect(),
        }
    }

    #[inline]
    pub fn copies_of(&self, host: u64) -> u8 {
        self.by_host.get(&host).copied().unwrap_or(self.usual)
    }
}

impl Evidence {
    fn add(&mut self, id: u16, runs: &[usize], theirs: Option<&[usize]>) {
        runs.iter()
            .for_each(|&run| self.lengths[run.min(MAX_COPIES + 1)] += 1);
        self.recurring += if runs.len() > 1 { runs.len() as u32 } else { 0 };
        if self.ids.len() < 2 && id != 0 {
            self.ids.insert(id);
        }
        let Some(theirs) = theirs else { return };
        let both = || runs.iter().chain(theirs);
        if both().all(|&run| run == 1) {
            return;
        }
        let [ours, total] = [runs, theirs].map(|runs| runs.iter().sum::<usize>());
        self.mirrored += u32::from(runs == theirs);
        self.regrouped += u32::from(runs != theirs && ours == total);
        self.unmirrored += u32::from(ours != total);
        for copies in 2..=MAX_COPIES {
            self.broken[copies] += u32::from(both().any(|run| run % copies != 0));
        }
    }

    fn runs(&self) -> u32 {
        self.lengths.iter().sum()
    }

    /// How many equal packets in a row are one.
    ///
    /// Real repeats differ from copies in that they reach the other side too, less the few that are
    /// lost one by one.
    fn copies(&self) -> u8 {
        let runs = self.runs();
        let is_most = |part: u32| 10 * part >= 9 * runs;
        let multiples = |copies: usize| self.lengths[..=MAX_COPIES].iter().step_by(copies).sum();
        let regular = (2..=MAX_COPIES)
            .rev()
            .find(|&copies| is_most(multiples(copies)));
        if let Some(copies) = regular.filter(|_| runs >= ENOUGH) {
            let are_real = (1..=self.mirrored).contains(&self.broken[copies]);
            return if are_real { 1 } else { copies as u8 };
        }
        // A sender that numbers its packets never repeats one, and nor does one that varies them.
        let is_varied = is_most(runs - self.recurring) && self.unmirrored >= 3;
        let never_repeats = is_most(multiples(1)) && (self.ids.len() > 1 || is_varied);
        let are_real =
            (1..=self.mirrored + self.regrouped).contains(&self.unmirrored.max(self.regrouped));
        let is_habit = runs - self.lengths[1] >= 3;
        if never_repeats && is_habit && !are_real {
            MAX_COPIES as u8
        } else {
            1
        }
    }
}
