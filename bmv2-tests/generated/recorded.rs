//! What real BMv2 did, as text files.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use dropsketch::codegen;
use dropsketch::config::Config;

use crate::bench::Run;

pub fn is_recording() -> bool {
    std::env::var_os("DROPSKETCH_RECORD").is_some_and(|value| value == "1")
}

fn path(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("bmv2-tests/generated/recorded");
    folder.join(format!("{name}.txt"))
}

/// The hash of the P4, a hash of the frames that left, and each span that is not all zero.
fn text(config: &Config, run: &Run) -> String {
    let mut frames = crc32fast::Hasher::new();
    for (port, frame) in &run.left {
        frames.update(&port.to_be_bytes());
        frames.update(frame);
    }
    let mut text = format!(
        "p4 {:08x}\nframes {} {:08x}\n",
        codegen::generate(config).unwrap().fingerprint(),
        run.left.len(),
        frames.finalize()
    );
    for (span, values) in &run.registers {
        if values.iter().any(|&value| value != 0) {
            let values: Vec<_> = values.iter().map(|value| format!("{value:x}")).collect();
            writeln!(
                text,
                "{}[{}..] {}",
                span.register,
                span.start,
                values.join(" ")
            )
            .unwrap();
        }
    }
    text
}

pub fn record_if_asked(name: &str, config: &Config, real: &Run) {
    if is_recording() {
        std::fs::write(path(name), text(config, real)).unwrap();
    }
}

pub fn check(name: &str, config: &Config, software: &Run) {
    let recorded = std::fs::read_to_string(path(name)).unwrap();
    let expected = text(config, software);
    assert_eq!(
        recorded.lines().next(),
        expected.lines().next(),
        "the P4 has changed; with BMv2, run `DROPSKETCH_RECORD=1 cargo test --test generated`"
    );
    for (recorded, expected) in recorded.lines().zip(expected.lines()) {
        assert_eq!(recorded, expected, "BMv2 (left) and the software differ");
    }
    assert_eq!(recorded.lines().count(), expected.lines().count());
}
