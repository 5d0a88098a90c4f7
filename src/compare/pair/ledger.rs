//! The packets that can be judged only at the end, kept in a temporary file.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::flows::FlowId;
use crate::compare::error::CompareError;
use crate::compare::read::FrameId;
use crate::compare::time::Nanos;

/// What stays in memory before a file is made.
const MEMORY_BYTES: usize = 1 << 22;

/// A packet without a partner, or one that may be several on the wire.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub time: Nanos,
    pub frame: FrameId,
    pub flow: FlowId,
    pub payload: u32,
    pub header: u16,
    pub side: usize,
    /// If not, the entry only tells of its size.
    pub is_unpaired: bool,
    pub is_divisible: bool,
    /// Whether an earlier and a later part of the same packet did find a partner.
    pub neighbours: [bool; 2],
}

pub(crate) struct Ledger {
    file: BufWriter<SpooledTempFile>,
    entries: u64,
}

impl Ledger {
    pub fn new() -> Self {
        Self {
            file: BufWriter::new(SpooledTempFile::new(MEMORY_BYTES)),
            entries: 0,
        }
    }

    pub fn push(&mut self, entry: &Entry) -> Result<(), CompareError> {
        let [before, after] = entry.neighbours;
        let flags = [
            entry.side == 1,
            entry.is_unpaired,
            entry.is_divisible,
            before,
            after,
        ];
        let flags = flags
            .iter()
            .rev()
            .fold(0, |all, &flag| all << 1 | u64::from(flag));
        let words = [
            entry.time as u64,
            entry.frame.0,
            u64::from(entry.flow) << 32 | u64::from(entry.payload),
            u64::from(entry.header) << 8 | flags,
        ];
        self.entries += 1;
        let bytes = words.map(u64::to_ne_bytes);
        self.file
            .write_all(bytes.as_flattened())
            .map_err(CompareError::temporary_file)
    }

    /// Shows `visit` every entry. Nothing may be pushed afterwards.
    pub fn replay(&mut self, mut visit: impl FnMut(&Entry)) -> Result<(), CompareError> {
        let mut read = || -> io::Result<()> {
            self.file.rewind()?;
            let mut file = BufReader::new(self.file.get_mut());
            for _ in 0..self.entries {
                let mut bytes = [[0; 8]; 4];
                file.read_exact(bytes.as_flattened_mut())?;
                let [time, frame, sizes, flags] = bytes.map(u64::from_ne_bytes);
                let flag = |bit: u8| flags >> bit & 1 == 1;
                visit(&Entry {
                    time: time as Nanos,
                    frame: FrameId(frame),
                    flow: (sizes >> 32) as FlowId,
                    payload: sizes as u32,
                    header: (flags >> 8) as u16,
                    side: flag(0).into(),
                    is_unpaired: flag(1),
                    is_divisible: flag(2),
                    neighbours: [flag(3), flag(4)],
                });
            }
            Ok(())
        };
        read().map_err(CompareError::temporary_file)
    }
}
