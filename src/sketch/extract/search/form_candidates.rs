//! The inner loop: form many candidate keys at once, for `test_candidates` to test.
//!
//! Two combinations of a bucket's slots, `base` and `tip`, make a *line*: all the
//! combinations `tip − t·base`. When the slope t cancels all flows but one, the ids divided by the
//! count are that flow's limbs. As a function of t each limb is `a − b / (t − pole)`, so a
//! candidate costs its share of one inversion, and one product a limb.

use pulp::{Arch, Simd, WithSimd};

use super::guesses::Basis;
use super::test_candidates::{CHUNK, CandidateTest, Hit, repeat};
use super::vector::{Row, Rows, Vectors, WIDTH};
use crate::sketch::key::low_bits;
use crate::sketch::{Params, Scheme};

/// The most rows that share one inversion. They stay within the first-level cache.
const BLOCK: usize = 64;
/// The most buckets that [`Candidates::singles`] takes.
pub(super) const MOST_SINGLES: usize = 4 * WIDTH;

/// Forms the candidates of a batch of buckets, and keeps those that pass as `hits`.
pub(super) struct Candidates<'a> {
    scheme: &'a Scheme,
    arch: Arch,
    pub test: CandidateTest<'a>,
    /// For each field, [`MOST_SINGLES`] values: a slot of each single, or a row of bases and then
    /// a row of tips.
    input: Rows,
    tree: Rows,
    limbs: Vec<u32>,
    pub hits: Vec<Hit>,
}

#[derive(Clone, Copy)]
enum Task<'a> {
    Singles(usize),
    Lines(&'a [Row], usize),
    Project(&'a [u32], &'a Basis),
}

/// A task, to be compiled once for each instruction set.
struct Job<'s, 'a, const MERSENNE: bool>(&'s mut Candidates<'a>, Task<'s>);

impl<const MERSENNE: bool> WithSimd for Job<'_, '_, MERSENNE> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(candidates, task) = self;
        let field = candidates.scheme.field();
        let v = Vectors::<S, MERSENNE> { simd, field };
        match task {
            Task::Singles(count) => candidates.form_singles(v, count),
            Task::Lines(slopes, count) => candidates.form_on_lines(v, slopes, count),
            Task::Project(cells, basis) => candidates.combine(v, cells, basis),
        }
    }
}

impl<'a> Candidates<'a> {
    pub fn new(scheme: &'a Scheme, simd: bool) -> Self {
        let block = if scheme.params().k == 1 {
            MOST_SINGLES / WIDTH
        } else {
            BLOCK
        };
        Self {
            scheme,
            arch: if simd { Arch::new() } else { Arch::Scalar },
            test: CandidateTest::new(scheme),
            input: Rows::zeroed(scheme.fields() * MOST_SINGLES / WIDTH),
            tree: Rows::zeroed(2 * block + 16),
            limbs: Vec::new(),
            hits: Vec::with_capacity(MOST_SINGLES),
        }
    }

    /// Where to load the slots for [`singles`](Self::singles): the values of each field.
    #[inline(always)]
    pub fn fields(&mut self, fields: usize) -> &mut [[u32; MOST_SINGLES]] {
        &mut self.input.as_chunks_mut().0[..fields]
    }

    /// Loads two slots for [`lines`](Self::lines).
    #[inline(always)]
    pub fn set_line(&mut self, lane: usize, base: &[u32], tip: &[u32]) {
        for ((values, &base), &tip) in self.fields(base.len()).iter_mut().zip(base).zip(tip) {
            (values[lane], values[WIDTH + lane]) = (base, tip);
        }
    }

    /// Loads a line in each lane, by combining the slots of one bucket.
    pub fn project(&mut self, cells: &[u32], basis: &Basis) {
        self.run(Task::Project(cells, basis));
    }

    /// Tries each of `count` slots as a single flow.
    pub fn singles(&mut self, count: usize) {
        self.run(Task::Singles(count));
    }

    /// Tries `count` lines, each at the slopes in its lanes. They repeat across the row every
    /// `count` lanes, rounded up to a power of two.
    pub fn lines(&mut self, count: usize, slopes: &[Row]) {
        self.run(Task::Lines(slopes, count));
    }

    fn run(&mut self, task: Task) {
        self.hits.clear();
        match self.scheme.params().p {
            Params::MERSENNE => self.arch.dispatch(Job::<true>(self, task)),
            _ => self.arch.dispatch(Job::<false>(self, task)),
        }
    }

