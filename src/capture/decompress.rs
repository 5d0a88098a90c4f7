//! Undoing the compression of a stream, which its first bytes name.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::read::MultiGzDecoder;
use lz4_flex::frame::FrameDecoder;
use lzma_rust2::XzReader;

pub(super) type Stream<'a> = Box<dyn Read + Send + 'a>;

/// The plain bytes of `source`, and whether it was compressed.
pub(super) fn decompressed<'a>(
    mut source: impl Read + Send + 'a,
) -> io::Result<(Stream<'a>, bool)> {
    let mut magic = Vec::new();
    source.by_ref().take(4).read_to_end(&mut magic)?;
    let source = Cursor::new(magic.clone()).chain(source);
    let stream: Stream = match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(source)),
        // The parallel zstd starts with a frame that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..0x60, 0x2a, 0x4d, 0x18] => {
            Box::new(zstd::Decoder::new(source)?)
        }
        [0xfd, b'7', b'z', b'X'] => Box::new(XzReader::new(BufReader::new(source), true)),
        [0x04, 0x22, 0x4d, 0x18] | [0x02, 0x21, 0x4c, 0x18] => {
            Box::new(Lz4Frames(FrameDecoder::new(BufReader::new(source))))
        }
        _ => return Ok((Box::new(source), false)),
    };
    Ok((stream, true))
}

/// Reads on after the end of a frame, which the decoder reports as the end of the stream.
struct Lz4Frames<R: BufRead>(FrameDecoder<R>);

impl<R: BufRead> Read for Lz4Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.0.read(buffer)?;
            if read > 0 || buffer.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(read);
            }
        }
    }
}
