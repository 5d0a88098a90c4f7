//! The hosts tests.

fn main() {}