    /// Writes each combination times one constant, which leaves every quotient as it is.
    #[inline(always)]
    fn combine<S: Simd, const M: bool>(&mut self, v: Vectors<S, M>, cells: &[u32], basis: &Basis) {
        let fields = self.scheme.fields();
        for (field, sums) in self.input.chunks_exact_mut(MOST_SINGLES).enumerate() {
            let sums = S::as_mut_simd_u32s(&mut sums[..2 * WIDTH]).0;
            sums.fill(v.splat(0));
            for (weights, slot) in basis.iter().zip(cells.chunks_exact(fields)) {
                let weights = S::as_simd_u32s(weights.as_flattened()).0;
                for (sum, weight) in sums.iter_mut().zip(weights) {
                    *sum = v.sub(*sum, v.mul(*weight, v.splat(slot[field])));
                }
            }
        }
    }

    #[inline(always)]
    fn form_singles<S: Simd, const M: bool>(&mut self, v: Vectors<S, M>, count: usize) {
        let padded = count.next_multiple_of(WIDTH);
        let (len, stride) = (padded / S::U32_LANES, MOST_SINGLES / S::U32_LANES);
        let (counts, ids) = S::as_simd_u32s(&self.input).0.split_at(stride);
        let tree = S::as_mut_simd_u32s(&mut self.tree).0;
        for (entry, count) in tree.iter_mut().zip(&counts[..len]) {
            *entry = v.nonzero(*count);
        }
        v.invert(tree, len);
        for (limb, ids) in ids.chunks_exact(stride).enumerate() {
            for ((limb, id), inverse) in self
                .test
                .limb::<S>(limb)
                .iter_mut()
                .zip(ids)
                .zip(&tree[..len])
            {
                *limb = v.mul(*id, *inverse);
            }
        }
        self.test.resolve_homes(v, padded);
        let passing = self.test.passing(v, padded);
        let mut positions = 0_u64;
        for (lane, rows) in passing.into_iter().map(u64::from).enumerate() {
            // This moves the bit of each of the four rows to a multiple of 16.
            positions |= ((rows * 0x2000_4000_8001) & 0x1_0001_0001_0001) << lane;
        }
        for position in ones(positions & u64::MAX >> (MOST_SINGLES - count)) {
            self.test.keep(position, position, 0, &mut self.hits);
        }
    }

    #[inline(always)]
    fn form_on_lines<S: Simd, const M: bool>(
        &mut self,
        v: Vectors<S, M>,
        slopes: &[Row],
        count: usize,
    ) {
        let (period, row) = (count.next_power_of_two(), WIDTH / S::U32_LANES);
        self.test.resolve_homes(v, WIDTH);
        self.test.repeat_homes(period);
        for values in self.input.chunks_exact_mut(MOST_SINGLES) {
            repeat::<WIDTH>(values, period);
            repeat::<WIDTH>(&mut values[WIDTH..], period);
        }
        // 0xffff / (2^period − 1) has one bit set at the start of each repeat.
        let mut loaded = 0xffff / low_bits(period as u32) * low_bits(count as u32);
        for lane in ones((loaded & !nonzero_lanes(&self.input[..WIDTH])).into()) {
            self.form_without_pole(lane, lane & (period - 1), slopes);
            loaded &= !(1 << lane);
        }
        self.prepare(v);
        let mut poles = [0; WIDTH];
        poles.copy_from_slice(&self.input[WIDTH..2 * WIDTH]);
        let pole_vectors = S::as_simd_u32s(&poles).0;

        for block in slopes.chunks(BLOCK).map(<[Row]>::as_flattened) {
            let tree = S::as_mut_simd_u32s(&mut self.tree).0;
            let vectors = S::as_simd_u32s(block).0;
            for (gaps, slopes) in tree.chunks_exact_mut(row).zip(vectors.chunks_exact(row)) {
                for at in 0..row {
                    gaps[at] = v.nonzero(v.sub(slopes[at], pole_vectors[at]));
                }
            }
            v.invert(tree, vectors.len());
            for (slopes, inverses) in block.chunks(CHUNK).zip(self.tree.chunks(CHUNK)) {
                let inverses = S::as_simd_u32s(&inverses[..slopes.len()]).0;
                for (limb, terms) in self.input.chunks_exact(MOST_SINGLES).skip(1).enumerate() {
                    let (a, b) = S::as_simd_u32s(terms).0.split_at(row);
                    let limbs = self.test.limb::<S>(limb).chunks_exact_mut(row);
                    for (limbs, inverses) in limbs.zip(inverses.chunks_exact(row)) {
                        for at in 0..row {
                            limbs[at] = v.sub(a[at], v.mul(inverses[at], b[at]));
                        }
                    }
                }
                let passing = self.test.passing(v, slopes.len());
                for lane in ones((nonzero_lanes(&passing) & loaded).into()) {
                    for position in ones(passing[lane].into()).map(|row| row * WIDTH + lane) {
                        if slopes[position] != poles[lane] {
                            self.test.keep(
                                position,
                                lane & (period - 1),
                                slopes[position],
                                &mut self.hits,
                            );
                        }
                    }
                }
            }
        }
    }

