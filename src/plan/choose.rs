//! From a request to the best setting on a fixed menu.

use std::convert::Infallible;
use std::fmt::Display;
use std::time::Duration;

use super::columns::Dependence;
use super::math::least;
use super::model::Model;
use super::{Basis, PlanError, time};
use crate::flow::{Family, KeyKind};
use crate::sketch::{CellLayout, Coefficients, Columns, HashKind, Params, ParamsError};

/// What a sketch must do.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The most victims in one decode of one address family.
    pub victims: u64,
    /// How often that many must decode completely, from 0.5 to 0.999999.
    pub success: f64,
    /// The time that such a decode may take on a nominal core. The default is 250 ms, or 5 µs a
    /// victim if that is more. No plan takes more than a minute.
    pub decode_time: Option<Duration>,
    /// The width of each family's key.
    pub key_bits: Vec<u32>,
    /// The hash functions that the target computes.
    pub hash: HashKind,
    /// The coefficients that the target can multiply by.
    pub coefficients: Coefficients,
    /// Carried over to [`Params::p`].
    pub p: u32,
    /// Carried over to [`Params::seed`].
    pub seed: u64,
    /// Carried over to [`Params::check_bits`].
    pub check_bits: u32,
    /// Carried over to [`Params::layout`]. The compact layout fixes the hash, the coefficients, p
    /// and the check bits, so those of the request are then not used.
    pub layout: CellLayout,
}

/// The sketch for a request.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// Its parameters, which are valid.
    pub params: Params,
    /// How often it decodes the requested victims: at least the requested rate.
    pub success: f64,
    /// How it fails the rest of the time.
    pub basis: Basis,
    /// The time of one decode on a nominal core.
    pub decode_time: Duration,
    /// The cells of one bank of one tap, over all families, at four bytes each.
    pub bytes: usize,
}

impl Request {
    /// A request for BMv2 or software taps, with five-tuples of both families.
    pub fn new(victims: u64, success: f64) -> Self {
        let Params {
            hash,
            coefficients,
            p,
            seed,
            check_bits,
            ..
        } = Params::new(3, 1, 1);
        let key_bits = Family::ALL
            .iter()
            .map(|&family| KeyKind::FiveTuple.bits(family))
            .collect();
        Self {
            victims,
            success,
            decode_time: None,
            key_bits,
            hash,
            coefficients,
            p,
            seed,
            check_bits,
            layout: CellLayout::Standard,
        }
    }

    /// The same request with the hashes and coefficients that Tofino can compute.
    pub fn tofino(victims: u64, success: f64) -> Self {
        let Params {
            hash, coefficients, ..
        } = Params::tofino(3, 1, 1);
        Self {
            hash,
            coefficients,
            ..Self::new(victims, success)
        }
    }

    /// The smallest sketch that meets the request.
    pub fn plan(&self) -> Result<Plan, PlanError> {
        self.plan_within(|_| Ok::<(), Infallible>(()))
    }

    /// The smallest sketch that meets the request and that `fits` accepts.
    ///
    /// `fits` holds a target's limits. It sees only valid parameters, and its error names the
    /// resource that runs out.
    ///
    /// ```
    /// # use dropsketch::plan::Request;
    /// let plan = Request::new(100, 0.99)
    ///     .plan_within(|params| if params.k == 1 { Ok(()) } else { Err("k must be 1") })?;
    /// assert_eq!(plan.params.k, 1);
    /// # Ok::<(), dropsketch::plan::PlanError>(())
    /// ```
    pub fn plan_within<E: Display>(
        &self,
        fits: impl Fn(&Params) -> Result<(), E>,
    ) -> Result<Plan, PlanError> {
        self.validate()?;
        let menu = self.menu();
        let check = |plan: &Plan| {
            self.check_size(&plan.params)?;
            fits(&plan.params).map_err(|refusal| refusal.to_string())
        };
        let budget = |victims| time::budget(self.decode_time, victims);
        let best = |victims| {
            let mut plans = self.candidates(&menu, victims).into_iter();
            plans.find(|plan| plan.decode_time <= budget(victims) && check(plan).is_ok())
        };
        if let Some(plan) = best(self.victims) {
            return Ok(plan);
        }
        let plans = self.candidates(&menu, self.victims);
        let fitting = plans.iter().filter(|plan| check(plan).is_ok());
        if let Some(fastest) = fitting.map(|plan| plan.decode_time).min() {
            return Err(PlanError::TooSlow {
                budget: budget(self.victims),
                fastest,
            });
        }
        // No sketch holds more victims than it has slots.
        let ceiling = self.victims.min(Params::MAX_SLOTS as u64 + 1);
        let most = least(1, ceiling, |victims| best(victims).is_none())
            .and_then(|n| best(n - 1).zip(Some(n - 1)));
        let most = most.filter(|&(_, victims)| victims > 0);
        // The limit to name is the one met by the setting that gets furthest, or the leanest one.
        let nearest = match &most {
            Some((furthest, _)) => plans.iter().find(|plan| {
                Params {
                    m: furthest.params.m,
                    ..plan.params
                } == furthest.params
            }),
            None => plans
                .iter()
                .min_by_key(|plan| plan.params.d * plan.params.k),
        };
        Err(PlanError::DoesNotFit {
            victims: self.victims,
            reason: nearest
                .and_then(|plan| check(plan).err())
                .unwrap_or_else(too_many_slots),
            most_victims: most.map(|(_, victims)| victims),
        })
    }

