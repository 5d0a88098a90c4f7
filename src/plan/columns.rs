//! How often the columns of the flows in a bucket are dependent.

use crate::sketch::{Field, HashKind, Params, Random, coefficients};

type Column = [u32; Params::MAX_K];

/// Sets of columns drawn to find how often distinct ones are dependent.
const SAMPLES: u32 = 4096;

/// For each number of flows from 0 to k, the probability that their bucket cannot be solved.
#[derive(Clone, Copy, Debug)]
pub struct Dependence {
    k: usize,
    stuck: [f64; Params::MAX_K + 1],
}

impl Dependence {
    /// Equal columns are counted exactly. Distinct but dependent ones are counted in a fixed
    /// sample, and rounded up by one standard error.
    pub fn of(params: &Params) -> Self {
        let k = params.k;
        let count = params.column_count() as f64;
        let count = count / (1.0 + unevenness(params.hash, count));
        let (dependent, drawn) = sample(params);
        let mut stuck = [0.0; Params::MAX_K + 1];
        let mut distinct = 1.0;
        for flows in 2..=k {
            distinct *= 1.0 - (flows - 1) as f64 / count;
            let hits = f64::from(dependent[flows]);
            let share = (hits + hits.sqrt()) / f64::from(drawn[flows].max(1));
            stuck[flows] = 1.0 - distinct * (1.0 - share.min(1.0));
        }
        Self { k, stuck }
    }

    /// The probability that a bucket of this many flows cannot be solved.
    pub fn stuck(&self, flows: usize) -> f64 {
        if flows > self.k {
            1.0
        } else {
            self.stuck[flows]
        }
    }
}

/// The most relative variance in the shares that a hash gives to each of `range` values.
///
/// A CRC lane deals the entries of a table, at least 1,024 and at least 16 a value (four in the
/// widest ranges), so some values get one entry more than others.
pub fn unevenness(hash: HashKind, range: f64) -> f64 {
    match hash {
        HashKind::Murmur3 => 0.0,
        HashKind::Crc => {
            let entries = (1024.0 / range).max(if range > 65_536.0 { 4.0 } else { 16.0 });
            0.25 / (entries * entries)
        }
    }
}

/// For each size, how many sets of distinct columns were dependent, and how many were drawn.
fn sample(params: &Params) -> ([u32; Params::MAX_K + 1], [u32; Params::MAX_K + 1]) {
    let (mut dependent, mut drawn) = ([0; Params::MAX_K + 1], [0; Params::MAX_K + 1]);
    let k = params.k;
    // With the default prime, no two distinct columns are multiples of each other.
    let needed = k > 2 || (k == 2 && params.p != Params::MERSENNE);
    let Some(field) = Field::new(params.p).filter(|_| needed) else {
        return (dependent, drawn);
    };
    let all = coefficients::columns(&coefficients::sets(params));
    let mut random = Random::new(0);
    for _ in 0..SAMPLES {
        let picks: [_; Params::MAX_K] = std::array::from_fn(|_| random.below(all.len() as u32));
        let free = independent_prefix(field, &mut picks.map(|pick| all[pick as usize])[..k]);
        for flows in (2..=k).take_while(|&n| !picks[..n - 1].contains(&picks[n - 1])) {
            drawn[flows] += 1;
            dependent[flows] += u32::from(flows > free);
        }
    }
    (dependent, drawn)
}

/// How many of the first columns are independent. The columns are overwritten.
pub fn independent_prefix(field: Field, columns: &mut [Column]) -> usize {
    for index in 0..columns.len() {
        let pivot = columns[index];
        let Some(slot) = pivot.iter().position(|&entry| entry != 0) else {
            return index;
        };
        for column in &mut columns[index + 1..] {
            let factor = column[slot];
            for (entry, &above) in column.iter_mut().zip(&pivot) {
                *entry = field.sub(field.mul(*entry, pivot[slot]), field.mul(above, factor));
            }
        }
    }
    columns.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_is_close_to_counting_every_triple() {
        for params in [Params::new(2, 9, 3), Params::tofino(2, 9, 3)] {
            let params = Params { l: 4, ..params };
            let field = Field::new(params.p).unwrap();
            let all = coefficients::columns(&coefficients::sets(&params));
            let n = all.len();
            let triple = |i: usize| [all[i % n], all[i / n % n], all[i / n / n]];
            let stuck = (0..n.pow(3)).filter(|&i| independent_prefix(field, &mut triple(i)) < 3);
            let exact = stuck.count() as f64 / n.pow(3) as f64;
            let ours = Dependence::of(&params).stuck(3);
            assert!(
                exact > 3.0 / n as f64,
                "some distinct triples are dependent"
            );
            assert!(
                (0.97..1.1).contains(&(ours / exact)),
                "{ours} against {exact}"
            );
        }
    }
}
