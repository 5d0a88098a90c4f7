//! The encode benchmark.

fn main() {}
