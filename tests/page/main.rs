//! The page tests.

fn main() {}
