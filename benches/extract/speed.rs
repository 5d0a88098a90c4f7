//! Decode times on one thread, as ratios within this run.

use std::io::{self, Write};

use dropsketch::sketch::{ExtractOptions, Params, Sketch};

use crate::memory;
use crate::peer::Peer;
use crate::timing::{Timed, decoding, in_turns};
use crate::workload::{FIVE_TUPLE_BITS, ID_BITS, Workload};

const ROUNDS: usize = 21;
/// The flows that one timing decodes, at the least.
const FLOWS: usize = 20_000;
/// Victims, and the buckets an array that hold them at k = 1 and at k = 2.
const SIZES: [(usize, usize, usize); 2] = [(100, 79, 26), (10_000, 4200, 2200)];

fn fast(workload: Workload) -> Timed<'static> {
    let flows = if workload.params.k > 2 {
        FLOWS / 10
    } else {
        FLOWS
    };
    decoding(
        workload.decodable(flows.div_ceil(workload.victims)),
        Sketch::extract,
    )
}

/// Prints how many times longer `slow` takes than `quick`.
fn ratio(
    out: &mut impl Write,
    name: &str,
    goal: &str,
    rounds: usize,
    [slow, quick]: [&Timed; 2],
) -> io::Result<()> {
    let [slow, quick] = in_turns(rounds, [slow, quick])?;
    let (ratio, slow, quick) = (slow.over(&quick), slow.median() * 1e6, quick.median() * 1e6);
    writeln!(
        out,
        "{name:<48} {ratio:>9.2}× {goal:<8} {slow:>12.1} µs {quick:>9.1} µs"
    )
}

pub fn compare(out: &mut impl Write) -> io::Result<()> {
    writeln!(
        out,
        "{:<48} {:>10} {:<8} {:>15} {:>12}",
        "time of A / time of B", "ratio", "goal", "A", "B"
    )?;
    for (victims, single_m, pair_m) in SIZES {
        writeln!(out, "\n{victims} victims, 30-bit ids")?;
        let single = Workload::new(Params::new(3, single_m, 1), ID_BITS, victims);
        let pair = Workload::new(Params::new(3, pair_m, 2), ID_BITS, victims);
        against_peers(out, single, pair)?;
        against_itself(out, single, pair)?;
    }

    writeln!(out, "\nIPv4 five-tuples")?;
    let tuples = |params, victims| fast(Workload::new(params, FIVE_TUPLE_BITS, victims));
    let (hundred, thousand) = (
        tuples(Params::new(3, 26, 2), 100),
        tuples(Params::new(3, 227, 2), 1000),
    );
    let three = tuples(Params::new(2, 207, 3), 1000);
    ratio(
        out,
        "d=2 k=3 L=6 / k=2, 1,000 victims",
        "≤ 100",
        ROUNDS,
        [&three, &thousand],
    )?;
    let mut four = Params::new(2, 20, 4);
    four.l = 3;
    ratio(
        out,
        "d=2 k=4 L=3 / k=2, 100 victims",
        "≤ 2000",
        ROUNDS,
        [&tuples(four, 100), &hundred],
    )?;
    let tofino = tuples(Params::tofino(3, 26, 2), 100);
    ratio(
        out,
        "Tofino's hashes / MurmurHash3, k=2, 100 victims",
        "",
        ROUNDS,
        [&tofino, &hundred],
    )
}

/// Check bits are compared with the peer's fingerprint, and their absence with its absence.
fn against_peers(out: &mut impl Write, single: Workload, pair: Workload) -> io::Result<()> {
    let timed = |peer: Peer| -> Timed {
        Box::new(move || peer.seconds(single.victims, single.params.m, FLOWS / single.victims))
    };
    for (variable, check_bits, name) in [
        ("DROPSKETCH_PEER_FERMAT", 0, "FermatSketch"),
        (
            "DROPSKETCH_PEER_FERMAT_CHECKED",
            single.params.check_bits,
            "FermatSketch with fingerprints",
        ),
    ] {
        let Some(peer) = Peer::named_by(variable).map(timed) else {
            writeln!(out, "{name}: not measured, since {variable} is not set")?;
            continue;
        };
        for (mut ours, goal) in [(single, "≥ 5"), (pair, "≥ 1")] {
            ours.params.check_bits = check_bits;
            ratio(
                out,
                &format!("{name} / k={}", ours.params.k),
                goal,
                ROUNDS,
                [&peer, &fast(ours)],
            )?;
        }
    }
    Ok(())
}

