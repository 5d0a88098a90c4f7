//! Seeded sketches to decode.

use dropsketch::sketch::{Key, Params, Random, Scheme, Sketch};

pub const ID_BITS: u32 = 30;
pub const FIVE_TUPLE_BITS: u32 = 104;

/// Random keys whose counts are 1 to `most_lost`.
#[derive(Clone, Copy)]
pub struct Workload {
    pub params: Params,
    pub key_bits: u32,
    pub victims: usize,
    pub most_lost: u32,
}

impl Workload {
    pub fn new(params: Params, key_bits: u32, victims: usize) -> Self {
        Self {
            params,
            key_bits,
            victims,
            most_lost: 10,
        }
    }

    pub fn sketch(&self, seed: u64) -> Sketch {
        let (mut params, mut random) = (self.params, Random::new(!seed));
        params.seed = seed;
        let mut sketch = Sketch::new(Scheme::new(params, self.key_bits).expect("valid parameters"));
        for _ in 0..self.victims {
            let count = 1 + random.below(self.most_lost);
            sketch.add(Key::random(self.key_bits, &mut random), count.into());
        }
        sketch
    }

    /// The first `count` sketches that decode completely. Nearly all must.
    pub fn decodable(&self, count: usize) -> Vec<Sketch> {
        let all = (0..count as u64 * 11 / 10 + 1).map(|seed| self.sketch(seed));
        let sketches: Vec<_> = all
            .filter(|sketch| sketch.extract().complete)
            .take(count)
            .collect();
        assert_eq!(
            sketches.len(),
            count,
            "too few decode with {:?}",
            self.params
        );
        sketches
    }
}
