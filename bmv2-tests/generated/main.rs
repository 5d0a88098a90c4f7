//! The generated tests.

fn main() {}
