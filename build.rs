//! Compiles the protocol definitions in `proto/`.

fn main() {}
