//! The monitor's core in a simulated network, against the exact truth.
//!
//! Nothing here has a thread or a real clock, so a seed always gives the same run.

mod audit;
mod changes;
mod checks;
mod faults;
mod network;
mod paths;
mod queues;
mod world;

/// The seeds that each test runs with. `DROPSKETCH_SEEDS` gives another number of them.
fn seeds() -> impl Iterator<Item = u64> {
    let count = std::env::var("DROPSKETCH_SEEDS").map_or(50, |count| count.parse().unwrap());
    // This is shown only for a test that fails, whose last seed it then tells.
    (0..count).inspect(|seed| println!("seed {seed}"))
}
