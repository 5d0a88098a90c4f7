//! Peeling a sketch of the compact layout, in which a bucket gives up one flow or none.
//!
//! The more twos a count has as factors, the less parity is left to check its key. So each flow is
//! weighed by its own count. `docs/math.md` derives the odds.

use std::collections::HashSet;

use super::residue::{CHANGED, EMPTY, Residue};
use super::work::Work;
use crate::sketch::compact::lost_bits;
use crate::sketch::{CompactWords, Key, Params, Scheme};

/// A flow is listed when the odds against a false one reach 2^this.
const REQUIRED_BITS: f64 = 26.0;

/// Removes the flows of `residue` that can be restored and vouched for.
#[derive(Clone, Copy)]
pub(super) struct CompactPeeler<'a> {
    scheme: &'a Scheme,
    words: &'a CompactWords,
}

impl<'a> CompactPeeler<'a> {
    /// `None` if `scheme` has the standard layout.
    pub fn of(scheme: &'a Scheme) -> Option<Self> {
        scheme.compact().map(|words| Self { scheme, words })
    }

    /// Peels until no bucket can be solved, or the work runs out.
    pub fn peel(&self, residue: &mut Residue, work: &mut Work) {
        let Params { d, m, .. } = *self.scheme.params();
        let usable: [bool; 32] = std::array::from_fn(|lost| self.can_be_sure(lost as u32));
        while let &[source] = residue.changed.take(1) {
            residue.set(source, CHANGED, false);
            let cells = residue.cells(source);
            if !lost_bits(cells).is_some_and(|lost| usable[lost as usize]) {
                continue;
            }
            if !work.spend(Work::STEP) {
                return;
            }
            let Some(key) = self.words.restore(cells) else {
                continue;
            };
            let (count, placement) = (cells[0], self.scheme.place(&key));
            let buckets = (0..d).map(|array| (array * m) as u32 + placement.buckets[array]);
            // A solved bucket stays empty, so peeling ends and finds no key twice.
            if buckets.clone().any(|bucket| bucket == source)
                && !buckets.clone().any(|bucket| residue.is(bucket, EMPTY))
            {
                self.remove(residue, &key, count, buckets);
            }
        }
    }

    fn remove(
        &self,
        residue: &mut Residue,
        key: &Key,
        count: u32,
        buckets: impl Iterator<Item = u32>,
    ) {
        let (words, size) = (self.words.of(key), self.scheme.fields());
        for bucket in buckets {
            let cells = &mut residue.cells[bucket as usize * size..][..size];
            for (cell, word) in cells.iter_mut().zip(words) {
                *cell = cell.wrapping_sub(word.wrapping_mul(count));
            }
            let is_empty = cells.iter().all(|&cell| cell == 0);
            residue.set(bucket, EMPTY, is_empty);
            residue.touch(bucket);
        }
        residue.flows.push((*key, i64::from(count as i32)));
    }

    /// Whether a bucket is left that could be one flow, but for a count with too many twos in it.
    ///
    /// Two flows whose round counts add up to a rounder one look the same. They are told apart by
    /// this: a flow that is left alone has the same cells in another array.
    pub fn meets_round_count(&self, residue: &Residue) -> bool {
        let too_round = |cells: &&[u32]| lost_bits(cells).is_some_and(|t| !self.can_be_sure(t));
        let cells = residue.occupied().map(|bucket| residue.cells(bucket));
        let (mut seen, needed) = (HashSet::new(), self.scheme.params().d > 1);
        cells
            .filter(too_round)
            .any(|cells| !seen.insert(cells) || !needed)
    }

    /// Whether a flow that has lost so many bits is sure once all its buckets are empty.
    fn can_be_sure(&self, lost: u32) -> bool {
        let spare = self.words.spare_bits(lost);
        spare > 0 && self.is_sure(spare.into(), self.scheme.params().d)
    }

    /// Whether `empty` buckets vouch for a flow whose first bucket gave odds of `first` bits.
    fn is_sure(&self, first: f64, empty: usize) -> bool {
        let bucket = (self.scheme.params().m as f64).log2();
        // Another accident in one given bucket, or the same flows together again.
        let further = bucket + first.min(bucket);
        first + (empty - 1) as f64 * further >= REQUIRED_BITS
    }

    /// Drops the flows of an incomplete extraction that too few empty buckets vouch for.
    pub fn withhold_unsure(&self, residue: &mut Residue) {
        let mut flows = std::mem::take(&mut residue.flows);
        flows.retain(|(key, count)| {
            let lost = count.trailing_zeros();
            // Three flows can pass as their XOR. Each parity bit then agrees three times in four.
            let against_xor = f64::from(self.words.parity_bits(lost)) * (4.0_f64 / 3.0).log2();
            let first = against_xor.min(self.words.spare_bits(lost).into());
            let empty = residue.empty_buckets_of(key);
            empty > 1 && self.is_sure(first, empty)
        });
        residue.flows = flows;
    }
}