    /// Turns the counts of the tips into poles, and the ids of the bases and tips into a and b.
    #[inline(always)]
    fn prepare<S: Simd, const M: bool>(&mut self, v: Vectors<S, M>) {
        let (row, stride) = (WIDTH / S::U32_LANES, MOST_SINGLES / S::U32_LANES);
        let (counts, ids) = S::as_mut_simd_u32s(&mut self.input).0.split_at_mut(stride);
        let tree = S::as_mut_simd_u32s(&mut self.tree).0;
        for at in 0..row {
            tree[at] = v.nonzero(counts[at]);
        }
        v.invert(tree, row);
        for at in 0..row {
            counts[row + at] = v.mul(counts[row + at], tree[at]);
            let pole = v.raise(counts[row + at]);
            for ids in ids.chunks_exact_mut(stride) {
                ids[at] = v.mul(ids[at], tree[at]);
                ids[row + at] = v.sub(v.mul(ids[row + at], tree[at]), v.mul(ids[at], pole));
            }
        }
    }

    /// A line whose base has a zero count has no pole: every slope gives the tip's count.
    #[cold]
    fn form_without_pole(&mut self, position: usize, lane: usize, slopes: &[Row]) {
        let field = self.scheme.field();
        let Some(inverse) = field.inv(self.input[WIDTH + position]) else {
            return;
        };
        for slope in slopes.iter().map(|row| row[position]) {
            let limb = |ids: &[u32]| {
                field.mul(
                    field.cross(ids[WIDTH + position], 1, ids[position], slope),
                    inverse,
                )
            };
            self.limbs.clear();
            self.limbs
                .extend(self.input.chunks_exact(MOST_SINGLES).skip(1).map(limb));
            if let Some((key, check)) = self.scheme.limbs().join(&self.limbs) {
                self.hits.push(Hit {
                    lane,
                    slope,
                    check,
                    key,
                });
            }
        }
    }
}

/// A mask of the lanes of a row that are not zero.
#[inline(always)]
fn nonzero_lanes(row: &[u32]) -> u32 {
    let lanes = row[..WIDTH].iter().enumerate();
    lanes.fold(0, |mask, (lane, &value)| {
        mask | u32::from(value != 0) << lane
    })
}

/// The positions of the bits that are set.
#[inline(always)]
fn ones(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        position
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Sketch;
    use crate::sketch::extract::search::guesses::Guesses;

    #[test]
    fn the_widths_of_neon_and_avx_512_find_the_same_hits() {
        for (check_bits, count) in [(0, 16), (16, 16), (16, 3)] {
            let params = Params {
                check_bits,
                ..Params::new(2, 8, 2)
            };
            let scheme = Scheme::new(params, 30).unwrap();
            let mut sketch = Sketch::new(scheme.clone());
            (1..16).for_each(|id| sketch.add(id, 2));
            let guesses = Guesses::shared(&scheme);
            for task in [
                Task::Singles(count),
                Task::Lines(guesses.pair_rows(count), count),
            ] {
                let hits = |run: fn(Job<true>)| {
                    let mut candidates = Candidates::new(&scheme, true);
                    for (lane, cells) in sketch.cells().chunks(2 * scheme.fields()).enumerate() {
                        let (tip, base) = cells.split_at(scheme.fields());
                        candidates.set_line(lane, base, tip);
                    }
                    candidates.test.set_homes(&Vec::from_iter(0..16));
                    run(Job(&mut candidates, task));
                    candidates.hits
                };
                let native = hits(|job| Arch::new().dispatch(job));
                assert!(count < 16 || !native.is_empty());
                assert_eq!(hits(|job| job.with_simd(pulp::Scalar128b)), native);
                assert_eq!(hits(|job| job.with_simd(pulp::Scalar512b)), native);
            }
        }
    }
}
