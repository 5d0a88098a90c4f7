//! The records of a capture, whatever its format.
//!
//! The two formats are read here because no crate keeps the limits and messages. `pcap-file` 3.0
//! refuses captures that must be read: the extended pcap of routers, a record longer than the snap
//! length or than its packet, and a comment that is not UTF-8. It also takes a block of over 8 MB
//! for the end of the file. `pcap-parser` 0.17 reports a damaged block as a bare parser code, and
//! reads the time offset of a big-endian file as little-endian. Our two writers need only a few
//! fixed headers, which is less than `pcap-file` would add to the build.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::input::Input;
use super::pcap::Pcap;
use super::pcapng::Pcapng;
use super::{CaptureError, Record, pcap, pcapng};

/// Reads a pcap or pcapng capture, plain or compressed, once from start to end.
pub struct Reader<'a> {
    input: Input<'a>,
    format: Format,
}

enum Format {
    Pcap(Pcap),
    Pcapng(Pcapng),
    /// The stream ended within the file header.
    Empty,
}

impl<'a> Reader<'a> {
    /// Opens the capture at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, CaptureError> {
        Self::new(File::open(path)?)
    }

    /// Starts to read a capture from `source`, which needs no buffer. No bytes are an empty capture.
    pub fn new(source: impl Read + Send + 'a) -> Result<Self, CaptureError> {
        let mut input = Input::new(source)?;
        input.fill(4)?;
        let format = match input.ahead() {
            start if start.len() < 4 && is_cut_magic(start) => Format::Empty,
            start if start.starts_with(&pcapng::MAGIC) => Format::Pcapng(Pcapng::default()),
            [b'B', b'Z', b'h', ..] => return Err(CaptureError::Compressed("bzip2")),
            _ => Pcap::start(&mut input)?.map_or(Format::Empty, Format::Pcap),
        };
        Ok(Self { input, format })
    }

    /// The next frame, or `None` after the last whole one.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, CaptureError> {
        match &mut self.format {
            Format::Pcap(pcap) => pcap.next_record(&mut self.input),
            Format::Pcapng(pcapng) => pcapng.next_record(&mut self.input),
            Format::Empty => Ok(None),
        }
    }

    /// The link type of the whole file, which pcap has and pcapng does not.
    pub(super) fn link_type(&self) -> Option<u16> {
        match &self.format {
            Format::Pcap(pcap) => Some(pcap.link_type),
            _ => None,
        }
    }

    /// Whether the capture has ended in the middle of a record.
    pub fn is_truncated(&self) -> bool {
        self.input.is_truncated()
    }

    /// The packets that the capturing program has so far said it missed. Only pcapng records them.
    pub fn missed(&self) -> u64 {
        match &self.format {
            Format::Pcapng(pcapng) => pcapng.missed(),
            _ => 0,
        }
    }
}

/// Whether `start` is the beginning of a format's first four bytes.
fn is_cut_magic(start: &[u8]) -> bool {
    let magics = pcap::MAGICS
        .into_iter()
        .flat_map(|magic| [magic.to_le_bytes(), magic.to_be_bytes()]);
    magics
        .chain([pcapng::MAGIC])
        .any(|magic| magic.starts_with(start))
}
