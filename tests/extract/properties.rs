//! Seeded comparisons of the fast extraction with the exhaustive one and with ideal peeling.

use dropsketch::sketch::{Columns, HashKind, Params, Random};

use crate::cases::{Case, FIVE_TUPLE, Keys, options, with};

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len() as u32) as usize]
}

/// Any kind of sketch with at most `most_l` coefficients a slot, from empty to overloaded.
fn any_case(seed: u64, k: usize, most_l: u32) -> Case {
    let random = &mut Random::new(seed);
    let (d, m) = (
        1 + random.below(4) as usize,
        1 + random.below(12 / k as u32) as usize,
    );
    let mut params = match random.below(4) {
        0 => Params::tofino(d, m, k),
        _ => with(Params::new(d, m, k), |params| {
            params.p = pick(random, &[101, 65_521, Params::MERSENNE, 4_294_967_291]);
        }),
    };
    params.l = k.min(2) + random.below(most_l + 1 - k.min(2) as u32) as usize;
    params.hash = pick(random, &[HashKind::Murmur3, HashKind::Crc]);
    params.columns = pick(random, &[Columns::PerFlow, Columns::PerArray]);
    params.check_bits = pick(random, &[16, 32]);
    let bits = pick(random, &[12, 30, 64, FIVE_TUPLE, 296]);
    let victims = random.below(params.slots() as u32 + 2) as usize;
    let most = pick(random, &[1, 10, params.p / 2]);
    let keys = pick(random, &[Keys::Random, Keys::Run]);
    Case::new(params, bits, victims, seed, keys, |random| {
        (1 + i64::from(random.below(most))) * pick(random, &[1, 1, -1])
    })
}

#[test]
fn plain_peeling_equals_the_exhaustive_reference() {
    let plain = options(|options| options.differences = false);
    for (k, most_l, trials) in [(1, 3, 150), (2, 4, 150), (3, 2, 40), (4, 2, 2)] {
        let mut complete = 0;
        for seed in 0..trials {
            let case = any_case(seed, k, most_l);
            let mut fast = case.checked(case.sketch.extract_with(&plain));
            let mut slow = case.checked(case.sketch.extract_exhaustively());
            fast.flows.sort();
            slow.flows.sort();
            assert_eq!(
                (fast.complete, fast.flows),
                (slow.complete, slow.flows),
                "k = {k}, seed {seed}"
            );
            complete += u64::from(slow.complete);
        }
        assert!(complete >= trials / 4, "k = {k}: {complete} of {trials}");
    }
}

#[test]
fn whatever_peels_ideally_decodes() {
    for (k, most_l, trials) in [(1, 3, 300), (2, 10, 300), (3, 4, 150), (4, 2, 100)] {
        for seed in 1000..1000 + trials {
            let case = any_case(seed, k, most_l);
            assert!(
                case.extract().complete || !case.peels_ideally(),
                "k = {k}, seed {seed}"
            );
        }
    }
}

#[test]
fn vector_and_scalar_instructions_give_the_same_result() {
    let scalar = options(|options| options.simd = false);
    for (k, most_l) in [(1, 3), (2, 10), (3, 3), (4, 2)] {
        for seed in 2000..2040 {
            let case = any_case(seed, k, most_l);
            assert_eq!(case.extract(), case.sketch.extract_with(&scalar));
        }
    }
}

#[test]
fn the_smallest_primes_decode() {
    for (k, p) in [(1, 3), (2, 11), (3, 17), (4, 23)] {
        let params = with(Params::new(3, 12 / k, k), |params| {
            (params.p, params.l) = (p, k.min(2))
        });
        for seed in 0..40 {
            let case = Case::new(params, 30, 16, seed, Keys::Random, |random| {
                pick(random, &[1, -1])
            });
            assert!(
                case.extract().complete || !case.peels_ideally(),
                "p = {p}, seed {seed}"
            );
        }
    }
}

/// Without check bits most of these sketches meet a false solution.
#[test]
fn false_solutions_are_undone_or_withheld() {
    for (d, m, k, victims) in [(3, 79, 1, 130), (3, 26, 2, 100), (3, 30, 3, 120)] {
        let params = with(Params::new(d, m, k), |params| {
            (params.check_bits, params.l) = (0, if k == 3 { 3 } else { params.l });
        });
        let (mut peelable, mut decoded) = (0, 0);
        for seed in 0..100 {
            for keys in [Keys::Random, Keys::Run] {
                let case =
                    |victims| Case::new(params, 30, victims, seed, keys, |r| pick(r, &[1, 1, 2]));
                let light = case(victims);
                peelable += usize::from(light.peels_ideally());
                decoded += usize::from(light.extract().complete);
                case(victims * 3 / 2).extract();
            }
        }
        assert!(
            peelable > 180 && decoded + 4 >= peelable,
            "k = {k}: {decoded} of {peelable}"
        );
    }
}
