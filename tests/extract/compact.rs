//! The compact layout: what it restores, and what it says when it cannot.

use dropsketch::plan::Request;
use dropsketch::sketch::{CellLayout, Key, Params, Random, Shortfall};

use crate::cases::{Case, FIVE_TUPLE, Keys};

const IPV6_FIVE_TUPLE: u32 = 296;

fn multiples(bits: u32, factor: i64, seed: u64, keys: Keys) -> Case {
    let count = |random: &mut Random| factor * [1, 1, 3, -1, 5][random.below(5) as usize];
    Case::new(Params::compact(3, 79), bits, 100, seed, keys, count)
}

#[test]
fn it_decodes_whenever_ideal_peeling_does() {
    for (bits, factor) in [
        (32, 4096),
        (FIVE_TUPLE, 1),
        (FIVE_TUPLE, 256),
        (IPV6_FIVE_TUPLE, 256),
    ] {
        for seed in 0..20 {
            let case = multiples(
                bits,
                factor,
                seed,
                [Keys::Random, Keys::Run][seed as usize % 2],
            );
            assert_eq!(
                case.extract().complete,
                case.peels_ideally(),
                "{bits}, {factor}, {seed}"
            );
        }
    }
}

#[test]
fn extreme_keys_and_counts_decode() {
    for bits in [30, 64, FIVE_TUPLE, IPV6_FIVE_TUPLE, 320] {
        let keys = [Key::default(), Key::ones(bits), 1.into(), 2.into()];
        let most = i64::from(i32::MAX);
        let case = Case::of(
            Params::compact(3, 20),
            bits,
            keys.into_iter().zip([most, -most, -1, 96]),
        );
        assert!(case.extract().complete, "{bits} bits");
    }
}

#[test]
fn counts_that_are_too_round_are_named_and_never_misread() {
    for (bits, factor) in [
        (FIVE_TUPLE, 4096),
        (FIVE_TUPLE, 1 << 31),
        (IPV6_FIVE_TUPLE, 1024),
    ] {
        for seed in 0..10 {
            let found = multiples(bits, factor, seed, Keys::Run).extract();
            assert_eq!(found.shortfall, Some(Shortfall::RoundCount));
            assert_eq!(found.flows, []);
        }
    }
}

#[test]
fn the_last_counts_that_restore_give_no_wrong_row() {
    let decodes = |&seed: &u64| {
        multiples(FIVE_TUPLE, 1024, seed, Keys::Run)
            .extract()
            .complete
    };
    let complete = (0..100).filter(decodes).count();
    assert!(complete >= 85, "{complete} of 100");
}

#[test]
fn one_round_count_costs_only_its_own_flow() {
    let mut truth = multiples(FIVE_TUPLE, 1, 1, Keys::Random).truth;
    truth.insert(Key::from(7), 8192);
    let found = Case::of(Params::compact(3, 79), FIVE_TUPLE, truth).extract();
    assert_eq!(found.shortfall, Some(Shortfall::RoundCount));
    assert_eq!(found.flows.len(), 100);
}

#[test]
fn an_overload_is_not_blamed_on_round_counts() {
    for seed in 0..10 {
        let params = Params::compact(3, 79);
        let found = Case::new(params, FIVE_TUPLE, 400, seed, Keys::Random, |_| 256).extract();
        assert_eq!(found.shortfall, Some(Shortfall::Overloaded));
        assert!((200..800).contains(&found.estimate.unwrap().victims));
    }
}

#[test]
fn a_count_that_wraps_away_is_not_taken_for_no_loss() {
    let case = Case::of(Params::compact(3, 20), FIVE_TUPLE, [(7.into(), 1 << 32)]);
    assert_eq!(case.extract().shortfall, Some(Shortfall::TotalMismatch));
}

#[test]
fn a_large_plan_decodes_random_keys_and_runs() {
    let mut request = Request::new(20_000, 0.99);
    request.layout = CellLayout::Compact;
    let params = request.plan().unwrap().params;
    assert_eq!((params.layout, params.d), (CellLayout::Compact, 3));
    for keys in [Keys::Random, Keys::Run] {
        assert!(
            Case::new(params, FIVE_TUPLE, 20_000, 1, keys, |_| 3)
                .extract()
                .complete
        );
    }
}