    /// FermatSketch with `d` arrays, sized by the same model, to compare a plan with.
    ///
    /// It can be larger than [`Params::validate`] allows.
    pub fn fermat(&self, d: usize) -> Option<Params> {
        let params = Params {
            hash: self.hash,
            ..Params::new(d, 1, 1)
        };
        let m = Model::checked(&params)?.buckets(self.victims, self.failure())?;
        Some(Params {
            m: m as usize,
            ..params
        })
    }

    /// Rounded, so that 99.9 / 100 and 0.999 are one request.
    fn failure(&self) -> f64 {
        ((1.0 - self.success) * 1e9).round() / 1e9
    }

    fn validate(&self) -> Result<(), ParamsError> {
        if self.victims == 0 {
            let fix = "give the most flows that may lose packets at once, such as 100";
            return Err(ParamsError::new(
                "victims",
                "victims = 0 is too few".into(),
                fix,
            ));
        }
        if !(1e-6..=0.5).contains(&self.failure()) {
            let problem = format!("success = {} is out of range", self.success);
            return Err(ParamsError::new(
                "success",
                problem,
                "use 0.5 to 0.999999, such as 0.99 or 99.9%",
            ));
        }
        self.setting(2, 1, 1, Columns::PerFlow).validate()
    }

    fn setting(&self, d: usize, k: usize, l: usize, columns: Columns) -> Params {
        let Self {
            hash,
            coefficients,
            p,
            seed,
            check_bits,
            ..
        } = *self;
        if self.layout == CellLayout::Compact {
            return Params {
                seed,
                ..Params::compact(d, 1)
            };
        }
        Params {
            d,
            m: 1,
            k,
            l,
            p,
            seed,
            check_bits,
            hash,
            coefficients,
            columns,
            layout: self.layout,
        }
    }

    /// Every setting that a plan can have. Of two equally good ones, the earlier is chosen.
    pub(super) fn menu(&self) -> Vec<(Params, Model)> {
        let sizes: [&[usize]; Params::MAX_K] = match self.coefficients {
            _ if self.layout == CellLayout::Compact => [&[1], &[], &[], &[]],
            Coefficients::Primes => [&[1], &[6, 10, 16, 24], &[4, 5, 6, 7], &[3]],
            Coefficients::Rotations => [&[1], &[62], &[8, 12, 16], &[]],
        };
        let mut menu = Vec::new();
        for (k, sizes) in (1..).zip(sizes) {
            let forms = &[Columns::PerFlow, Columns::PerArray][..k.min(2)];
            for &l in sizes {
                let first = self.setting(2, k, l, Columns::PerFlow);
                if first.validate().is_err() {
                    continue;
                }
                let dependence = Dependence::of(&first);
                for d in 2..=4 {
                    for &columns in forms {
                        let params = self.setting(d, k, l, columns);
                        menu.push((params, Model::new(&params, dependence)));
                    }
                }
            }
        }
        menu
    }

    /// Each setting at its least m, best first: a doubled decode time has to save 0.2% of slots.
    fn candidates(&self, menu: &[(Params, Model)], victims: u64) -> Vec<Plan> {
        let widest = self.key_bits.iter().copied().max().unwrap_or(1);
        let sized = |(params, model): &(Params, Model)| {
            let m = model.buckets(victims, self.failure())?;
            let params = Params {
                m: m as usize,
                ..*params
            };
            let basis = model.basis(victims, m);
            let fields: usize = self.key_bits.iter().map(|&bits| params.fields(bits)).sum();
            Some(Plan {
                params,
                success: basis.success(),
                basis,
                decode_time: time::decode(&params, widest, victims),
                bytes: params.slots().saturating_mul(4 * fields),
            })
        };
        let mut plans: Vec<_> = menu.iter().filter_map(sized).collect();
        plans.sort_by_key(|plan| {
            let doublings = (time::decode(&plan.params, widest, 1).as_nanos() + 1).ilog2();
            (
                plan.params.slots() as u64 * u64::from(490 + doublings),
                plan.decode_time,
            )
        });
        plans
    }

    fn check_size(&self, params: &Params) -> Result<(), String> {
        let cells = |&bits: &u32| params.slots().saturating_mul(params.fields(bits));
        if params.slots() > Params::MAX_SLOTS {
            Err(too_many_slots())
        } else if self
            .key_bits
            .iter()
            .map(cells)
            .any(|cells| cells > Params::MAX_CELLS)
        {
            Err("a sketch has at most 1 GiB of cells".into())
        } else {
            Ok(())
        }
    }
}

fn too_many_slots() -> String {
    format!("a sketch has at most {} slots", Params::MAX_SLOTS)
}
