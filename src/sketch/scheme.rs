//! Validated parameters with their hashes and coefficients: where each key goes.

use std::sync::Arc;

use super::crc::CrcLane;
use super::key::low_bits;
use super::limbs::Limbs;
use super::{
    Columns, CompactWords, Field, HashKind, Key, Mismatch, Modulus, Params, ParamsError, Random,
    coefficients, murmur,
};

/// One of the hash functions of a scheme.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Picks the bucket in this array.
    Bucket(usize),
    /// Picks the column in this array.
    Column(usize),
    /// Gives the check bits in the limbs.
    Check,
    /// Decides whether a flow is in a sample.
    Sample,
}

/// The hash functions, in the order of [`Scheme::lane_index`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hashes {
    /// The seed of each lane. A lane with a range gives `hash · range >> 32`.
    Murmur3(Vec<u32>),
    /// The CRC and table of each lane.
    Crc(Vec<CrcLane>),
}

/// Where a key goes. Entries past d are 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Placement {
    /// Its bucket in each array.
    pub buckets: [u32; Params::MAX_D],
    /// The number of its column in each array.
    pub columns: [u32; Params::MAX_D],
    /// The check bits that its limbs hold.
    pub check: u32,
}

/// All that follows from [`Params`] and a key width. Sketches share it through an [`Arc`].
#[derive(Debug)]
pub struct Scheme {
    params: Params,
    key_bits: u32,
    field: Field,
    limbs: Limbs,
    columns: Vec<[u32; Params::MAX_K]>,
    hashes: Hashes,
    fields: usize,
    compact: Option<CompactWords>,
}

impl Scheme {
    /// The scheme for keys of `key_bits` bits, from 1 to 320.
    pub fn new(params: Params, key_bits: u32) -> Result<Arc<Self>, ParamsError> {
        params.validate()?;
        if !(1..=32 * Key::WORDS as u32).contains(&key_bits) {
            let problem = format!("a key of {key_bits} bits is out of range");
            return Err(ParamsError::new("key", problem, "use 1 to 320 bits"));
        }
        let limbs = match params.is_compact() {
            true => Limbs::none(),
            false => Limbs::new(key_bits, params.check_bits, params.p),
        };
        let fields = params.fields(key_bits);
        if params.slots().saturating_mul(fields) > Params::MAX_CELLS {
            let problem = format!("m = {} makes a sketch of more than 1 GiB", params.m);
            return Err(ParamsError::new(
                "m",
                problem,
                "use a smaller m, or a larger p",
            ));
        }
        let field = Field::new(params.p).expect("validate checks that p is prime");
        let columns = coefficients::columns(&coefficients::sets(&params));
        let column_lanes = if params.columns == Columns::PerArray {
            params.d
        } else {
            1
        };
        let ranges = [None, None]
            .into_iter()
            .chain(vec![Some(params.m as u32); params.d])
            .chain(vec![Some(columns.len() as u32); column_lanes]);
        let mut random = Random::new(params.seed);
        let hashes = match params.hash {
            HashKind::Murmur3 => Hashes::Murmur3(ranges.map(|_| random.next_u32()).collect()),
            HashKind::Crc => Hashes::Crc(
                ranges
                    .map(|range| match range.filter(|_| params.is_compact()) {
                        Some(range) => CrcLane::compact(&mut random, key_bits, range),
                        None => CrcLane::new(&mut random, key_bits, range),
                    })
                    .collect(),
            ),
        };
        Ok(Arc::new(Self {
            params,
            key_bits,
            field,
            limbs,
            columns,
            hashes,
            fields,
            compact: (params.is_compact()).then(|| CompactWords::new(key_bits, &mut random)),
        }))
    }

    /// The parameters.
    #[inline]
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The key width.
    #[inline]
    pub fn key_bits(&self) -> u32 {
        self.key_bits
    }

    /// Arithmetic mod p. The cells of the compact layout do not use it.
    #[inline]
    pub fn field(&self) -> Field {
        self.field
    }

