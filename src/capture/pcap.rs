//! The pcap format (draft-ietf-opsawg-pcap).

use std::time::Duration;

use super::input::{Input, Order};
use super::record::Origin;
use super::{CaptureError, Record};

pub(super) const MICROSECONDS: u32 = 0xa1b2_c3d4;
const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// A patched Linux libpcap, still found on routers, adds eight bytes to each record header.
const EXTENDED: u32 = 0xa1b2_cd34;
pub(super) const MAGICS: [u32; 3] = [MICROSECONDS, NANOSECONDS, EXTENDED];
const RESERVED_LINK_BITS: u32 = 0x0bff_0000;
const FILE_HEADER: usize = 24;

pub(super) struct Pcap {
    order: Order,
    nanos_per_tick: u64,
    record_header: usize,
    pub link_type: u16,
}

/// The byte order and the magic number, if `bytes` starts with one.
#[inline]
fn magic(bytes: &[u8]) -> Option<(Order, u32)> {
    let magic = bytes.get(..4)?;
    [false, true]
        .map(|big_endian| Order { big_endian })
        .into_iter()
        .map(|order| (order, order.u32(magic, 0)))
        .find(|(_, magic)| MAGICS.contains(magic))
}

impl Pcap {
    /// Reads the file header. Returns `None` if the stream ends within it.
    pub fn start(input: &mut Input) -> Result<Option<Self>, CaptureError> {
        let (order, magic) = magic(input.ahead()).ok_or(CaptureError::NotACapture)?;
        if !input.fill(FILE_HEADER)? {
            return Ok(None);
        }
        let header = input.ahead();
        let (major, minor) = (order.u16(header, 4), order.u16(header, 6));
        if major != 2 {
            return Err(CaptureError::Version(major, minor));
        }
        // The upper half tells of frame check sequences, which lie past any key.
        let link = order.u32(header, 20);
        if link & RESERVED_LINK_BITS != 0 {
            return Err(input.damaged("the link type has reserved bits set"));
        }
        input.take(FILE_HEADER);
        // The snap length is ignored, since some writers exceed their own.
        Ok(Some(Self {
            order,
            nanos_per_tick: if magic == NANOSECONDS { 1 } else { 1000 },
            record_header: if magic == EXTENDED { 24 } else { 16 },
            link_type: link as u16,
        }))
    }

    #[inline]
    pub fn next_record<'a>(
        &mut self,
        input: &'a mut Input,
    ) -> Result<Option<Record<'a>>, CaptureError> {
        loop {
            if !input.fill(self.record_header)? {
                return Ok(None);
            }
            // Files joined by `cat` have another file header here. Its magic and version match only
            // a few exact instants, so they are not mistaken for the time of a record.
            let ahead = input.ahead();
            let is_header = magic(ahead)
                .is_some_and(|(order, _)| [4, 6].map(|at| order.u16(ahead, at)) == [2, 4]);
            if !is_header {
                break;
            }
            match Self::start(input)? {
                Some(next) => *self = next,
                None => return Ok(None),
            }
        }
        let [seconds, ticks, captured, length] =
            [0, 4, 8, 12].map(|at| self.order.u32(input.ahead(), at));
        let bytes = self.record_header + input.packet_bytes(captured)?;
        if !input.fill(bytes)? {
            return Ok(None);
        }
        let nanos = u64::from(seconds) * 1_000_000_000 + u64::from(ticks) * self.nanos_per_tick;
        Ok(Some(Record {
            time: Some(Duration::from_nanos(nanos)),
            link_type: self.link_type,
            length,
            data: &input.take(bytes)[self.record_header..],
            origin: Origin::default(),
        }))
    }
}
