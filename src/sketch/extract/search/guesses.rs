//! The guesses at a bucket's columns, arranged as lines for `form_candidates`.
//!
//! A guess is all columns but one, and is used through its normal: the combination of slots that
//! cancels those columns. Guesses that share all columns but their last form one line.
//!
//! A bucket of n flows offers n right guesses, and one is enough. So the tables hold only a Turán
//! system: a half of all pairs for three flows, and four ninths of all triples for four.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::vector::{Row, WIDTH};
use crate::sketch::{Coefficients, Field, Params, Random, Scheme, coefficients};

/// One weight or coefficient for each slot.
pub(super) type Column = [u32; Params::MAX_K];
/// For each slot, its weights in the bases and then the tips of 16 lines.
pub(super) type Basis = [[Row; 2]; Params::MAX_K];

/// Some of the slots of a bucket, one bit each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slots(pub u8);

impl Slots {
    pub fn all(k: usize) -> Self {
        Self((1 << k) - 1)
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        (0..Params::MAX_K).filter(move |slot| self.0 >> slot & 1 == 1)
    }
}

/// Up to 16 lines and their slopes. A short list repeats its last slope.
pub(super) struct Group {
    pub basis: Basis,
    pub lines: usize,
    pub slopes: Vec<Row>,
}

impl Group {
    /// The normal of the guess at `slope` in line `lane`.
    pub fn normal(&self, field: Field, lane: usize, slope: u32) -> Column {
        self.basis
            .each_ref()
            .map(|[base, tip]| field.cross(tip[lane], 1, base[lane], slope))
    }
}

/// The tables for one set of coefficients. Each is built when it is first needed.
pub(super) struct Guesses {
    field: Field,
    sets: Vec<Vec<u32>>,
    /// 1 / the first coefficient of each column.
    pub first_inverses: Vec<u32>,
    by_slots: [OnceLock<Vec<Group>>; 1 << Params::MAX_K],
    pair_slopes: OnceLock<Vec<u32>>,
    pair_rows: [OnceLock<Vec<Row>>; 5],
}

impl Guesses {
    /// The tables of `scheme`. They do not depend on the seed or the size, so the last few are
    /// kept for the next sketch.
    pub fn shared(scheme: &Scheme) -> Arc<Self> {
        type Kind = (usize, usize, u32, Coefficients);
        const KEPT: usize = 8;
        static RECENT: Mutex<Vec<(Kind, Arc<Guesses>)>> = Mutex::new(Vec::new());
        let params = scheme.params();
        let kind = (params.k, params.l, params.p, params.coefficients);
        let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = match recent.iter().position(|entry| entry.0 == kind) {
            Some(index) => recent.remove(index),
            None => (kind, Arc::new(Self::new(scheme))),
        };
        recent.truncate(KEPT - 1);
        recent.insert(0, entry);
        recent[0].1.clone()
    }

    fn new(scheme: &Scheme) -> Self {
        let field = scheme.field();
        let mut first_inverses: Vec<_> = scheme.columns().iter().map(|column| column[0]).collect();
        invert_all(field, &mut first_inverses);
        Self {
            field,
            sets: coefficients::sets(scheme.params()),
            first_inverses,
            by_slots: Default::default(),
            pair_slopes: OnceLock::new(),
            pair_rows: Default::default(),
        }
    }

    /// About how many guesses [`groups`](Self::groups) holds, without building it.
    pub fn count(&self, slots: Slots) -> u64 {
        let n: u64 = slots
            .iter()
            .map(|slot| self.sets[slot].len() as u64)
            .product();
        match slots.len() {
            1 => 1,
            2 => n,
            3 => n * n / 4,
            _ => n * n * n * 2 / 27,
        }
    }

    /// For k = 2: the slope that cancels each column, when the second slot is the base.
    pub fn pair_slopes(&self) -> &[u32] {
        self.pair_slopes.get_or_init(|| {
            let columns = coefficients::columns(&self.sets);
            let mut inverses: Vec<_> = columns.iter().map(|column| column[1]).collect();
            invert_all(self.field, &mut inverses);
            let slope = |(column, inverse): (&Column, u32)| self.field.mul(column[0], inverse);
            columns.iter().zip(inverses).map(slope).collect()
        })
    }

    /// [`pair_slopes`](Self::pair_slopes), laid out for `count` buckets at once.
    pub fn pair_rows(&self, count: usize) -> &[Row] {
        let period = count.next_power_of_two();
        self.pair_rows[period.ilog2() as usize]
            .get_or_init(|| interleave(&vec![&distinct(self.pair_slopes().to_vec())[..]; period]))
    }

    /// The guesses for a bucket with one flow for each of `slots`, which are two or more.
    pub fn groups(&self, slots: Slots) -> &[Group] {
        self.by_slots[usize::from(slots.0)].get_or_init(|| {
            let mut lines = self.lines(slots);
            lines.sort_by_key(|line| line.slopes.len());
            // Taking from the end frees each list as its copy is made.
            let mut groups = Vec::new();
            while !lines.is_empty() {
                groups.push(group(&lines.split_off(lines.len().saturating_sub(WIDTH))));
            }
            groups
        })
    }

