//! One trial: victims go into a real sketch, and the decode is compared with them.

use std::sync::Arc;

use super::error::{ExperimentError, Result};
use super::trials::Trials;
use crate::flow::{Family, KeyKind};
use crate::sketch::{ExtractOptions, Key, Params, Random, Scheme, Sketch};

/// The sets of hash functions that the trials of a point draw from. CRC tables are slow to make.
const SCHEMES: u64 = 64;

/// How far a decode goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoder {
    /// Peeling alone, as in the paper.
    Peeling,
    /// What [`Sketch::extract`] does: peeling, and differences of buckets when it stalls.
    Full,
}

/// Which IPv4 five-tuples are the victims.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keys {
    Random,
    /// Each of a run of sources to each of a run of destinations, from random first addresses.
    Grid,
}

/// Victims that lose 1 to 10 packets each, in a sketch.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    pub params: Params,
    pub victims: u64,
    pub keys: Keys,
    pub decoder: Decoder,
}

/// A scheme for IPv4 five-tuples, with a random seed.
pub fn fresh_scheme(params: Params, random: &mut Random) -> Result<Arc<Scheme>> {
    let seed = random.next_u64();
    Ok(Scheme::new(
        Params { seed, ..params },
        KeyKind::FiveTuple.bits(Family::Ipv4),
    )?)
}

impl Workload {
    /// The trial, which says whether the decode was complete. A wrong result is an error.
    pub fn trial(self, trials: Trials) -> Result<impl Fn(&mut Random) -> Result<bool> + Sync> {
        let mut setup = trials.setup();
        let schemes = (0..SCHEMES.min(trials.count)).map(|_| fresh_scheme(self.params, &mut setup));
        let schemes = schemes.collect::<Result<Vec<_>>>()?;
        Ok(move |random: &mut Random| {
            let scheme = &schemes[random.below(schemes.len() as u32) as usize];
            self.decodes(scheme, self.draw(scheme.key_bits(), random))
        })
    }

    fn draw(&self, key_bits: u32, random: &mut Random) -> Vec<(Key, i64)> {
        let (corner, side) = (Key::random(key_bits, random), self.victims.isqrt());
        let victim = |index: u64| {
            let mut key = corner;
            match self.keys {
                Keys::Random => key = Key::random(key_bits, random),
                Keys::Grid => {
                    key.0[0] = key.0[0].wrapping_add((index / side) as u32);
                    key.0[1] = key.0[1].wrapping_add((index % side) as u32);
                }
            }
            (key, 1 + i64::from(random.below(10)))
        };
        (0..self.victims).map(victim).collect()
    }

    fn decodes(&self, scheme: &Arc<Scheme>, mut truth: Vec<(Key, i64)>) -> Result<bool> {
        let mut sketch = Sketch::new(scheme.clone());
        truth.iter().for_each(|&(key, lost)| sketch.add(key, lost));
        let mut found = sketch.extract_with(&ExtractOptions {
            differences: self.decoder == Decoder::Full,
            ..ExtractOptions::default()
        });
        truth.sort_unstable();
        found.flows.sort_unstable();
        let mut rest = truth.iter();
        let all_true = found
            .flows
            .iter()
            .all(|flow| rest.any(|victim| victim == flow));
        if !all_true || (found.complete && found.flows.len() != truth.len()) {
            return Err(ExperimentError::WrongResult {
                params: *scheme.params(),
                victims: self.victims,
            });
        }
        Ok(found.complete)
    }
}

#[cfg(test)]
mod tests {
    use super::super::trials::Seeds;
    use super::*;
    use crate::plan::Request;

    #[test]
    fn real_decodes_reach_a_planned_rate_and_an_overload_does_not() {
        for (request, keys) in [
            (Request::new(40, 0.9), Keys::Random),
            (Request::tofino(40, 0.9), Keys::Grid),
        ] {
            let plan = request.plan().unwrap();
            let tally = |victims, count| {
                let (params, decoder) = (plan.params, Decoder::Peeling);
                let trials = Seeds::new(1, 0).trials(count);
                trials
                    .tally(
                        Workload {
                            params,
                            victims,
                            keys,
                            decoder,
                        }
                        .trial(trials)
                        .unwrap(),
                    )
                    .unwrap()
            };
            assert!(tally(40, 300).interval().1 >= plan.success);
            assert_eq!(tally(80, 10).rate(), 0.0);
        }
    }
}
