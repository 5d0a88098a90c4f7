//! The live tests.

fn main() {}
