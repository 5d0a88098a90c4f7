//! A window on a stream of bytes, which lends whole records without copying them.

use std::io::{self, ErrorKind, Read};

use super::CaptureError;
use super::decompress::{Stream, decompressed};
use super::limits::MAX_PACKET_BYTES;

const WINDOW_BYTES: usize = 1 << 17;

pub(super) struct Input<'a> {
    source: Stream<'a>,
    compressed: bool,
    window: Vec<u8>,
    start: usize,
    end: usize,
    /// The offset in the stream of the window's first byte.
    base: u64,
    ended: bool,
    stream_cut: bool,
}

impl<'a> Input<'a> {
    pub fn new(source: impl Read + Send + 'a) -> io::Result<Self> {
        let (source, compressed) = decompressed(source)?;
        Ok(Self {
            source,
            compressed,
            window: vec![0; WINDOW_BYTES],
            start: 0,
            end: 0,
            base: 0,
            ended: false,
            stream_cut: false,
        })
    }

    /// Reads until `bytes` bytes are [ahead](Self::ahead). Returns false if the stream ends first.
    #[inline]
    pub fn fill(&mut self, bytes: usize) -> Result<bool, CaptureError> {
        Ok(self.end - self.start >= bytes || self.refill(bytes)?)
    }

    #[cold]
    fn refill(&mut self, bytes: usize) -> Result<bool, CaptureError> {
        self.window.copy_within(self.start..self.end, 0);
        self.base += self.start as u64;
        (self.start, self.end) = (0, self.end - self.start);
        while self.end < bytes && !self.ended {
            // Growing only when full, a false length costs no more memory than the file has bytes.
            if self.end == self.window.len() {
                self.window.resize(bytes.min(2 * self.end), 0);
            }
            match self.source.read(&mut self.window[self.end..]) {
                Ok(0) => self.ended = true,
                Ok(read) => self.end += read,
                Err(error) => match error.kind() {
                    ErrorKind::Interrupted => {}
                    ErrorKind::UnexpectedEof if self.compressed => {
                        (self.ended, self.stream_cut) = (true, true);
                    }
                    _ if self.compressed && error.raw_os_error().is_none() => {
                        return Err(self.damaged(error));
                    }
                    _ => return Err(error.into()),
                },
            }
        }
        Ok(self.end >= bytes)
    }

    /// The bytes that are read and not yet taken.
    #[inline]
    pub fn ahead(&self) -> &[u8] {
        &self.window[self.start..self.end]
    }

    /// Moves past `bytes` bytes that are ahead, and lends them.
    #[inline]
    pub fn take(&mut self, bytes: usize) -> &[u8] {
        self.start += bytes;
        &self.window[self.start - bytes..self.start]
    }

    /// Whether the stream has ended in the middle of something.
    pub fn is_truncated(&self) -> bool {
        self.ended && (self.stream_cut || self.start < self.end)
    }

    /// Checks a record's captured length against the limit.
    #[inline]
    pub fn packet_bytes(&self, captured: u32) -> Result<usize, CaptureError> {
        if captured as usize > MAX_PACKET_BYTES {
            return Err(self.damaged(format_args!(
                "a packet claims {captured} bytes, and the limit is {MAX_PACKET_BYTES}"
            )));
        }
        Ok(captured as usize)
    }

    /// An error at the first byte ahead.
    #[cold]
    pub fn damaged(&self, problem: impl ToString) -> CaptureError {
        CaptureError::Damaged {
            offset: self.base + self.start as u64,
            problem: problem.to_string(),
        }
    }
}

/// The byte order of a file's numbers. Callers check that the bytes are there.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Order {
    pub big_endian: bool,
}

impl Order {
    #[inline]
    fn bytes<const N: usize>(self, bytes: &[u8], at: usize) -> [u8; N] {
        let mut field = [0; N];
        field.copy_from_slice(&bytes[at..at + N]);
        if self.big_endian {
            field.reverse();
        }
        field
    }

    #[inline]
    pub fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.bytes(bytes, at))
    }

    #[inline]
    pub fn u32(self, bytes: &[u8], at: usize) -> u32 {
        u32::from_le_bytes(self.bytes(bytes, at))
    }

    #[inline]
    pub fn u64(self, bytes: &[u8], at: usize) -> u64 {
        u64::from_le_bytes(self.bytes(bytes, at))
    }
}
