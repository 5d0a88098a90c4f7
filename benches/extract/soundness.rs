//! Many five-tuple decodes, from half to ten times capacity, with every row checked.

use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use dropsketch::sketch::{Extraction, Key, Params, Random, Scheme, Sketch};

use crate::workload::FIVE_TUPLE_BITS;

/// Each sketch here holds 100 victims. Most loads are near that, where most solving goes wrong.
const VICTIMS: [usize; 10] = [50, 80, 100, 110, 125, 150, 200, 300, 500, 1000];

/// A sketch and what goes into it.
pub struct Setting {
    name: String,
    params: Params,
    /// Its share of 100 decodes.
    share: u64,
    key_bits: u32,
    /// Every count is a multiple of this.
    factor: i64,
}

/// The standard layout, at several k.
pub fn standard() -> Vec<Setting> {
    let settings = [
        ("d=3 m=26 k=2", Params::new(3, 26, 2), 74),
        ("the same on Tofino", Params::tofino(3, 26, 2), 10),
        ("d=3 m=79 k=1", Params::new(3, 79, 1), 15),
        ("d=2 m=28 k=3", Params::new(2, 28, 3), 1),
    ];
    let setting = |(name, params, share): (&str, _, _)| Setting {
        name: name.to_owned(),
        params,
        share,
        key_bits: FIVE_TUPLE_BITS,
        factor: 1,
    };
    settings.map(setting).into()
}

/// The compact layout, whose checks are weakest when every count is a multiple of a power of two.
pub fn compact() -> Vec<Setting> {
    let ipv4 =
        [(1, 20), (256, 20), (512, 10), (1024, 20), (4096, 10)].map(|s| (FIVE_TUPLE_BITS, s));
    let ipv6 = [(1, 5), (256, 5), (1024, 5), (4096, 5)].map(|s| (296, s));
    let setting = |(key_bits, (factor, share))| Setting {
        name: format!("compact d=3 m=79, {key_bits}-bit keys, counts times {factor}"),
        params: Params::compact(3, 79),
        share,
        key_bits,
        factor,
    };
    ipv4.into_iter().chain(ipv6).map(setting).collect()
}

/// Distinct five-tuples of one of four kinds, with counts of one of three.
fn flows(setting: &Setting, victims: usize, random: &mut Random) -> Vec<(Key, i64)> {
    let (first, keys, counts) = (
        Key::random(setting.key_bits, random),
        random.below(4),
        random.below(3),
    );
    let flow = |index: u32| {
        // The words are the source, the destination, the two ports and the protocol.
        let steps = match keys {
            0 => [index, random.next_u32(), random.next_u32()],
            1 => [0, 0, index << 16],
            2 => [index, 0, 0],
            _ => [index / 16, index % 16, 0],
        };
        let mut key = first;
        key.0
            .iter_mut()
            .zip(steps)
            .for_each(|(word, step)| *word = word.wrapping_add(step));
        if keys == 0 {
            key.0[0] = key.0[0].wrapping_mul(0x9e37_79b1);
        }
        let count = match counts {
            0 => 1,
            1 => 1 + i64::from(random.below(10)),
            _ => [1, 1, 2, -1][random.below(4) as usize],
        };
        (key, count * setting.factor)
    };
    (0..victims as u32).map(flow).collect()
}

#[derive(Default)]
struct Tally {
    decodes: u64,
    complete: u64,
    rows: u64,
    unfinished_rows: u64,
    /// Decodes with a wrong row, or complete ones with a row missing.
    wrong: u64,
    /// Estimates that are not lower bounds, and how many of those are off by more than 2×.
    estimates: [u64; 2],
    /// Lower bounds, and how many of those exceed the truth.
    bounds: [u64; 2],
}

/// The flows of one sketch, in order, and what comes out of it.
fn decode(setting: &Setting, victims: usize, random: &mut Random) -> (Vec<(Key, i64)>, Extraction) {
    let mut params = setting.params;
    params.seed = random.next_u64();
    let mut sketch = Sketch::new(Scheme::new(params, setting.key_bits).expect("valid parameters"));
    let mut truth = flows(setting, victims, random);
    truth
        .iter()
        .for_each(|&(key, count)| sketch.add(key, count));
    let mut extraction = sketch.extract();
    if !extraction.flows.is_empty() {
        truth.sort_unstable();
        extraction.flows.sort_unstable();
    }
    (truth, extraction)
}

impl Tally {
    fn add(&mut self, truth: &[(Key, i64)], extraction: &Extraction) {
        let mut rest = truth.iter();
        let right = extraction
            .flows
            .iter()
            .filter(|&row| rest.any(|flow| flow == row))
            .count();
        let rows = extraction.flows.len() as u64;
        self.decodes += 1;
        self.rows += rows;
        self.wrong +=
            u64::from(right < extraction.flows.len() || extraction.complete && right < truth.len());
        match extraction.estimate {
            None => self.complete += 1,
            Some(estimate) => {
                self.unfinished_rows += rows;
                let similar = truth.iter().all(|flow| flow.1 > 0);
                let ratio = estimate.victims as f64 / truth.len() as f64;
                let ([all, off], is_off) = match estimate.lower_bound {
                    true => (&mut self.bounds, ratio > 1.0),
                    false if similar => (&mut self.estimates, !(0.5..=2.0).contains(&ratio)),
                    false => return,
                };
                *all += 1;
                *off += u64::from(is_off);
            }
        }
    }
}

pub fn run(out: &mut impl Write, settings: &[Setting], decodes: u64) -> io::Result<()> {
    let mut wrong = 0;
    for setting in settings {
        let Setting { name, share, .. } = setting;
        let (next, tally) = (AtomicU64::new(0), Mutex::new(Tally::default()));
        let work = || {
            let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            for seed in seeds.take_while(|&seed| seed < decodes * share / 100) {
                let victims = VICTIMS[seed as usize % VICTIMS.len()];
                let (truth, extraction) = decode(setting, victims, &mut Random::new(seed));
                tally
                    .lock()
                    .expect("no thread panics")
                    .add(&truth, &extraction);
            }
        };
        let threads = std::thread::available_parallelism()?.get();
        std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
        let tally = tally.into_inner().expect("no thread panics");
        let Tally {
            decodes,
            complete,
            rows,
            unfinished_rows,
            estimates,
            bounds,
            ..
        } = tally;
        writeln!(out, "{name}: {decodes} decodes, {complete} complete")?;
        writeln!(
            out,
            "  {rows} rows, {unfinished_rows} of them from incomplete decodes; {} decodes wrong",
            tally.wrong
        )?;
        writeln!(
            out,
            "  {} estimates of losses alone: {} off by more than 2×",
            estimates[0], estimates[1]
        )?;
        writeln!(
            out,
            "  {} lower bounds: {} above the truth",
            bounds[0], bounds[1]
        )?;
        wrong += tally.wrong;
    }
    match wrong {
        0 => Ok(()),
        _ => Err(io::Error::other(format!(
            "{wrong} decodes had a wrong or missing row"
        ))),
    }
}
