//! The clients tests.

fn main() {}
