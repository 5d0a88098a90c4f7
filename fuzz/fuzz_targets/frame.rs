#![no_main]

#[path = "../../tests/files/oracles.rs"]
mod oracles;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    oracles::frame(bytes);
});
