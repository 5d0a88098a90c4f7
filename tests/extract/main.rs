//! What extraction promises: when it completes, and that it never lists a wrong row.

mod cases;
mod compact;
mod estimates;
mod properties;

use dropsketch::sketch::{Key, Lane, Params, Random, Scheme, Shortfall, Sketch};

use cases::{Case, FIVE_TUPLE, Keys, options, with};

#[test]
fn the_papers_setting_decodes_99_percent() {
    let decodes = |&seed: &u64| {
        Case::random(Params::new(3, 26, 2), FIVE_TUPLE, 100, seed)
            .extract()
            .complete
    };
    let complete = (0..2000).filter(decodes).count();
    assert!(complete >= 1975, "{complete} of 2000");
}

#[test]
fn extreme_keys_and_counts_decode() {
    for k in 1..=4 {
        let primes = with(Params::new(3, 12 / k, k), |params| {
            params.l = params.l.min(3)
        });
        let widest = with(primes, |params| params.p = 4_294_967_291);
        for params in [primes, widest, Params::tofino(3, 12 / k, k.min(3))] {
            for bits in [30, FIVE_TUPLE, 320] {
                let half = i64::from(params.p / 2);
                let keys = [
                    Key::default(),
                    Key::ones(bits),
                    1.into(),
                    2.into(),
                    77.into(),
                ];
                let counts = [1_000_000_000, -1_000_000_000, half, -half, -1];
                let case = Case::of(params, bits, keys.into_iter().zip(counts));
                assert!(case.extract().complete, "{params:?}, {bits} bits");
            }
        }
    }
}

#[test]
fn a_bucket_whose_counts_cancel_decodes() {
    for params in [
        Params::new(1, 1, 2),
        Params::tofino(1, 1, 2),
        Params::new(1, 1, 3),
    ] {
        let scheme = Scheme::new(params, FIVE_TUPLE).unwrap();
        let keys = [Key::from(5), Key::from(6)];
        let [g, h] = keys.map(|key| scheme.columns()[scheme.place(&key).columns[0] as usize]);
        assert_ne!(g, h);
        for slot in 0..params.k {
            let counts = [h[slot], scheme.field().neg(g[slot])].map(|c| scheme.field().signed(c));
            let case = Case::of(params, FIVE_TUPLE, keys.into_iter().zip(counts));
            assert_eq!(case.sketch.cells()[scheme.cell_index(0, 0, slot, 0)], 0);
            assert!(case.extract().complete, "{params:?}");
        }
    }
}

#[test]
fn flows_that_hide_each_other_in_one_array_decode() {
    // Without check bits, a, −2b and c cancel in every cell when b lies midway.
    let params = with(Params::new(3, 8, 1), |params| params.check_bits = 0);
    let scheme = Scheme::new(params, 30).unwrap();
    let shared = |&id: &u64| {
        let [a, b, c] = [id - 1, id, id + 1].map(|id| scheme.place(&id.into()).buckets);
        a[0] == b[0] && b[0] == c[0] && (1..3).all(|i| a[i] != b[i] && b[i] != c[i] && a[i] != c[i])
    };
    let id = (1..).find(shared).unwrap();
    let case = Case::of(
        params,
        30,
        [((id - 1).into(), 1), (id.into(), -2), ((id + 1).into(), 1)],
    );
    assert!(case.extract().complete);
}

#[test]
fn a_count_beyond_p_is_never_listed() {
    for p in [65_521, Params::MERSENNE] {
        let params = with(Params::new(3, 26, 2), |params| params.p = p);
        let p = i64::from(p);
        for count in [p / 2 + 1, p, p + 7, -p - 7, 3 * p + 1] {
            for (victims, shortfall) in
                [(20, Shortfall::TotalMismatch), (150, Shortfall::Overloaded)]
            {
                let mut case = Case::random(params, FIVE_TUPLE, victims, 1);
                case.sketch.add(9, count);
                case.truth.insert(9.into(), count);
                let extraction = case.extract();
                assert_eq!(
                    (extraction.shortfall, extraction.flows.len()),
                    (Some(shortfall), 0)
                );
            }
        }
    }
}