    /// The arithmetic of the cells.
    #[inline]
    pub(crate) fn modulus(&self) -> Modulus {
        match self.compact {
            Some(_) => Modulus::Word,
            None => Modulus::Prime(self.field),
        }
    }

    /// What a key adds to a bucket, if the layout is the compact one.
    #[inline]
    pub(crate) fn compact(&self) -> Option<&CompactWords> {
        self.compact.as_ref()
    }

    /// How keys are cut. The compact layout has no limbs.
    #[inline]
    pub fn limbs(&self) -> &Limbs {
        &self.limbs
    }

    /// Every column, by number.
    #[inline]
    pub fn columns(&self) -> &[[u32; Params::MAX_K]] {
        &self.columns
    }

    /// The hash functions.
    pub fn hashes(&self) -> &Hashes {
        &self.hashes
    }

    /// Cells in a slot: the count, then one id a limb or word.
    #[inline]
    pub fn fields(&self) -> usize {
        self.fields
    }

    /// Cells in a sketch.
    pub fn cell_count(&self) -> usize {
        self.params.slots() * self.fields()
    }

    /// The position of a cell in [`Sketch::cells`](super::Sketch::cells).
    #[inline]
    pub fn cell_index(&self, array: usize, bucket: usize, slot: usize, field: usize) -> usize {
        ((array * self.params.m + bucket) * self.params.k + slot) * self.fields() + field
    }

    /// The position of `lane` in [`Scheme::hashes`].
    #[inline]
    pub fn lane_index(&self, lane: Lane) -> usize {
        match (lane, self.params.columns) {
            (Lane::Check, _) => 0,
            (Lane::Sample, _) => 1,
            (Lane::Bucket(array), _) => 2 + array,
            (Lane::Column(_), Columns::PerFlow) => 2 + self.params.d,
            (Lane::Column(array), Columns::PerArray) => 2 + self.params.d + array,
        }
    }

    /// One hash of `key`: a bucket, a column number, the check bits or 16 sample bits.
    #[inline]
    pub fn hash(&self, lane: Lane, key: &Key) -> u32 {
        let index = self.lane_index(lane);
        let (hash, in_range) = match &self.hashes {
            Hashes::Murmur3(seeds) => {
                let scrambled = key.0.map(murmur::scramble);
                let hash = murmur::finish(seeds[index], &scrambled[..self.words()]);
                (hash, false)
            }
            Hashes::Crc(lanes) => (lanes[index].hash(key), true),
        };
        match lane {
            Lane::Check => hash & low_bits(self.limbs.check_bits()),
            Lane::Sample => hash & 0xffff,
            _ if in_range => hash,
            Lane::Bucket(_) => scale(hash, self.params.m),
            Lane::Column(_) => scale(hash, self.columns.len()),
        }
    }

    /// Every hash that adding `key` needs.
    #[inline]
    pub fn place(&self, key: &Key) -> Placement {
        let mut placement = Placement::default();
        // The usual key widths get loops of a known length.
        match self.words() {
            2 => self.place_into(self.params.d, &key.0[..2], key, &mut placement),
            4 => self.place_into(self.params.d, &key.0[..4], key, &mut placement),
            words => self.place_into(self.params.d, &key.0[..words], key, &mut placement),
        }
        placement
    }

    /// [`place`](Self::place), for a caller that has d and the key's `words` at a known length.
    #[inline(always)]
    pub(super) fn place_into(&self, d: usize, words: &[u32], key: &Key, placement: &mut Placement) {
        match &self.hashes {
            Hashes::Murmur3(seeds) => {
                let mut scrambled = [0; Key::WORDS];
                for (scrambled, &word) in scrambled.iter_mut().zip(words) {
                    *scrambled = murmur::scramble(word);
                }
                let hash = |&seed: &u32| murmur::finish(seed, &scrambled[..words.len()]);
                self.place_by(d, seeds, hash, scale, placement);
            }
            Hashes::Crc(lanes) => self.place_by_crc(lanes, key, placement),
        }
    }

