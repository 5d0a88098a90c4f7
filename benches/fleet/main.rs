//! The fleet benchmark.

fn main() {}
