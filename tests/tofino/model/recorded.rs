//! What the model did, as text files under a hash of the P4.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use super::Frames;
use super::chip::Registers;
use crate::support::frames_line;

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/tofino/model/recorded/{name}.txt"))
}

/// Each register gets a line of its cells in hexadecimal. `@index` skips cells that are 0.
pub fn write(name: &str, p4: u32, left: &Frames, registers: &Registers) {
    let mut text = format!("p4 {p4:08x}\n{}\n", frames_line(left));
    for (register, cells) in registers {
        let mut next = 0;
        text += register;
        for (&index, value) in cells {
            if index != next {
                write!(text, " @{index}").unwrap();
            }
            write!(text, " {value:x}").unwrap();
            next = index + 1;
        }
        text += "\n";
    }
    std::fs::write(path(name), text).unwrap();
}

/// The registers of a run of the same P4, in which the same frames left.
pub fn read(name: &str, p4: u32, left: &Frames) -> Registers {
    let text = std::fs::read_to_string(path(name)).unwrap();
    let mut lines = text.lines();
    assert_eq!(
        lines.next().unwrap(),
        format!("p4 {p4:08x}"),
        "the P4 has changed; with the model, run `DROPSKETCH_RECORD=1 cargo test --test tofino model`"
    );
    assert_eq!(lines.next().unwrap(), frames_line(left));
    let mut registers = Registers::new();
    for mut words in lines.map(|line| line.split(' ')) {
        let cells = registers
            .entry(words.next().unwrap().to_owned())
            .or_default();
        let mut next = 0;
        for word in words {
            if let Some(index) = word.strip_prefix('@') {
                next = index.parse().unwrap();
            } else {
                cells.insert(next, u64::from_str_radix(word, 16).unwrap());
                next += 1;
            }
        }
    }
    registers
}
