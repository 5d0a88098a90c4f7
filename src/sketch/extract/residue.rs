//! What is left of a sketch as flows are removed.

use super::found::{Found, Home};
use super::queue::Queue;
use super::shape::Shape;
use crate::sketch::{Columns, Key, Scheme, Sketch};

/// Every cell of the bucket is zero.
pub(super) const EMPTY: u8 = 1;
/// The bucket has changed since it was last looked at, and is in the queue of such buckets.
pub(super) const CHANGED: u8 = 2;
/// The bucket contradicts another, so in this round it neither gives flows nor refuses them.
pub(super) const IGNORED: u8 = 4;
/// The last search isolated a flow in the bucket, but the rest did not solve.
pub(super) const PARTIAL: u8 = 8;

/// A flow's share of a bucket this small is kept on the stack, or with luck in registers.
const SMALL_BUCKET: usize = 10;
/// A sketch of more cells than this does not stay in the second-level cache.
const CACHED_CELLS: usize = 1 << 16;

/// Buckets are numbered across all arrays.
pub(super) struct Residue<'a> {
    scheme: &'a Scheme,
    shape: Shape,
    m: usize,
    /// ⌈2^48 / m⌉, which divides the number of any bucket by m.
    reciprocal: u64,
    pub cells: Vec<u32>,
    pub states: Vec<u8>,
    pub changed: Queue,
    /// Each removal. A key appears twice only if `repeats` is set.
    pub flows: Vec<(Key, i64)>,
    pub repeats: bool,
    /// Buckets whose solution was refused, each with the empty bucket that contradicts it.
    pub conflicts: Vec<(u32, u32)>,
    /// Whether a flow has the same cells in every array.
    pub one_column: bool,
    /// Room for the cells of the flow being removed.
    share: Vec<u32>,
    limbs: Vec<u32>,
}

impl<'a> Residue<'a> {
    pub fn new(sketch: &'a Sketch) -> Self {
        let scheme = &**sketch.scheme();
        let params = scheme.params();
        let (shape, buckets) = (Shape::of(scheme), params.d * params.m);
        let mut states = vec![0; buckets];
        shape.specialise(
            #[inline(always)]
            |shape| {
                for (state, cells) in states
                    .iter_mut()
                    .zip(sketch.cells().chunks_exact(shape.size()))
                {
                    let any = cells.iter().fold(0, |any, cell| any | cell);
                    *state = if any == 0 { EMPTY } else { CHANGED };
                }
            },
        );
        let changed = Queue::of(states.iter().map(|&state| state == CHANGED));
        Self {
            scheme,
            shape,
            m: params.m,
            reciprocal: (1_u64 << 48).div_ceil(params.m as u64),
            cells: sketch.cells().to_vec(),
            states,
            flows: Vec::with_capacity(changed.len() * params.k),
            changed,
            repeats: false,
            conflicts: Vec::new(),
            one_column: params.columns == Columns::PerFlow || scheme.columns().len() == 1,
            share: vec![0; shape.size()],
            limbs: vec![0; scheme.limbs().count()],
        }
    }

    #[inline]
    pub fn cells(&self, bucket: u32) -> &[u32] {
        self.shaped(self.shape, bucket)
    }

