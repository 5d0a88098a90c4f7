//! The cells of a sketch, and the linear operations on them.

use std::sync::Arc;

use super::{CompactWords, Key, Mismatch, Modulus, Params, Scheme};

/// The most limbs of any key: 320 key bits and 32 check bits, at one bit a limb.
const MAX_LIMBS: usize = 352;

/// Counts by key, in memory that follows the number of keys whose count is not zero.
///
/// Beside its cells it keeps the plain total of all counts, which stays exact when there are too
/// many keys to extract. The [module](crate::sketch) has an example.
#[derive(Clone, Debug)]
pub struct Sketch {
    scheme: Arc<Scheme>,
    cells: Vec<u32>,
    total: i64,
    total_bits: u32,
}

/// Values that are not the cells of a sketch.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CellsError {
    /// There are too many or too few.
    #[error("found {found} cells where the parameters call for {expected}")]
    Count {
        /// How many were given.
        found: usize,
        /// How many the scheme has.
        expected: usize,
    },
    /// The cell at this index is p or more.
    #[error("cell {0} is not below p")]
    Range(usize),
    /// The total has this width, which is not 1 to 64 bits.
    #[error("a packet total cannot have {0} bits")]
    TotalBits(u32),
}

impl Sketch {
    /// An empty sketch.
    pub fn new(scheme: Arc<Scheme>) -> Self {
        Self {
            cells: vec![0; scheme.cell_count()],
            scheme,
            total: 0,
            total_bits: 64,
        }
    }

    /// A sketch from stored cells, and a total from a counter that wraps at `total_bits` bits.
    pub fn from_cells(
        scheme: Arc<Scheme>,
        cells: Vec<u32>,
        total: i64,
        total_bits: u32,
    ) -> Result<Self, CellsError> {
        if cells.len() != scheme.cell_count() {
            return Err(CellsError::Count {
                found: cells.len(),
                expected: scheme.cell_count(),
            });
        }
        let size = scheme.modulus().size();
        if let Some(index) = cells.iter().position(|&cell| u64::from(cell) >= size) {
            return Err(CellsError::Range(index));
        }
        if !(1..=64).contains(&total_bits) {
            return Err(CellsError::TotalBits(total_bits));
        }
        Ok(Self {
            scheme,
            cells,
            total,
            total_bits,
        })
    }

    /// The scheme.
    pub fn scheme(&self) -> &Arc<Scheme> {
        &self.scheme
    }

    /// The cells, in the order of [`Scheme::cell_index`].
    pub fn cells(&self) -> &[u32] {
        &self.cells
    }

    /// The sum of all counts, as a signed number of [`total_bits`](Self::total_bits) bits.
    pub fn total(&self) -> i64 {
        self.wrap(self.total)
    }

    /// `count` as a signed number of [`total_bits`](Self::total_bits) bits.
    pub(super) fn wrap(&self, count: i64) -> i64 {
        let unused = 64 - self.total_bits;
        count << unused >> unused
    }

    /// The width of the narrowest counter that went into the total.
    pub fn total_bits(&self) -> u32 {
        self.total_bits
    }

    /// Whether every cell and the total are zero.
    pub fn is_zero(&self) -> bool {
        self.total() == 0 && self.cells.iter().all(|&cell| cell == 0)
    }

    /// Adds `count` packets of `key`. A negative count removes packets.
    ///
    /// # Panics
    ///
    /// If the key is wider than the scheme's keys. Cutting it short would count another key.
    pub fn add(&mut self, key: impl Into<Key>, count: i64) {
        let key = key.into();
        let bits = self.scheme.key_bits();
        assert!(
            key.fits(bits),
            "the key is wider than the {bits} bits of this sketch"
        );
        self.add_to_total(count);
        if let Some(words) = self.scheme.compact() {
            return add_words(&self.scheme, words, &mut self.cells, &key, count as u32);
        }
        match self.scheme.limbs().count() {
            limbs @ ..=12 => self.add_to_cells(&key, count, &mut [0; 12][..limbs]),
            limbs => self.add_to_cells(&key, count, &mut [0; MAX_LIMBS][..limbs]),
        }
    }

    fn add_to_cells(&mut self, key: &Key, count: i64, limbs: &mut [u32]) {
        let scheme = &*self.scheme;
        let (field, Params { d, k, .. }) = (scheme.field(), *scheme.params());
        let placement = scheme.place(key);
        scheme.limbs().cut(key, placement.check, limbs);
        let count = field.residue(count);
        for array in 0..d {
            let column = &scheme.columns()[placement.columns[array] as usize];
            let start = scheme.cell_index(array, placement.buckets[array] as usize, 0, 0);
            let cells = &mut self.cells[start..][..k * scheme.fields()];
            scheme.add_to_bucket(cells, column, count, limbs);
        }
    }