#[test]
fn the_total_is_compared_at_its_own_width() {
    let case = Case::new(
        Params::new(3, 26, 2),
        FIVE_TUPLE,
        20,
        1,
        Keys::Random,
        |_| 1000,
    );
    let stored = |total| {
        let (scheme, cells) = (case.sketch.scheme().clone(), case.sketch.cells().to_vec());
        Sketch::from_cells(scheme, cells, total, 12)
            .unwrap()
            .extract()
    };
    assert!(stored(20_000 % 4096).complete);
    assert_eq!(stored(20_001).shortfall, Some(Shortfall::TotalMismatch));
}

#[test]
fn a_sample_is_complete_without_its_total() {
    let mut case = Case::random(Params::new(3, 26, 2), FIVE_TUPLE, 50, 1);
    case.sketch.add_to_total(1234);
    assert!(!case.extract().complete);
    let sampled = case
        .sketch
        .extract_with(&options(|options| options.sampled = true));
    assert!(case.checked(sampled).complete);
}

#[test]
fn an_overloaded_sketch_lists_what_it_can_verify() {
    for params in [
        Params::new(3, 26, 2),
        Params::tofino(3, 26, 2),
        Params::new(2, 22, 3),
    ] {
        let extraction = Case::random(params, FIVE_TUPLE, 150, 2).extract();
        assert_eq!(extraction.shortfall, Some(Shortfall::Overloaded));
        assert!(extraction.flows.len() >= 3, "{params:?}");
    }
}

#[test]
fn work_stops_at_the_limit() {
    for params in [
        Params::new(3, 79, 1),
        Params::new(3, 26, 2),
        Params::new(3, 8, 3),
    ] {
        let case = Case::random(params, FIVE_TUPLE, params.slots() * 4 / 10, 3);
        let needed = case.extract().work;
        for limit in [0, needed / 2, needed * 9 / 10] {
            let limited = options(|options| options.work_limit = limit);
            let extraction = case.checked(case.sketch.extract_with(&limited));
            assert_eq!(extraction.shortfall, Some(Shortfall::WorkLimit));
            assert!(extraction.work <= limit);
            assert!(extraction.estimate.unwrap().victims <= 2 * case.truth.len() as u64);
        }
    }
}

#[test]
fn a_hopeless_amount_of_work_is_refused_before_it_starts() {
    let params = with(Params::new(2, 1000, 4), |params| params.l = 5);
    let extraction = Case::random(params, FIVE_TUPLE, 20_000, 1).extract();
    assert_eq!(extraction.shortfall, Some(Shortfall::WorkLimit));
    assert!(extraction.work < 100_000);
}

#[test]
fn differences_rescue_stalled_peeling() {
    let plain = options(|options| options.differences = false);
    let (mut stalled, mut rescued) = (0, 0);
    for seed in 0..150 {
        let case = Case::random(Params::new(3, 12, 2), FIVE_TUPLE, 52, seed);
        if !case.sketch.extract_with(&plain).complete {
            stalled += 1;
            rescued += usize::from(case.extract().complete);
        }
    }
    assert!(
        stalled >= 20 && 4 * rescued >= stalled,
        "{rescued} of {stalled}"
    );
}

#[test]
fn cells_that_no_flows_made_end_with_nothing_listed() {
    let mut random = Random::new(4);
    for (p, k) in [(3, 1), (11, 2), (23, 3), (Params::MERSENNE, 2)] {
        let params = with(Params::new(3, 9, k), |params| {
            (params.p, params.l) = (p, k.min(2))
        });
        let scheme = Scheme::new(params, 8).unwrap();
        let cells = (0..scheme.cell_count()).map(|_| random.below(p)).collect();
        let extraction = Sketch::from_cells(scheme, cells, 0, 64).unwrap().extract();
        assert_eq!((extraction.complete, extraction.flows.len()), (false, 0));
    }
}

#[test]
fn one_wrong_cell_is_not_complete() {
    let case = Case::random(Params::new(3, 26, 2), FIVE_TUPLE, 60, 5);
    let scheme = case.sketch.scheme();
    for key in case.truth.keys().take(20) {
        let mut cells = case.sketch.cells().to_vec();
        let cell =
            &mut cells[scheme.cell_index(1, scheme.hash(Lane::Bucket(1), key) as usize, 0, 0)];
        *cell = scheme.field().add(*cell, 1);
        let torn = Sketch::from_cells(scheme.clone(), cells, case.sketch.total(), 64).unwrap();
        assert!(!case.checked(torn.extract()).complete);
    }
}
