//! The captures tests.

fn main() {}
