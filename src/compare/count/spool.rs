//! The flow counts of a pipe, kept in a temporary file in case the sketch has to grow.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use tempfile::SpooledTempFile;

use crate::flow::{Family, Flow, FlowSketch, KeyKind};
use crate::sketch::Key;

/// What stays in memory before a file is made.
const MEMORY_BYTES: usize = 1 << 20;

/// Records of a family byte, a count and the words of a five-tuple.
pub(crate) struct Spool {
    /// A failure to write matters only if the spool is replayed.
    file: io::Result<BufWriter<SpooledTempFile>>,
}

fn key_words(family: Family) -> usize {
    KeyKind::FiveTuple.bits(family).div_ceil(32) as usize
}

impl Spool {
    pub fn new() -> Self {
        Self {
            file: Ok(BufWriter::new(SpooledTempFile::new(MEMORY_BYTES))),
        }
    }

    pub fn push(&mut self, flow: &Flow, count: u32) {
        let Ok(file) = &mut self.file else { return };
        let words = flow.to_key(KeyKind::FiveTuple).0.map(u32::to_ne_bytes);
        let parts = [
            &[u8::from(flow.family() == Family::Ipv6)][..],
            &count.to_ne_bytes(),
            words[..key_words(flow.family())].as_flattened(),
        ];
        if let Err(error) = parts.iter().try_for_each(|part| file.write_all(part)) {
            self.file = Err(error);
        }
    }

    /// Adds all that was pushed to `sketch`.
    pub fn replay(&mut self, sketch: &mut FlowSketch) -> io::Result<()> {
        let file = self
            .file
            .as_mut()
            .map_err(|error| io::Error::other(error.to_string()))?;
        file.rewind()?;
        let mut records = BufReader::new(file.get_mut());
        while let Some(&is_ipv6) = records.fill_buf()?.first() {
            records.consume(1);
            let family = if is_ipv6 == 1 {
                Family::Ipv6
            } else {
                Family::Ipv4
            };
            let (mut count, mut words) = ([0; 4], [[0; 4]; Key::WORDS]);
            records.read_exact(&mut count)?;
            records.read_exact(words[..key_words(family)].as_flattened_mut())?;
            let flow = Flow::from_key(
                &Key(words.map(u32::from_ne_bytes)),
                KeyKind::FiveTuple,
                family,
            );
            sketch.add(&flow, u32::from_ne_bytes(count).into());
        }
        Ok(())
    }
}
