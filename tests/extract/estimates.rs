//! The number of victims in an overloaded sketch.

use dropsketch::sketch::{Estimate, Params, Random};

use crate::cases::{Case, FIVE_TUPLE, Keys, options, with};

/// Sketches that hold 100 victims.
fn sketches() -> [Params; 4] {
    let three = with(Params::new(3, 18, 3), |params| params.l = 3);
    [
        Params::new(3, 79, 1),
        Params::new(3, 26, 2),
        Params::tofino(3, 26, 2),
        three,
    ]
}

fn estimates(
    params: Params,
    victims: usize,
    count: fn(&mut Random) -> i64,
) -> impl Iterator<Item = Estimate> {
    (0..12).filter_map(move |seed| {
        Case::new(params, FIVE_TUPLE, victims, seed, Keys::Random, count)
            .extract()
            .estimate
    })
}

fn within_twice(estimate: Estimate, victims: usize) -> bool {
    (victims as u64 / 2..=2 * victims as u64).contains(&estimate.victims)
}

#[test]
fn similar_losses_are_estimated_within_twice() {
    let counts: [fn(&mut Random) -> i64; 3] = [|_| 1, |r| 1 + i64::from(r.below(10)), |_| -5000];
    for params in sketches() {
        for victims in [220, 400, 1000] {
            for count in counts {
                let all: Vec<_> = estimates(params, victims, count).collect();
                assert!(all.len() >= 10, "{params:?}");
                assert!(
                    all.iter().all(|&e| within_twice(e, victims)),
                    "{params:?}: {victims} as {all:?}"
                );
                assert!(
                    all.iter().filter(|e| e.lower_bound).count() <= 1,
                    "{params:?}: {victims} as {all:?}"
                );
            }
        }
    }
}

/// Small counts could hide among these, so the figure may call itself a lower bound.
#[test]
fn large_similar_losses_are_estimated_within_twice() {
    for params in sketches() {
        let all: Vec<_> = estimates(params, 1000, |r| 5000 + i64::from(r.below(2000))).collect();
        let good = all
            .iter()
            .filter(|&&e| within_twice(e, 1000) && e.victims <= 1000);
        assert!(good.count() >= 11, "{params:?}: {all:?}");
    }
}

#[test]
fn unequal_losses_give_a_lower_bound() {
    let elephants: fn(&mut Random) -> i64 = |r| if r.below(50) == 0 { 10_000 } else { 1 };
    let every_size = |r: &mut Random| 1 << r.below(11);
    let gains_too = |r: &mut Random| 2 * i64::from(r.below(2)) - 1;
    let heavy_tail = |r: &mut Random| 1_000_000 / i64::from(1 + r.below(1_000_000));
    for params in sketches() {
        for victims in [250, 1000] {
            for count in [elephants, every_size, gains_too, heavy_tail] {
                for estimate in estimates(params, victims, count) {
                    let bounded =
                        estimate.lower_bound && (100..=victims as u64).contains(&estimate.victims);
                    assert!(
                        bounded || !estimate.lower_bound && within_twice(estimate, victims),
                        "{params:?}: {victims} as {estimate:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn counts_that_wrap_the_cells_give_a_lower_bound() {
    for estimate in estimates(Params::new(3, 26, 2), 1000, |r| {
        1 + i64::from(r.below(1_000_000_000))
    }) {
        assert!(
            estimate.lower_bound && (100..=1000).contains(&estimate.victims),
            "{estimate:?}"
        );
    }
}

#[test]
fn a_run_that_crcs_spread_evenly_is_not_overestimated() {
    for seed in 0..20 {
        let case = Case::new(
            Params::tofino(3, 26, 2),
            FIVE_TUPLE,
            1000,
            seed,
            Keys::Run,
            |_| 7,
        );
        let estimate = case.extract().estimate.unwrap();
        assert!(estimate.victims <= 1000, "seed {seed}: {estimate:?}");
    }
}

#[test]
fn a_sample_is_estimated_by_itself() {
    let mut case = Case::random(Params::new(3, 26, 2), FIVE_TUPLE, 1000, 1);
    case.sketch.add_to_total(15 * case.sketch.total());
    let estimate = case
        .sketch
        .extract_with(&options(|options| options.sampled = true))
        .estimate
        .unwrap();
    assert!(
        within_twice(estimate, 1000) && !estimate.lower_bound,
        "{estimate:?}"
    );
}

#[test]
fn a_few_colliding_flows_are_estimated_as_few() {
    let stalled: Vec<_> = (0..100)
        .filter_map(|seed| {
            Case::random(Params::new(2, 60, 1), FIVE_TUPLE, 40, seed)
                .extract()
                .estimate
        })
        .collect();
    assert!(stalled.len() >= 5);
    assert!(
        stalled
            .iter()
            .all(|estimate| (37..=43).contains(&estimate.victims)),
        "{stalled:?}"
    );
}
