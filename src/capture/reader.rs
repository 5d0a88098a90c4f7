//! The records of a capture, whatever its format.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use super::input::Input;
use super::pcap::Pcap;
use super::pcapng::Pcapng;
use super::{CaptureError, MAX_PACKET_BYTES, pcap, pcapng};

/// One captured frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// When it was captured, since 1970. A pcapng simple packet block has no time.
    pub time: Option<Duration>,
    /// Its `LINKTYPE_` number, for [`Link::from_link_type`](crate::flow::frame::Link::from_link_type).
    pub link_type: u16,
    /// Its length on the wire.
    pub length: u32,
    /// The bytes that were captured, which may be fewer.
    pub data: &'a [u8],
}

/// Reads a pcap or pcapng capture, plain or gzipped, once from start to end.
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
            [0x28, 0xb5, 0x2f, 0xfd, ..] => return Err(CaptureError::Compressed("zstd")),
            [0xfd, b'7', b'z', b'X', ..] => return Err(CaptureError::Compressed("xz")),
            [0x04, 0x22, 0x4d, 0x18, ..] => return Err(CaptureError::Compressed("lz4")),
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

/// Checks a record's captured length against the limit.
#[inline]
pub(super) fn packet_bytes(input: &Input, captured: u32) -> Result<usize, CaptureError> {
    if captured as usize > MAX_PACKET_BYTES {
        return Err(input.damaged(format_args!(
            "a packet claims {captured} bytes, and the limit is {MAX_PACKET_BYTES}"
        )));
    }
    Ok(captured as usize)
}