    /// Adds `count` packets to the total alone, for a key that sampling leaves out of the cells.
    pub fn add_to_total(&mut self, count: i64) {
        self.total = self.total.wrapping_add(count);
    }

    /// Adds every count of `other`. On an error the sketch is unchanged.
    pub fn add_sketch(&mut self, other: &Self) -> Result<(), Mismatch> {
        self.combine(other, Modulus::add, other.total)
    }

    /// Subtracts every count of `other`. On an error the sketch is unchanged.
    pub fn subtract(&mut self, other: &Self) -> Result<(), Mismatch> {
        self.combine(other, Modulus::sub, other.total.wrapping_neg())
    }

    fn combine(
        &mut self,
        other: &Self,
        operation: impl Fn(Modulus, u32, u32) -> u32,
        total: i64,
    ) -> Result<(), Mismatch> {
        self.scheme.check_same(&other.scheme)?;
        let modulus = self.scheme.modulus();
        for (cell, &theirs) in self.cells.iter_mut().zip(&other.cells) {
            *cell = operation(modulus, *cell, theirs);
        }
        self.add_to_total(total);
        self.total_bits = self.total_bits.min(other.total_bits);
        Ok(())
    }

    /// Multiplies every count by `factor`.
    pub fn scale(&mut self, factor: i64) {
        let modulus = self.scheme.modulus();
        let residue = modulus.residue(factor);
        self.cells
            .iter_mut()
            .for_each(|cell| *cell = modulus.mul(*cell, residue));
        self.total = self.total.wrapping_mul(factor);
    }
}

/// Adds `count` packets of `key` to the cells of a compact sketch.
fn add_words(scheme: &Scheme, words: &CompactWords, cells: &mut [u32], key: &Key, count: u32) {
    let (words, buckets) = (words.of(key), scheme.place(key).buckets);
    for (array, &bucket) in buckets[..scheme.params().d].iter().enumerate() {
        let start = scheme.cell_index(array, bucket as usize, 0, 0);
        for (cell, word) in cells[start..][..scheme.fields()].iter_mut().zip(words) {
            *cell = cell.wrapping_add(word.wrapping_mul(count));
        }
    }
}

/// Sketches are equal when their difference is zero.
impl PartialEq for Sketch {
    fn eq(&self, other: &Self) -> bool {
        let unused = 64 - self.total_bits.min(other.total_bits);
        self.scheme.check_same(&other.scheme).is_ok()
            && self.cells == other.cells
            && self.total << unused == other.total << unused
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sketches_are_linear() {
        for params in [
            Params::new(2, 7, 3),
            Params::tofino(3, 26, 2),
            Params::compact(3, 26),
        ] {
            let empty = Sketch::new(Scheme::new(params, 40).unwrap());
            let (mut once, mut thrice) = (empty.clone(), empty);
            for id in 0..50_u64 {
                once.add(id << 30, id as i64 - 20);
                thrice.add(id << 30, 3 * (id as i64 - 20));
            }
            thrice.subtract(&once).unwrap();
            assert_ne!(thrice, once);
            once.scale(-2);
            thrice.add_sketch(&once).unwrap();
            assert!(thrice.is_zero());
        }
    }

    #[test]
    fn unlike_sketches_are_refused_by_name() {
        let sketch = |m| Sketch::new(Scheme::new(Params::new(3, m, 2), 32).unwrap());
        assert_eq!(sketch(26).subtract(&sketch(27)).unwrap_err().parameter, "m");
        let compact = Sketch::new(Scheme::new(Params::compact(3, 26), 32).unwrap());
        let error = sketch(26).subtract(&compact).unwrap_err().to_string();
        assert!(
            error.contains("layout: standard against compact"),
            "{error}"
        );
    }

    #[test]
    fn a_wrapped_counter_still_gives_the_difference() {
        let scheme = Scheme::new(Params::new(1, 1, 1), 8).unwrap();
        let counted =
            |total, bits| Sketch::from_cells(scheme.clone(), vec![0; 2], total, bits).unwrap();
        let mut upstream = counted(2, 32);
        upstream.subtract(&counted((1 << 32) - 3, 48)).unwrap();
        assert_eq!(upstream.total(), 5);
    }
}
