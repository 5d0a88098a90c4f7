//! The tofino tests.

fn main() {}
