//! What real BMv2 did, as text files.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use dropsketch::codegen;
use dropsketch::config::Config;
use dropsketch::config::registers::Span;

use crate::bench::{self, Frames, Run};
use crate::support;

pub fn is_recording() -> bool {
    std::env::var_os("DROPSKETCH_RECORD").is_some_and(|value| value == "1")
}

fn path(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("bmv2-tests/generated/recorded");
    folder.join(format!("{name}.txt"))
}

/// The hash of the P4, and of the frames that left.
fn heading(config: &Config, left: &Frames) -> [String; 2] {
    let p4 = codegen::generate(config).unwrap().fingerprint();
    [format!("p4 {p4:08x}"), support::frames_line(left)]
}

fn label(span: &Span) -> String {
    format!("{}[{}..]", span.register, span.start)
}

/// The heading, and each span that is not all zero.
fn text(config: &Config, run: &Run) -> String {
    let mut text = heading(config, &run.left).join("\n") + "\n";
    for (span, values) in &run.registers {
        if values.iter().any(|&value| value != 0) {
            let values: Vec<_> = values.iter().map(|value| format!("{value:x}")).collect();
            writeln!(text, "{} {}", label(span), values.join(" ")).unwrap();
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
    let ([p4, frames], mut lines) = (heading(config, &software.left), recorded.lines());
    assert_eq!(
        lines.next(),
        Some(&*p4),
        "the P4 has changed; with BMv2, run `DROPSKETCH_RECORD=1 cargo test --test generated`"
    );
    assert_eq!(
        lines.next(),
        Some(&*frames),
        "BMv2 (left) and the software differ"
    );
    let mut rows = BTreeMap::from_iter(lines.map(|line| line.split_once(' ').unwrap()));
    let read = |span: Span| {
        let cell = |hex| u64::from_str_radix(hex, 16).unwrap();
        let values = rows
            .remove(&*label(&span))
            .map(|row| row.split(' ').map(cell).collect());
        (span.clone(), values.unwrap_or(vec![0; span.len]))
    };
    let registers = bench::spans(config).into_iter().map(read).collect();
    assert!(rows.is_empty(), "no bank has {rows:?}");
    let left = software.left.clone();
    Run { left, registers }
        .without_cache(config)
        .assert_same(software);
}
