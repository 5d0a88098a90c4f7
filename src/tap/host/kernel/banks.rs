//! The banks that the program counts into.

use std::time::{Duration, Instant};

use aya::Ebpf;

use super::object::{Refusal, Shared};
use crate::sketch::Modulus;
use crate::tap::counter::{Banks, Summary};

/// The size of `struct summary`, in 64-bit words. It starts with `begun` and `done`.
const SUMMARY_WORDS: usize = 8;
/// How long a read waits for a CPU that was stopped in the middle of an update.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct KernelBanks {
    summaries: Shared,
    cells: Shared,
    /// For each family, where its cells start and how many a bank has.
    places: [(usize, usize); 2],
    modulus: Modulus,
    cpus: u64,
}

impl KernelBanks {
    pub fn new(
        object: &Ebpf,
        places: [(usize, usize); 2],
        modulus: Modulus,
        cpus: u32,
    ) -> Result<Self, Refusal> {
        Ok(Self {
            summaries: Shared::of(object, "summaries")?,
            cells: Shared::of(object, "cells")?,
            places,
            modulus,
            cpus: cpus.into(),
        })
    }

    /// What `read` gives while no CPU is changing `block`.
    ///
    /// In a bank that has drained, each CPU has at most one update to finish. A bank that has more
    /// is still counting, and like a switch's is read as it comes.
    fn steady<T>(&self, block: usize, read: impl Fn() -> T) -> T {
        let [begun, done] =
            [0, 1].map(|word| move || self.summaries.get(SUMMARY_WORDS * block + word));
        let (first, mut deadline) = (begun(), None);
        loop {
            let (finished, value, started) = (done(), read(), begun());
            if finished == started
                || started - first > self.cpus
                || *deadline.get_or_insert_with(|| Instant::now() + PATIENCE) < Instant::now()
            {
                return value;
            }
            std::thread::yield_now();
        }
    }

    fn read_summary(&self, block: usize) -> Summary {
        let word = |word| self.summaries.get(SUMMARY_WORDS * block + word);
        Summary {
            totals: [word(2), word(3)],
            checksum: word(4),
            premarked: word(5),
            missed: word(6),
        }
    }

    /// Zeroes every bank, which nothing may be counting into.
    pub fn clear(&self) {
        for block in 0..self.summaries.words().len() / SUMMARY_WORDS {
            let has_counted = self.summary(block).totals != [0; 2];
            self.summaries.set(SUMMARY_WORDS * block + 2, [0; 5]);
            if has_counted {
                for (first, count) in self.places {
                    let zeros = std::iter::repeat_n(0, count);
                    self.cells.set(first + block * count, zeros);
                }
            }
        }
    }
}

impl Banks for KernelBanks {
    fn summary(&self, block: usize) -> Summary {
        self.steady(block, || self.read_summary(block))
    }

    fn copy(&self, block: usize) -> (Summary, [Vec<u32>; 2]) {
        let cells = |(first, count): (usize, usize)| {
            let indices = first + block * count..first + (block + 1) * count;
            let cell = |index| self.modulus.reduce(self.cells.get(index));
            indices.map(cell).collect()
        };
        self.steady(block, || (self.read_summary(block), self.places.map(cells)))
    }
}