    fn lines(&self, slots: Slots) -> Vec<Line> {
        let chosen = |(slot, set): (usize, &Vec<u32>)| match slots.0 >> slot & 1 {
            1 => set.clone(),
            _ => vec![0],
        };
        let sets: Vec<_> = self.sets.iter().enumerate().map(chosen).collect();
        let columns = coefficients::columns(&sets);
        let parts = slots.len() - 1;
        let part = |i: usize| &columns[i * columns.len() / parts..(i + 1) * columns.len() / parts];
        let (mut lines, mut random) = (Vec::new(), Random::new(0));
        let mut add = |shared: &[Column], last: &mut dyn Iterator<Item = &Column>| {
            if let Some(basis) = plane(self.field, slots, shared, &mut random) {
                Line::push(self.field, basis, last, &mut lines);
            }
        };
        for (index, own) in (0..parts).map(part).enumerate() {
            match parts {
                1 => add(&[], &mut own.iter()),
                // Of any three columns, two lie in the same half.
                2 => (0..own.len()).for_each(|i| add(&[own[i]], &mut own[i + 1..].iter())),
                // Of any four, three lie in one third, or two in one third and one in the next.
                _ => {
                    for (i, j) in (0..own.len()).flat_map(|j| (0..j).map(move |i| (i, j))) {
                        let next = part((index + 1) % parts);
                        add(&[own[i], own[j]], &mut own[j + 1..].iter().chain(next));
                    }
                }
            }
        }
        lines
    }
}

struct Line {
    basis: [Column; 2],
    slopes: Vec<u32>,
}

impl Line {
    fn push<'a>(
        field: Field,
        [base, tip]: [Column; 2],
        columns: impl Iterator<Item = &'a Column>,
        lines: &mut Vec<Self>,
    ) {
        let (mut runs, mut rises, mut vertical) = (Vec::new(), Vec::new(), false);
        for column in columns {
            match (dot(field, &base, column), dot(field, &tip, column)) {
                (0, rise) => vertical |= rise != 0,
                (run, rise) => {
                    runs.push(run);
                    rises.push(rise);
                }
            }
        }
        invert_all(field, &mut runs);
        let slopes = runs
            .iter()
            .zip(rises)
            .map(|(&run, rise)| field.mul(run, rise));
        if !runs.is_empty() {
            let (basis, slopes) = ([base, tip], distinct(slopes.collect()));
            lines.push(Self { basis, slopes });
        }
        // No slope reaches the base itself, so that guess gets a line the other way round.
        if vertical {
            let (basis, slopes) = ([tip, base], vec![0]);
            lines.push(Self { basis, slopes });
        }
    }
}

fn group(lines: &[Line]) -> Group {
    let line = |lane: usize| &lines[lane.min(lines.len() - 1)];
    let weights = |end: usize, slot| std::array::from_fn(|lane| line(lane).basis[end][slot]);
    let lists = (0..lines.len().next_power_of_two()).map(|lane| &line(lane).slopes[..]);
    Group {
        basis: std::array::from_fn(|slot| [0, 1].map(|end| weights(end, slot))),
        lines: lines.len(),
        slopes: interleave(&lists.collect::<Vec<_>>()),
    }
}

/// Deals the lists across rows. Their number divides the width of a row.
fn interleave(lists: &[&[u32]]) -> Vec<Row> {
    let longest = lists.iter().map(|list| list.len()).max().unwrap_or(0);
    let entry = |position: usize| {
        let list = lists[position % lists.len()];
        list[(position / lists.len()).min(list.len() - 1)]
    };
    (0..(longest * lists.len()).div_ceil(WIDTH))
        .map(|row| std::array::from_fn(|lane| entry(row * WIDTH + lane)))
        .collect()
}

/// Two combinations of `slots` that span those which cancel `shared`, if its columns are
/// independent. They are mixed at random, so that a zero count in the base is rare.
fn plane(
    field: Field,
    slots: Slots,
    shared: &[Column],
    random: &mut Random,
) -> Option<[Column; 2]> {
    let unit = |slot| std::array::from_fn(|other| u32::from(other == slot));
    let mut basis: Vec<Column> = slots.iter().map(unit).collect();
    for column in shared {
        let pivot = basis.remove(basis.iter().position(|u| dot(field, u, column) != 0)?);
        for u in &mut basis {
            let (ours, theirs) = (dot(field, u, column), dot(field, &pivot, column));
            *u = std::array::from_fn(|slot| field.cross(u[slot], theirs, pivot[slot], ours));
        }
    }
    let mix = random.below(field.p());
    let base = std::array::from_fn(|slot| field.cross(basis[0][slot], 1, basis[1][slot], mix));
    Some([base, basis[1]])
}

pub(super) fn dot(field: Field, a: &Column, b: &Column) -> u32 {
    let products = a.iter().zip(b).map(|(&a, &b)| u64::from(field.mul(a, b)));
    field.reduce(products.sum())
}

fn distinct(mut values: Vec<u32>) -> Vec<u32> {
    values.sort_unstable();
    values.dedup();
    values.shrink_to_fit();
    values
}

/// Inverts values that are not zero, with one true inversion.
fn invert_all(field: Field, values: &mut [u32]) {
    let mut product = 1;
    let mut step = |&value: &u32| {
        let next = field.mul(product, value);
        std::mem::replace(&mut product, next)
    };
    let before: Vec<_> = values.iter().map(&mut step).collect();
    let mut inverse = field.inv(product).expect("no value is zero");
    for (value, before) in values.iter_mut().zip(before).rev() {
        (*value, inverse) = (field.mul(inverse, before), field.mul(inverse, *value));
    }
}
