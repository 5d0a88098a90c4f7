//! The messages, clients and servers that `build.rs` makes from `proto/`, by package.

#![allow(dead_code, missing_docs, clippy::all)]

include!(concat!(env!("OUT_DIR"), "/wire.rs"));
