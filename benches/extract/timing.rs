//! Timing several things in turns, so that a busy machine slows them alike.

use std::hint::black_box;
use std::io;

use cpu_time::ThreadTime;
use dropsketch::sketch::{Extraction, Sketch};

/// Runs once, and gives the CPU seconds of one decode.
pub type Timed<'a> = Box<dyn Fn() -> io::Result<f64> + 'a>;

/// Decodes each of `sketches` once. They differ, so no branch predictor can learn them.
pub fn decoding<'a>(
    sketches: Vec<Sketch>,
    extract: impl Fn(&Sketch) -> Extraction + 'a,
) -> Timed<'a> {
    Box::new(move || {
        let start = ThreadTime::now();
        sketches
            .iter()
            .for_each(|sketch| drop(black_box(extract(sketch))));
        Ok(start.elapsed().as_secs_f64() / sketches.len() as f64)
    })
}

/// The times of one thing, a round each.
pub struct Times(Vec<f64>);

impl Times {
    pub fn median(&self) -> f64 {
        median(self.0.clone())
    }

    /// The median, over the rounds, of this time divided by the other.
    pub fn over(&self, other: &Self) -> f64 {
        median(self.0.iter().zip(&other.0).map(|(a, b)| a / b).collect())
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Times each thing once a round.
pub fn in_turns<const N: usize>(rounds: usize, things: [&Timed; N]) -> io::Result<[Times; N]> {
    let mut times = [(); N].map(|()| Times(Vec::new()));
    for _ in 0..rounds {
        for (thing, times) in things.iter().zip(&mut times) {
            times.0.push(thing()?);
        }
    }
    Ok(times)
}
