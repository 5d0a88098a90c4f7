//! The bytes of a file to text, however an editor saved them.

use std::io::Read;
use std::path::Path;

use super::error::{ConfigError, Fault};

/// The largest config: room for over 10,000 hosts with a tap and a segment each.
pub(super) const MAX_BYTES: usize = 4 << 20;

pub(super) fn too_large() -> Fault {
    Fault::of_file(
        format!("it is over {} MiB, the limit for a config", MAX_BYTES >> 20),
        "check that this is the YAML file, or split the fleet into several configs",
    )
}

/// Reads and decodes the file at `path`, which errors call `name`.
pub(super) fn read(path: &Path, name: &str) -> Result<String, ConfigError> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| {
            let fix = match cause.kind() {
                std::io::ErrorKind::NotFound => {
                    "check the path, or write a config with `dropsketch init`"
                }
                _ => "give the path of a YAML file that you may read",
            };
            Fault::of_file(format!("cannot read the config: {cause}"), fix).locate(name, "")
        })?;
    if bytes.len() > MAX_BYTES {
        return Err(too_large().locate(name, ""));
    }
    Ok(decode(&bytes))
}

/// Picks UTF-8, UTF-16 or UTF-32 as YAML does: by the byte-order mark, or else by the zero bytes
/// of the first character.
///
/// Bytes that are not valid become U+FFFD. That is harmless in a comment, and refused elsewhere.
fn decode(bytes: &[u8]) -> String {
    let units = |width: usize, big_endian: bool| {
        bytes.chunks(width).map(move |unit| {
            let push = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
            match (unit.len() == width, big_endian) {
                (false, _) => char::REPLACEMENT_CHARACTER.into(),
                (true, true) => unit.iter().fold(0, push),
                (true, false) => unit.iter().rev().fold(0, push),
            }
        })
    };
    let utf32 = |big_endian| {
        units(4, big_endian)
            .map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect()
    };
    let utf16 = |big_endian| {
        let units: Vec<_> = units(2, big_endian).map(|unit| unit as u16).collect();
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, _, ..] => utf32(true),
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(false),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(true),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(false),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

/// `text` without byte-order marks or a DOS end-of-file mark, with every line ending as LF, and
/// with the no-break spaces of a web page as spaces.
pub(super) fn tidy(text: &str) -> String {
    text.trim_end_matches('\u{1a}')
        .replace('\u{feff}', "")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(['\u{a0}', '\u{202f}'], " ")
}
