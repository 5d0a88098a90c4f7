use std::time::Duration;

use super::ideal::Ideal;
use super::*;
use crate::sketch::{HashKind, Params, Random, Scheme};

fn planned(request: &Request) -> Params {
    request.plan().unwrap().params
}

#[test]
fn plans_meet_the_slot_targets() {
    for (victims, most) in [(100, 156), (500, 660), (1000, 1260), (10_000, 12_100)] {
        let params = planned(&Request::new(victims, 0.99));
        assert!(params.slots() <= most, "{victims} victims: {params:?}");
    }
}

/// `tests/plan` pins whole configs. This pins the choice that comes before a chip's limits.
#[test]
fn plans_with_crcs_and_rotations_are_frozen() {
    for (victims, success, frozen) in [
        (10, 0.99, (3, 5, 2, 62)),
        (100, 0.99, (4, 39, 1, 1)),
        (500, 0.99, (2, 112, 3, 16)),
        (1000, 0.99, (2, 222, 3, 16)),
        (10_000, 0.99, (2, 2138, 3, 12)),
        (1_000_000, 0.99, (2, 328_759, 2, 62)),
        (10, 0.999, (3, 4, 3, 8)),
        (100, 0.999, (3, 28, 2, 62)),
        (500, 0.999, (4, 183, 1, 1)),
        (1000, 0.999, (2, 227, 3, 16)),
        (10_000, 0.999, (2, 2151, 3, 12)),
        (1_000_000, 0.999, (3, 441_234, 1, 1)),
        (10, 0.9999, (4, 6, 2, 62)),
        (100, 0.9999, (3, 20, 3, 16)),
        (500, 0.9999, (3, 125, 2, 62)),
        (1000, 0.9999, (4, 369, 1, 1)),
        (10_000, 0.9999, (4, 3518, 1, 1)),
        (1_000_000, 0.9999, (3, 441_430, 1, 1)),
    ] {
        let Params { d, m, k, l, .. } = planned(&Request::tofino(victims, success));
        assert_eq!((d, m, k, l), frozen, "{victims} victims at {success}");
    }
}

#[test]
fn every_plan_is_valid_and_keeps_its_promises() {
    for request in [Request::new, Request::tofino] {
        for victims in [1, 2, 12, 13, 77, 3000, 5_000_000] {
            for success in [0.5, 0.99, 0.999_999] {
                let request = request(victims, success);
                let plan = request.plan().unwrap();
                assert_eq!(plan.params.validate(), Ok(()));
                assert!(plan.success >= success - 1e-12, "{plan:?}");
                assert_eq!(Basis::of(&plan.params, victims), Some(plan.basis));
                assert!(plan.decode_time <= time::budget(None, victims));
                assert!(plan.params.slots() as u64 >= victims);
                assert!(plan.params.slots() <= request.fermat(4).unwrap().slots());
            }
        }
    }
}

#[test]
fn capacity_and_buckets_are_inverses() {
    for d in 1..=Params::MAX_D {
        for k in 1..=Params::MAX_K {
            let mut params = Params::new(d, 1, k);
            params.m = buckets_for(&params, 300);
            assert!(capacity(&params) >= 300, "{params:?}");
            params.m -= 1;
            assert!(capacity(&params) < 300, "{params:?}");
        }
    }
    assert_eq!(capacity(&Params::new(3, 26, 9)), 0);
    assert_eq!(
        buckets_for(&Params::new(3, 26, 2), u64::MAX),
        u32::MAX as usize
    );
}

#[test]
fn a_short_budget_costs_slots_and_an_impossible_one_names_what_would_do() {
    let mut request = Request::new(1000, 0.99);
    let unhurried = request.plan().unwrap();
    request.decode_time = Some(Duration::from_micros(1));
    let Err(PlanError::TooSlow { fastest, .. }) = request.plan() else {
        panic!("a microsecond cannot be enough");
    };
    request.decode_time = Some(fastest);
    let hurried = request.plan().unwrap();
    assert_eq!(hurried.decode_time, fastest);
    assert!(hurried.params.slots() > unhurried.params.slots());
}