fn against_itself(out: &mut impl Write, single: Workload, pair: Workload) -> io::Result<()> {
    let (usual, sketches) = (fast(pair), FLOWS / pair.victims);
    ratio(out, "k=2 / k=1", "", ROUNDS, [&usual, &fast(single)])?;
    let mut options = ExtractOptions::default();
    options.simd = false;
    let scalar = decoding(pair.decodable(sketches), move |sketch| {
        sketch.extract_with(&options)
    });
    ratio(out, "scalar / vector, k=2", "", ROUNDS, [&scalar, &usual])?;
    for (name, most_lost) in [("10 million", 10_000_000), ("a billion", 1_000_000_000)] {
        let large = fast(Workload { most_lost, ..pair });
        ratio(
            out,
            &format!("counts to {name} / counts to 10, k=2"),
            "≤ 3",
            ROUNDS,
            [&large, &usual],
        )?;
    }
    let overloaded = Workload {
        victims: 10 * pair.victims,
        ..pair
    };
    let hopeless = decoding(
        (0..sketches as u64)
            .map(|seed| overloaded.sketch(seed))
            .collect(),
        Sketch::extract,
    );
    ratio(
        out,
        "ten times overloaded / at capacity, k=2",
        "≤ 3",
        ROUNDS,
        [&hopeless, &usual],
    )
}

/// The two decoders that take most of a minute at 10,000 victims.
pub fn compare_slow(out: &mut impl Write) -> io::Result<()> {
    const VARIABLE: &str = "DROPSKETCH_PEER_MINISKETCH";
    for (victims, _, m) in SIZES {
        writeln!(out, "\n{victims} victims, 30-bit ids")?;
        let pair = Workload::new(Params::new(3, m, 2), ID_BITS, victims);
        let (usual, few) = (fast(pair), 500_usize.div_ceil(victims));
        let exhaustive = decoding(pair.decodable(few), Sketch::extract_exhaustively);
        ratio(
            out,
            "exhaustive / fast, k=2",
            "≥ 1000",
            few,
            [&exhaustive, &usual],
        )?;
        match Peer::named_by(VARIABLE) {
            Some(peer) => {
                let peer: Timed = Box::new(move || peer.seconds(victims, m, few));
                ratio(out, "minisketch / k=2", "", few, [&peer, &usual])?;
            }
            None => writeln!(out, "minisketch: not measured, since {VARIABLE} is not set")?,
        }
    }
    Ok(())
}

/// Each step has ten times the victims of the last, with k = 2.
pub fn scale(out: &mut impl Write) -> io::Result<()> {
    for (name, key_bits) in [
        ("30-bit ids", ID_BITS),
        ("IPv4 five-tuples", FIVE_TUPLE_BITS),
    ] {
        writeln!(
            out,
            "\n{name}: the goals for each step are 13× the time and 11× the memory"
        )?;
        writeln!(
            out,
            "  victims   ns a flow   time step    heap bytes   heap step   allocations"
        )?;
        let sizes = [
            (100, 26),
            (1000, 227),
            (10_000, 2200),
            (100_000, 22_000),
            (1_000_000, 220_000),
        ];
        let workloads =
            sizes.map(|(victims, m)| Workload::new(Params::new(3, m, 2), key_bits, victims));
        // Every size decodes a million flows a round, so each reads its sketches from memory.
        let timed = workloads
            .map(|size| decoding(size.decodable(1_000_000 / size.victims), Sketch::extract));
        let times = in_turns(7, timed.each_ref())?;
        let heaps = workloads.map(|size| {
            let sketch = size.decodable(1).remove(0);
            memory::measure(|| (sketch.clone(), sketch.extract()))
        });
        for (step, Workload { victims, .. }) in workloads.into_iter().enumerate() {
            let (heap, allocations) = heaps[step];
            let [time, growth] =
                step.checked_sub(1)
                    .map_or([(); 2].map(|()| String::new()), |last| {
                        [
                            times[step].over(&times[last]),
                            heap as f64 / heaps[last].0 as f64,
                        ]
                        .map(|x| format!("{x:.1}×"))
                    });
            let each = times[step].median() * 1e9 / victims as f64;
            writeln!(
                out,
                "{victims:>9} {each:>11.0} {time:>11} {heap:>13} {growth:>11} {allocations:>13}"
            )?;
        }
    }
    Ok(())
}
