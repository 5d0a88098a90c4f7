//! The snapshot file: a preamble, a JSON header and the cells, each followed by a checksum.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crc32fast::Hasher;

use super::Snapshot;
use super::cells::Shape;
use super::error::{SnapshotError, damaged};
use super::header::Header;
use super::version::VERSION;
use crate::atomic::{self, WriteError};
use crate::flow::{FlowSketch, Profile};
use crate::sketch::{Params, Sketch};

/// The usual extension of a snapshot file. Files are told apart by their content.
pub const EXTENSION: &str = "dsk";
/// The size of the largest snapshot file: two families of the most cells, and room for the rest.
pub const MAX_FILE_BYTES: u64 = 2 * 4 * Params::MAX_CELLS as u64 + (1 << 23);

/// The high bit, the line ends and the control character catch a transfer as text.
const MAGIC: &[u8; 8] = b"\x89DSK\r\n\x1a\n";
const PREAMBLE_BYTES: u64 = 24;
/// The longest header of each version.
const MAX_HEADER_BYTES: [u64; VERSION as usize] = [1 << 16, 1 << 22];

/// Whether a file that starts with these eight bytes is a snapshot, be it whole or damaged.
pub fn is_snapshot(start: &[u8]) -> bool {
    let start = &start[..start.len().min(MAGIC.len())];
    let is_cut = !start.is_empty() && MAGIC.starts_with(start);
    // No capture shares half of the magic. A transfer as UTF-8 widens its first byte.
    let matching = start.iter().zip(MAGIC).filter(|(a, b)| a == b).count();
    is_cut || matching >= 4 || start.windows(4).any(|part| part == b"DSK\r")
}

fn shapes(profile: &Profile) -> impl Iterator<Item = Shape> {
    let shape = |&family| Shape::new(&profile.params, profile.key.bits(family));
    profile.families.iter().map(shape)
}

impl Snapshot {
    /// The snapshot as a file. Equal snapshots give equal bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let header =
            serde_json::to_vec(&Header::of(self)).expect("the header has only plain values");
        let mut body = Vec::new();
        for (shape, (_, sketch)) in shapes(self.sketch.profile()).zip(self.sketch.families()) {
            shape.pack(sketch.cells(), &mut body);
        }
        let mut preamble = MAGIC.to_vec();
        let is_plain = self.scope.is_everything() && header.len() as u64 <= MAX_HEADER_BYTES[0];
        let version = if is_plain { 1 } else { VERSION };
        preamble.extend(version.to_le_bytes());
        preamble.extend((header.len() as u32).to_le_bytes());
        preamble.extend((body.len() as u64).to_le_bytes());

        let mut file = Vec::with_capacity(preamble.len() + header.len() + body.len() + 12);
        let mut checksum = Hasher::new();
        for part in [preamble, header, body] {
            checksum.update(&part);
            file.extend(part);
            file.extend(checksum.clone().finalize().to_le_bytes());
        }
        file
    }

    /// Writes the file at `path`, which ends up either whole or untouched.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), WriteError> {
        atomic::write(path.as_ref(), &self.to_bytes())
    }

    /// Reads the file at `path`.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        Self::read(File::open(path)?)
    }

    /// Reads a file from `source`, which must hold nothing after it.
    ///
    /// No sketch is allocated until every checksum, length and limit has been checked.
    pub fn read(source: impl Read) -> Result<Self, SnapshotError> {
        let mut parts = Parts {
            source,
            checksum: Hasher::new(),
        };
        let (header_bytes, body_bytes) = parts.preamble()?;
        let header: Header = serde_json::from_slice(&parts.next(header_bytes, "header")?)
            .map_err(|error| damaged(format_args!("its header is wrong: {error}")))?;
        let profile = header.profile()?;
        if body_bytes > shapes(&profile).map(Shape::most_bytes).sum() {
            return Err(too_many_cells());
        }
        let body = parts.next(body_bytes, "cells")?;
        if !parts.up_to(1)?.is_empty() {
            return Err(damaged("there are bytes after its end"));
        }
        let sketch = unpack(profile, &header, &body)?;
        header.into_snapshot(sketch)
    }
}

fn too_many_cells() -> SnapshotError {
    damaged("it has more cells than its parameters call for")
}

fn unpack(profile: Profile, header: &Header, mut body: &[u8]) -> Result<FlowSketch, SnapshotError> {
    let packed = shapes(&profile).map(|shape| shape.split_off(&mut body));
    let packed = packed.collect::<Result<Vec<_>, _>>()?;
    if !body.is_empty() {
        return Err(too_many_cells());
    }
    let empty = FlowSketch::new(profile).map_err(|error| damaged(error.problem))?;
    let mut families = packed.iter().zip(&header.families);
    empty.refilled(|_, scheme| {
        let (cells, stored) = families
            .next()
            .expect("the profile has the header's families");
        Sketch::from_cells(
            scheme.clone(),
            cells.unpack(),
            stored.total,
            stored.total_bits,
        )
        .map_err(damaged)
    })
}

/// Reads the parts of a file in turn. Each checksum covers its part and the parts before it.
struct Parts<R> {
    source: R,
    checksum: Hasher,
}

impl<R: Read> Parts<R> {
    /// Memory grows with the bytes that arrive, and not with the length that is claimed.
    fn up_to(&mut self, bytes: u64) -> Result<Vec<u8>, SnapshotError> {
        let mut part = Vec::new();
        self.source.by_ref().take(bytes).read_to_end(&mut part)?;
        Ok(part)
    }

    fn next(&mut self, bytes: u64, name: &str) -> Result<Vec<u8>, SnapshotError> {
        let part = self.up_to(bytes)?;
        self.check(&part, name).map(|()| part)
    }

    fn check(&mut self, part: &[u8], name: &str) -> Result<(), SnapshotError> {
        self.checksum.update(part);
        match <[u8; 4]>::try_from(self.up_to(4)?).map(u32::from_le_bytes) {
            Err(_) => Err(damaged(format_args!("it is cut short in its {name}"))),
            Ok(stored) if stored == self.checksum.clone().finalize() => Ok(()),
            Ok(_) => Err(damaged(format_args!("the checksum of its {name} is wrong"))),
        }
    }

    /// The lengths of the header and the cells.
    fn preamble(&mut self) -> Result<(u64, u64), SnapshotError> {
        let preamble = self.up_to(PREAMBLE_BYTES)?;
        if preamble.is_empty() {
            return Err(damaged("the file is empty"));
        }
        if !is_snapshot(&preamble) {
            return Err(SnapshotError::NotASnapshot);
        }
        self.check(&preamble, "preamble")?;
        if preamble.len() as u64 != PREAMBLE_BYTES || !preamble.starts_with(MAGIC) {
            return Err(damaged("its first bytes are wrong"));
        }
        let [version, header_bytes, body_bytes] = [8..12, 12..16, 16..24].map(|field| {
            let bytes = preamble[field].iter().rev();
            bytes.fold(0, |number, &byte| number << 8 | u64::from(byte))
        });
        if !(1..=u64::from(VERSION)).contains(&version) {
            return Err(SnapshotError::Version(version as u32));
        }
        for (name, bytes, limit) in [
            (
                "header",
                header_bytes,
                MAX_HEADER_BYTES[version as usize - 1],
            ),
            ("cells", body_bytes, MAX_FILE_BYTES),
        ] {
            if bytes > limit {
                let problem =
                    format!("it claims {bytes} bytes of {name}, and the limit is {limit}");
                return Err(damaged(problem));
            }
        }
        Ok((header_bytes, body_bytes))
    }
}