    fn place_by_crc(&self, lanes: &[CrcLane], key: &Key, placement: &mut Placement) {
        self.place_by(
            self.params.d,
            lanes,
            |lane| lane.hash(key),
            |hash, _| hash,
            placement,
        );
    }

    #[inline(always)]
    fn place_by<T>(
        &self,
        d: usize,
        lanes: &[T],
        hash: impl Fn(&T) -> u32,
        fit: impl Fn(u32, usize) -> u32,
        placement: &mut Placement,
    ) {
        let (m, columns) = (self.params.m, self.columns.len());
        placement.check = match self.limbs.check_bits() {
            0 => 0,
            bits => hash(&lanes[self.lane_index(Lane::Check)]) & low_bits(bits),
        };
        let (bucket_lanes, column_lanes) = lanes[self.lane_index(Lane::Bucket(0))..].split_at(d);
        for (bucket, lane) in placement.buckets[..d].iter_mut().zip(bucket_lanes) {
            *bucket = fit(hash(lane), m);
        }
        if columns > 1 {
            let mut column = 0;
            for (array, entry) in placement.columns[..d].iter_mut().enumerate() {
                column = column_lanes
                    .get(array)
                    .map_or(column, |lane| fit(hash(lane), columns));
                *entry = column;
            }
        }
    }

    /// Adds `count` packets of the key with these limbs and this column to one bucket's cells.
    #[inline]
    pub(super) fn add_to_bucket(
        &self,
        cells: &mut [u32],
        column: &[u32; Params::MAX_K],
        count: u32,
        limbs: &[u32],
    ) {
        let (field, fields) = (self.field, 1 + limbs.len());
        for (index, &coefficient) in column[..self.params.k].iter().enumerate() {
            let slot = &mut cells[index * fields..][..fields];
            let weight = field.mul(count, coefficient);
            slot[0] = field.add(slot[0], weight);
            for (id, &limb) in slot[1..].iter_mut().zip(limbs) {
                *id = field.reduce(u64::from(*id) + u64::from(weight) * u64::from(limb));
            }
        }
    }

    /// The words that a key fills.
    #[inline]
    pub(super) fn words(&self) -> usize {
        self.key_bits.div_ceil(32) as usize
    }

    /// Checks that sketches of the two schemes can be combined.
    pub fn check_same(&self, other: &Self) -> Result<(), Mismatch> {
        if (self.params, self.key_bits) == (other.params, other.key_bits) {
            return Ok(());
        }
        let settings = |scheme: &Self| {
            let mut settings = scheme.params.settings();
            settings.push(("key width", scheme.key_bits.to_string()));
            settings
        };
        Mismatch::between(settings(self), settings(other))
    }
}

/// Maps a 32-bit hash onto `0..range`.
#[inline]
fn scale(hash: u32, range: usize) -> u32 {
    ((u64::from(hash) * range as u64) >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_placement_is_its_hashes() {
        let mut random = Random::new(3);
        let all = [
            Params::new(3, 26, 1),
            Params::new(3, 26, 2),
            Params::new(2, 9, 3),
        ];
        for params in all.into_iter().chain([Params::tofino(2, 26, 2)]) {
            for bits in [30, 64, 96, 104, 296] {
                let scheme = Scheme::new(params, bits).unwrap();
                let key = Key::random(bits, &mut random);
                let placement = scheme.place(&key);
                assert_eq!(placement.check, scheme.hash(Lane::Check, &key));
                for array in 0..params.d {
                    assert_eq!(
                        placement.buckets[array],
                        scheme.hash(Lane::Bucket(array), &key)
                    );
                    assert_eq!(
                        placement.columns[array],
                        scheme.hash(Lane::Column(array), &key)
                    );
                }
            }
        }
    }
}
