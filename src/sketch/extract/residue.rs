//! What is left of a sketch as flows are removed.

use super::queues::Ring;
use super::solve::{Found, Home};
use crate::sketch::{Columns, Key, Params, Scheme, Sketch};

/// Every cell of the bucket is zero.
pub(super) const EMPTY: u8 = 1;
/// The bucket has changed since it was last looked at, and is in the queue of such buckets.
pub(super) const CHANGED: u8 = 2;
/// The bucket contradicts another, so in this round it neither gives flows nor refuses them.
pub(super) const MUTED: u8 = 4;
/// The last search isolated a flow in the bucket, but the rest did not solve.
pub(super) const PARTIAL: u8 = 8;

/// Cells are subtracted four at a time, which every processor does in one instruction.
type Quad = [u32; 4];

/// Buckets are numbered across all arrays.
pub(super) struct Residue<'a> {
    scheme: &'a Scheme,
    /// Cells in a bucket.
    size: usize,
    /// The cells, and room for the last bucket's last quad.
    cells: Vec<u32>,
    pub states: Vec<u8>,
    pub changed: Ring,
    /// Each removal. A key appears twice only if `repeats` is set.
    pub flows: Vec<(Key, i64)>,
    pub repeats: bool,
    /// Buckets whose solution was refused, each with the empty bucket that contradicts it.
    pub conflicts: Vec<(u32, u32)>,
    /// Whether a flow has the same cells in every array.
    pub one_column: bool,
    /// The cells of the flow being removed, and for each a mask of whether it is in the bucket.
    share: Vec<Quad>,
    masks: Vec<Quad>,
    limbs: Vec<u32>,
}

impl<'a> Residue<'a> {
    pub fn new(sketch: &'a Sketch) -> Self {
        let scheme = &**sketch.scheme();
        let params = scheme.params();
        let (size, buckets) = (params.k * scheme.fields(), params.d * params.m);
        let (mut states, mut changed, mut occupied) = (vec![0; buckets], Ring::new(buckets), 0);
        for (bucket, (state, cells)) in states
            .iter_mut()
            .zip(sketch.cells().chunks_exact(size))
            .enumerate()
        {
            // The last cell is the likeliest not to be zero.
            let used = cells.iter().rev().any(|&cell| cell != 0);
            *state = if used { CHANGED } else { EMPTY };
            changed.push_if(bucket as u32, used);
            occupied += usize::from(used);
        }
        let mut masks = vec![[0; 4]; size.div_ceil(4)];
        masks.as_flattened_mut()[..size].fill(u32::MAX);
        Self {
            scheme,
            size,
            cells: [sketch.cells(), &[0; 3]].concat(),
            states,
            changed,
            flows: Vec::with_capacity(occupied * params.k),
            repeats: false,
            conflicts: Vec::new(),
            one_column: params.columns == Columns::PerFlow || scheme.columns().len() == 1,
            share: vec![[0; 4]; masks.len()],
            masks,
            limbs: vec![0; scheme.limbs().count()],
        }
    }

    #[inline]
    pub fn cells(&self, bucket: u32) -> &[u32] {
        &self.cells[bucket as usize * self.size..][..self.size]
    }

    /// Whether the bucket has any of `flags`.
    #[inline]
    pub fn is(&self, bucket: u32, flags: u8) -> bool {
        self.states[bucket as usize] & flags != 0
    }

    #[inline]
    pub fn set(&mut self, bucket: u32, flags: u8, on: bool) {
        let state = &mut self.states[bucket as usize];
        *state = if on { *state | flags } else { *state & !flags };
    }

    #[inline]
    pub fn home(&self, bucket: u32) -> Home {
        let m = self.scheme.params().m as u32;
        Home {
            array: bucket / m,
            bucket: bucket % m,
        }
    }

    /// The buckets that are not empty.
    pub fn occupied(&self) -> impl Iterator<Item = u32> {
        (0..self.states.len() as u32).filter(|&bucket| !self.is(bucket, EMPTY))
    }

    /// Queues the bucket to be looked at again.
    pub fn touch(&mut self, bucket: u32) {
        if !self.is(bucket, CHANGED | EMPTY) {
            self.set(bucket, CHANGED, true);
            self.changed.push_if(bucket, true);
        }
    }

    /// Removes the flows that `source` gave, unless one of them also hashes to an empty bucket.
    ///
    /// That refuses most false solutions. It also keeps each bucket empty once it is solved, so
    /// peeling ends, and finds no key twice.
    pub fn accept(&mut self, source: u32, flows: &[Found]) -> bool {
        let admitted = flows.iter().all(|flow| self.admits(source, flow));
        if admitted {
            flows.iter().for_each(|flow| self.remove(flow));
        }
        admitted
    }

