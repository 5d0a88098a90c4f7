//! Seeded sketches whose contents are known.

use std::collections::BTreeMap;

use dropsketch::sketch::{ExtractOptions, Extraction, Key, Params, Random, Scheme, Sketch};

pub const FIVE_TUPLE: u32 = 104;

/// `params` with some fields changed.
pub fn with(mut params: Params, change: impl FnOnce(&mut Params)) -> Params {
    change(&mut params);
    params
}

/// The default options with some fields changed.
pub fn options(change: impl FnOnce(&mut ExtractOptions)) -> ExtractOptions {
    let mut options = ExtractOptions::default();
    change(&mut options);
    options
}

#[derive(Clone, Copy, Debug)]
pub enum Keys {
    Random,
    /// Consecutive values in one word, as a run of ports has.
    Run,
}

pub struct Case {
    pub sketch: Sketch,
    pub truth: BTreeMap<Key, i64>,
}

impl Case {
    /// Random keys that lose 1 to 10 packets.
    pub fn random(params: Params, bits: u32, victims: usize, seed: u64) -> Self {
        Self::new(params, bits, victims, seed, Keys::Random, |random| {
            1 + i64::from(random.below(10))
        })
    }

    pub fn new(
        params: Params,
        bits: u32,
        victims: usize,
        seed: u64,
        keys: Keys,
        mut count: impl FnMut(&mut Random) -> i64,
    ) -> Self {
        let mut random = Random::new(!seed);
        let mut key = Key::random(bits, &mut random);
        let mut truth = BTreeMap::new();
        while truth.len() < victims {
            match keys {
                Keys::Random => key = Key::random(bits, &mut random),
                Keys::Run => key.0[0] = key.0[0].wrapping_add(1) & Key::ones(bits).0[0],
            }
            truth.insert(key, count(&mut random));
        }
        Self::of(with(params, |params| params.seed = seed), bits, truth)
    }

    pub fn of(params: Params, bits: u32, flows: impl IntoIterator<Item = (Key, i64)>) -> Self {
        let truth: BTreeMap<_, _> = flows.into_iter().collect();
        let mut sketch = Sketch::new(Scheme::new(params, bits).unwrap());
        truth
            .iter()
            .for_each(|(&key, &count)| sketch.add(key, count));
        Self { sketch, truth }
    }

    /// Extracts, and checks the contract.
    #[track_caller]
    pub fn extract(&self) -> Extraction {
        self.checked(self.sketch.extract())
    }

    /// Checks what every extraction promises: no wrong row, and no missing row when complete.
    #[track_caller]
    pub fn checked(&self, extraction: Extraction) -> Extraction {
        let params = self.sketch.scheme().params();
        let listed: BTreeMap<_, _> = extraction.flows.iter().copied().collect();
        assert_eq!(
            listed.len(),
            extraction.flows.len(),
            "a key twice: {params:?}"
        );
        for (key, count) in &listed {
            assert_eq!(self.truth.get(key), Some(count), "wrong row: {params:?}");
        }
        if extraction.complete {
            assert_eq!(listed.len(), self.truth.len(), "{params:?}");
        }
        assert_eq!(extraction.estimate.is_none(), extraction.complete);
        assert_eq!(extraction.shortfall.is_none(), extraction.complete);
        assert_eq!(extraction.total, self.sketch.total());
        extraction
    }

    /// Whether plain peeling with perfect checks empties the sketch: it solves any bucket of at
    /// most k flows with independent columns.
    pub fn peels_ideally(&self) -> bool {
        let scheme = self.sketch.scheme();
        let Params { d, m, k, .. } = *scheme.params();
        let mut left: Vec<_> = self.truth.keys().map(|key| scheme.place(key)).collect();
        loop {
            let before = left.len();
            for array in 0..d {
                let mut buckets = vec![Vec::new(); m];
                for flow in &left {
                    let column = scheme.columns()[flow.columns[array] as usize];
                    buckets[flow.buckets[array] as usize].push(column);
                }
                let stuck = |columns: Vec<_>| columns.len() > k || !independent(scheme, columns);
                let stuck: Vec<_> = buckets.into_iter().map(stuck).collect();
                left.retain(|flow| stuck[flow.buckets[array] as usize]);
            }
            if left.len() == before {
                return left.is_empty();
            }
        }
    }
}

fn independent(scheme: &Scheme, mut columns: Vec<[u32; Params::MAX_K]>) -> bool {
    let field = scheme.field();
    while let Some(last) = columns.pop() {
        let Some(lead) = last.iter().position(|&entry| entry != 0) else {
            return false;
        };
        for column in &mut columns {
            *column = std::array::from_fn(|slot| {
                field.sub(
                    field.mul(column[slot], last[lead]),
                    field.mul(last[slot], column[lead]),
                )
            });
        }
    }
    true
}