    /// [`cells`](Self::cells), for a caller that has the shape as a constant.
    #[inline(always)]
    pub fn shaped(&self, shape: Shape, bucket: u32) -> &[u32] {
        &self.cells[bucket as usize * shape.size()..][..shape.size()]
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
        let array = ((u64::from(bucket) * self.reciprocal) >> 48) as u32;
        Home {
            array,
            bucket: bucket - array * self.m as u32,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.states.iter().fold(EMPTY, |all, state| all & state) == EMPTY
    }

    /// The buckets that are not empty.
    pub fn occupied(&self) -> impl Iterator<Item = u32> {
        (0..self.states.len() as u32).filter(|&bucket| !self.is(bucket, EMPTY))
    }

    /// How many of the buckets of `key` are empty.
    pub fn empty_buckets_of(&self, key: &Key) -> usize {
        let buckets = self.scheme.place(key).buckets;
        let is_empty = |&array: &usize| self.is((array * self.m) as u32 + buckets[array], EMPTY);
        (0..self.shape.d).filter(is_empty).count()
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
        let admitted = flows
            .iter()
            .all(|flow| self.admits(self.shape, source, flow));
        if admitted {
            flows
                .iter()
                .for_each(|flow| self.remove(self.shape, flow, None));
        }
        admitted
    }

    /// [`accept`](Self::accept) for flows that make up all of `source`. What the others leave
    /// there is the last one's share, which saves working it out.
    #[inline(always)]
    pub fn accept_whole(&mut self, shape: Shape, source: u32, other: Option<&Found>, last: &Found) {
        if !(other.is_none_or(|flow| self.admits(shape, source, flow))
            && self.admits(shape, source, last))
        {
            return;
        }
        if let Some(flow) = other {
            self.remove(shape, flow, None);
        }
        self.remove(shape, last, self.one_column.then_some(source));
    }

    #[inline(always)]
    fn admits(&mut self, shape: Shape, source: u32, flow: &Found) -> bool {
        for (array, &bucket) in flow.placement.buckets[..shape.d].iter().enumerate() {
            let bucket = array * self.m + bucket as usize;
            if self.states[bucket] & (EMPTY | IGNORED) == EMPTY {
                self.conflicts.push((source, bucket as u32));
                return false;
            }
        }
        true
    }

    /// Subtracts the flow from each array. `alone_in` is a bucket whose cells are the flow's share
    /// of every array.
    #[inline(always)]
    fn remove(&mut self, shape: Shape, flow: &Found, alone_in: Option<u32>) {
        let (scheme, field, placement) = (self.scheme, self.scheme.field(), &flow.placement);
        let (size, m, mut small) = (shape.size(), self.m, [0; SMALL_BUCKET]);
        let share = small.get_mut(..size).unwrap_or(&mut self.share[..size]);
        let (all, states) = (&mut self.cells[..], &mut self.states[..]);
        let limbs = &mut self.limbs[..shape.fields - 1];
        match alone_in {
            Some(bucket) => share.copy_from_slice(&all[bucket as usize * size..][..size]),
            None => scheme.limbs().cut(&flow.key, placement.check, limbs),
        }
        for (array, &bucket) in placement.buckets[..shape.d].iter().enumerate() {
            if alone_in.is_none() && (array == 0 || !self.one_column) {
                let column = &scheme.columns()[placement.columns[array] as usize];
                for slot in 0..shape.k {
                    let weight = field.mul(flow.count, column[slot]);
                    share[slot * shape.fields] = weight;
                    for limb in 0..shape.fields - 1 {
                        share[slot * shape.fields + 1 + limb] = field.mul(weight, limbs[limb]);
                    }
                }
            }
            let bucket = array * m + bucket as usize;
            let mut left = 0;
            for (cell, &share) in all[bucket * size..][..size].iter_mut().zip(&*share) {
                *cell = field.sub(*cell, share);
                left |= *cell;
            }
            let state = states[bucket];
            states[bucket] = state & !EMPTY | if left == 0 { EMPTY } else { CHANGED };
            self.changed
                .push_if(bucket as u32, (left != 0) & (state & CHANGED == 0));
        }
        self.flows.push((flow.key, field.signed(flow.count)));
    }

    /// Whether removing a flow is likely to miss the cache.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.cells.len() > CACHED_CELLS
    }

    /// Reads all that removing `flows` will touch, so that the cache misses of a large sketch
    /// overlap. `also` is more that is kept by bucket.
    pub fn prefetch(&self, flows: &[Found], also: &[u8]) {
        let (size, mut sum) = (self.shape.size(), 0);
        for flow in flows {
            for (array, &bucket) in flow.placement.buckets[..self.shape.d].iter().enumerate() {
                let bucket = array * self.m + bucket as usize;
                sum ^= self.cells[bucket * size] ^ self.cells[bucket * size + size - 1];
                sum ^= u32::from(self.states[bucket] ^ also.get(bucket).unwrap_or(&0));
            }
        }
        std::hint::black_box(sum);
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
