//! The probability that a decode is incomplete.

use super::columns::{Dependence, unevenness};
use super::floor::{self, Floor};
use super::math::least;
use super::waterfall::Waterfall;
use crate::sketch::Params;

/// The failure rate at which [`capacity`] and [`buckets_for`] are stated.
const USUAL_FAILURE: f64 = 0.01;
/// Where searches over victims or buckets end, far beyond any sketch.
const SEARCH_LIMIT: u64 = u32::MAX as u64;

/// The two ways in which a decode fails, each with its probability. Both err on the high side.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Basis {
    /// A few victims share their buckets and block each other. This is a computed bound.
    pub collisions: f64,
    /// Peeling stalls with many victims left. This is a curve fitted to simulated peeling.
    pub stall: f64,
}

impl Basis {
    /// The model's figures for `victims` victims, or `None` if the parameters are not valid.
    pub fn of(params: &Params, victims: u64) -> Option<Self> {
        Model::checked(params).map(|model| model.basis(victims, params.m as u64))
    }

    /// The probability that a decode is complete.
    pub fn success(&self) -> f64 {
        (1.0 - self.collisions - self.stall).max(0.0)
    }
}

/// The most victims that a sketch decodes 99% of the time. It is 0 for invalid parameters.
///
/// ```
/// # use dropsketch::{plan::capacity, sketch::Params};
/// assert!((90..=105).contains(&capacity(&Params::new(3, 26, 2))));
/// ```
pub fn capacity(params: &Params) -> u64 {
    Model::checked(params).map_or(0, |model| model.capacity(params.m as u64, USUAL_FAILURE))
}

/// The least m with which the same d, k and L decode `victims` victims 99% of the time.
///
/// The answer can be more than [`Params::validate`] allows. It is `u32::MAX` when no smaller m
/// will do, or the parameters are not valid.
pub fn buckets_for(params: &Params, victims: u64) -> usize {
    let buckets = Model::checked(params).and_then(|model| model.buckets(victims, USUAL_FAILURE));
    buckets.unwrap_or(SEARCH_LIMIT) as usize
}

/// The failure rate of one setting, for any m and any number of victims.
#[derive(Clone, Debug)]
pub(super) struct Model {
    params: Params,
    floor: Floor,
    waterfall: Option<Waterfall>,
}

impl Model {
    /// The model of valid parameters, whose m is ignored.
    pub fn new(params: &Params, dependence: Dependence) -> Self {
        Self {
            params: *params,
            floor: Floor::new(params, dependence),
            waterfall: Waterfall::new(params, &dependence),
        }
    }

    pub fn checked(params: &Params) -> Option<Self> {
        let valid = Params { m: 1, ..*params }.validate().is_ok();
        valid.then(|| Self::new(params, Dependence::of(params)))
    }

    pub fn basis(&self, victims: u64, m: u64) -> Basis {
        let all_counted = victims <= floor::LARGEST as u64;
        let (victims, m) = (victims as f64, self.full_buckets(m.max(1)) as f64);
        // Uneven buckets overflow as often as this many even ones.
        let m = m / (1.0 + unevenness(self.params.hash, m) * (self.params.k + 1) as f64 / 2.0);
        let waterfall = self.waterfall.as_ref().filter(|_| !all_counted);
        Basis {
            collisions: self.floor.expected(victims, m).min(1.0),
            stall: waterfall.map_or(0.0, |waterfall| waterfall.probability(victims, m)),
        }
    }

    /// The buckets of an array that take a full share. A compact hash slights a run at each end.
    fn full_buckets(&self, m: u64) -> u64 {
        // The run has at most m / 128 buckets. This bound, unlike its true length, grows evenly.
        if self.params.is_compact() {
            m - m / 128
        } else {
            m
        }
    }

    fn holds(&self, victims: u64, m: u64, failure: f64) -> bool {
        let basis = self.basis(victims, m);
        basis.collisions + basis.stall <= failure
    }

    /// The least m that fails at most this often.
    pub fn buckets(&self, victims: u64, failure: f64) -> Option<u64> {
        least(1, SEARCH_LIMIT, |m| self.holds(victims, m, failure))
    }

    /// The most victims that fail at most this often.
    pub fn capacity(&self, m: u64, failure: f64) -> u64 {
        least(1, SEARCH_LIMIT, |victims| !self.holds(victims, m, failure)).unwrap_or(SEARCH_LIMIT)
            - 1
    }
}
