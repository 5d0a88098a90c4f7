//! Writing Ethernet frames as pcap.

use std::io::{self, Write};
use std::time::Duration;

use super::pcap::MICROSECONDS;

/// The longest record that libpcap reads.
const SNAP_LENGTH: u32 = 262_144;

/// Writes Ethernet frames as a little-endian pcap file with microsecond times.
#[derive(Debug)]
pub struct Writer<W: Write> {
    out: W,
}

impl<W: Write> Writer<W> {
    /// Writes the file header to `out`, which is best buffered.
    pub fn new(mut out: W) -> io::Result<Self> {
        let (version, ethernet) = (4 << 16 | 2, 1);
        let header = [MICROSECONDS, version, 0, 0, SNAP_LENGTH, ethernet];
        out.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { out })
    }

    /// Writes one frame, captured `time` after the start of 1970.
    pub fn write(&mut self, time: Duration, frame: &[u8]) -> io::Result<()> {
        let (Ok(seconds), Ok(length)) = (time.as_secs().try_into(), u32::try_from(frame.len()))
        else {
            let problem = "the time or length of a frame does not fit a pcap record";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
        };
        let captured = length.min(SNAP_LENGTH);
        let header = [seconds, time.subsec_micros(), captured, length];
        self.out
            .write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.out.write_all(&frame[..captured as usize])
    }

    /// Flushes the output, so that a reader at the other end of a pipe has every frame.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Flushes the output and returns it.
    pub fn finish(mut self) -> io::Result<W> {
        self.flush().map(|()| self.out)
    }
}