#[test]
fn a_refusal_names_the_limit_and_the_most_victims_that_fit() {
    let fits = |params: &Params| {
        if params.slots() <= 1000 {
            Ok(())
        } else {
            Err("out of SRAM")
        }
    };
    let error = Request::new(5000, 0.99).plan_within(fits).unwrap_err();
    let PlanError::DoesNotFit {
        most_victims: Some(most),
        ref reason,
        ..
    } = error
    else {
        panic!("{error}");
    };
    assert_eq!(reason, "out of SRAM");
    assert!(Request::new(most, 0.99).plan_within(fits).is_ok());
    assert!(Request::new(most + 1, 0.99).plan_within(fits).is_err());

    let error = Request::new(5, 0.99)
        .plan_within(|_| Err("out of stages"))
        .unwrap_err();
    assert!(
        matches!(
            error,
            PlanError::DoesNotFit {
                most_victims: None,
                ..
            }
        ),
        "{error}"
    );
    let error = Request::new(u64::MAX, 0.99).plan().unwrap_err();
    assert!(
        matches!(
            error,
            PlanError::DoesNotFit {
                most_victims: Some(13_000_000..),
                ..
            }
        ),
        "{error}"
    );
}

#[test]
fn a_bad_request_names_its_parameter() {
    let refused = |request: Request| request.plan().unwrap_err().parameter();
    assert_eq!(refused(Request::new(0, 0.99)), "victims");
    for success in [f64::NAN, -1.0, 0.49, 0.999_999_9, 1.0, 99.0] {
        assert_eq!(refused(Request::new(9, success)), "success");
    }
    assert_eq!(
        refused(Request {
            p: 65_536,
            ..Request::new(9, 0.99)
        }),
        "p"
    );
}

#[test]
fn a_small_prime_gets_coefficients_below_it() {
    let params = planned(&Request {
        p: 41,
        seed: 7,
        ..Request::new(1000, 0.99)
    });
    assert_eq!((params.p, params.seed), (41, 7));
    assert!(Scheme::new(params, 296).is_ok());
}

/// Checks the model of `params` against ideal peeling, at every number of victims.
fn check_against_ideal_peeling(params: Params, trials: u32) {
    let hash = HashKind::Murmur3;
    let params = Params { hash, ..params };
    let (mut ideal, mut random) = (Ideal::new(params), Random::new(99));
    let mut first_failures = vec![0; params.slots() + 2];
    for _ in 0..trials {
        first_failures[ideal.most_peeled(&mut random) + 1] += 1;
    }
    let model = model::Model::checked(&params).unwrap();
    let (mut failures, mut true_capacity) = (0, 0);
    for (victims, more) in first_failures.into_iter().enumerate() {
        failures += more;
        let stated = 1.0 - model.basis(victims as u64, params.m as u64).success();
        let expected = stated * f64::from(trials);
        assert!(
            stated > 0.5 || f64::from(failures) <= expected + 3.5 * expected.sqrt() + 2.0,
            "{params:?}: {failures} of {trials} fail with {victims} victims, against {expected:.1}"
        );
        if failures * 100 <= trials {
            true_capacity = victims as u64;
        }
    }
    assert!(
        10 * capacity(&params) + 10 >= 7 * true_capacity,
        "{params:?} holds {true_capacity}"
    );
}

#[test]
fn the_model_is_close_to_ideal_peeling_and_not_optimistic() {
    for params in [
        Params::new(3, 26, 2),
        Params::new(4, 20, 1),
        Params::new(2, 20, 3),
        Params::tofino(3, 12, 2),
    ] {
        check_against_ideal_peeling(params, 2000);
    }
}

#[test]
#[ignore = "takes minutes; run it with --release"]
fn no_setting_on_the_menu_is_optimistic() {
    for request in [Request::new(1, 0.99), Request::tofino(1, 0.99)] {
        for (params, _) in request.menu() {
            for slots in [48, 200, 1200] {
                let m = slots / (params.d * params.k);
                check_against_ideal_peeling(Params { m, ..params }, (2_000_000 / slots) as u32);
            }
        }
    }
}