    /// [`accept`](Self::accept) for flows that make up all of `source`. What the others leave
    /// there is the last one's share, which saves working it out.
    #[inline(always)]
    pub fn accept_whole(&mut self, source: u32, others: &[&Found], last: &Found) {
        if !(others.iter().all(|flow| self.admits(source, flow)) && self.admits(source, last)) {
            return;
        }
        others.iter().for_each(|flow| self.remove(flow));
        if !self.one_column {
            return self.remove(last);
        }
        let cells = self.cells[source as usize * self.size..].as_chunks::<4>().0;
        for ((share, cells), mask) in self.share.iter_mut().zip(cells).zip(&self.masks) {
            *share = std::array::from_fn(|at| cells[at] & mask[at]);
        }
        (0..self.scheme.params().d).for_each(|array| self.subtract_share(array, last));
        self.record(last);
    }

    #[inline(always)]
    fn admits(&mut self, source: u32, flow: &Found) -> bool {
        let Params { d, m, .. } = *self.scheme.params();
        for (array, &bucket) in flow.placement.buckets[..d].iter().enumerate() {
            let bucket = array * m + bucket as usize;
            if self.states[bucket] & (EMPTY | MUTED) == EMPTY {
                self.conflicts.push((source, bucket as u32));
                return false;
            }
        }
        true
    }

    fn remove(&mut self, flow: &Found) {
        let (scheme, placement) = (self.scheme, &flow.placement);
        scheme
            .limbs()
            .cut(&flow.key, placement.check, &mut self.limbs);
        for array in 0..scheme.params().d {
            if array == 0 || !self.one_column {
                let column = &scheme.columns()[placement.columns[array] as usize];
                self.share.fill([0; 4]);
                scheme.add_to_bucket(
                    self.share.as_flattened_mut(),
                    column,
                    flow.count,
                    &self.limbs,
                );
            }
            self.subtract_share(array, flow);
        }
        self.record(flow);
    }

    #[inline(always)]
    fn subtract_share(&mut self, array: usize, flow: &Found) {
        let Params { m, p, .. } = *self.scheme.params();
        let bucket = array * m + flow.placement.buckets[array] as usize;
        let cells = self.cells[bucket * self.size..].as_chunks_mut::<4>().0;
        let mut left = [0; 4];
        for ((cells, &share), mask) in cells.iter_mut().zip(&self.share).zip(&self.masks) {
            let old = *cells;
            let new: Quad = std::array::from_fn(|at| {
                let borrow = u32::from(old[at] < share[at]).wrapping_neg();
                old[at].wrapping_sub(share[at]).wrapping_add(borrow & p)
            });
            left = std::array::from_fn(|at| left[at] | new[at] & mask[at]);
            *cells = new;
        }
        let (state, empty) = (&mut self.states[bucket], left == [0; 4]);
        self.changed
            .push_if(bucket as u32, !empty & (*state & CHANGED == 0));
        *state = *state & !EMPTY | if empty { EMPTY } else { CHANGED };
    }

    #[inline(always)]
    fn record(&mut self, flow: &Found) {
        self.flows
            .push((flow.key, self.scheme.field().signed(flow.count)));
    }

    /// Adds up the removals of each key, and drops the keys whose removals were undone.
    pub fn merge_repeats(&mut self) {
        if !std::mem::take(&mut self.repeats) {
            return;
        }
        let (field, flows) = (self.scheme.field(), &mut self.flows);
        let mut firsts = vec![u32::MAX; (2 * flows.len()).next_power_of_two()];
        let mask = firsts.len() - 1;
        for index in 0..flows.len() {
            let (key, count) = flows[index];
            let mix = |hash: u64, &word| {
                (hash ^ u64::from(word))
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                    .rotate_left(32)
            };
            let mut at = key.0[..self.scheme.words()].iter().fold(0, mix) as usize & mask;
            while flows
                .get(firsts[at] as usize)
                .is_some_and(|first| first.0 != key)
            {
                at = (at + 1) & mask;
            }
            match flows.get_mut(firsts[at] as usize) {
                Some(first) => {
                    first.1 = field.signed(field.residue(first.1 + count));
                    flows[index].1 = 0;
                }
                None => firsts[at] = index as u32,
            }
        }
        flows.retain(|flow| flow.1 != 0);
    }
}
