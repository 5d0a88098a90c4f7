//! The pcapng format (draft-ietf-opsawg-pcapng).
//!
//! Offsets here count from the start of a block, whose type and length take the first eight bytes.

use std::time::Duration;

use super::input::{Input, Order};
use super::limits::{MAX_BLOCK_BYTES, MAX_INTERFACES};
use super::record::{Origin, is_outbound, until_nul};
use super::{CaptureError, Record};

/// The type of a section header, which reads the same in both byte orders.
pub(super) const MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

const SECTION: u32 = u32::from_le_bytes(MAGIC);
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const ENHANCED_PACKET: u32 = 6;

const IF_NAME: u16 = 2;
const IF_TSRESOL: u16 = 9;
const IF_TSOFFSET: u16 = 14;
const EPB_FLAGS: u16 = 2;
const EPB_DROPCOUNT: u16 = 4;
const ISB_IFDROP: u16 = 5;
const ISB_OSDROP: u16 = 7;

#[derive(Default)]
pub(super) struct Pcapng {
    order: Order,
    interfaces: Vec<Interface>,
    missed_in_earlier_sections: u64,
}

#[derive(Default)]
struct Interface {
    name: Vec<u8>,
    link_type: u16,
    snap_length: u32,
    ticks_per_second: u128,
    offset_seconds: i64,
    /// The sum of the drops that packet blocks tell of.
    drops_between_packets: u64,
    /// The latest running totals of drops by the interface and by the operating system.
    drop_totals: [u64; 2],
}

impl Interface {
    #[inline]
    fn time(&self, ticks: u64) -> Option<Duration> {
        let time = match self.ticks_per_second {
            1_000_000 => Duration::from_micros(ticks),
            1_000_000_000 => Duration::from_nanos(ticks),
            rate => {
                let ticks = u128::from(ticks);
                let nanos = ticks % rate * 1_000_000_000 / rate;
                Duration::new((ticks / rate) as u64, nanos as u32)
            }
        };
        let seconds = time.as_secs().checked_add_signed(self.offset_seconds)?;
        Some(Duration::new(seconds, time.subsec_nanos()))
    }

    /// Packet blocks and statistics count the same drops, so the two are not added.
    fn missed(&self) -> u64 {
        let [interface, system] = self.drop_totals;
        self.drops_between_packets
            .max(interface.saturating_add(system))
    }
}

impl Pcapng {
    pub fn missed(&self) -> u64 {
        let missed = self.interfaces.iter().map(Interface::missed);
        missed.fold(self.missed_in_earlier_sections, u64::saturating_add)
    }

    #[inline]
    pub fn next_record<'a>(
        &'a mut self,
        input: &'a mut Input,
    ) -> Result<Option<Record<'a>>, CaptureError> {
        while let Some((kind, bytes)) = self.fill_block(input)? {
            let block = &input.ahead()[..bytes - 4];
            match kind {
                ENHANCED_PACKET | OBSOLETE_PACKET => {
                    return self.packet(input, kind, bytes).map(Some);
                }
                SIMPLE_PACKET => return self.simple_packet(input, bytes).map(Some),
                SECTION => self.section(block)?,
                INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                    let problem =
                        format!("a section passes the limit of {MAX_INTERFACES} interfaces");
                    return Err(input.damaged(problem));
                }
                INTERFACE => self.describe_interface(block),
                STATISTICS => self.statistics(block),
                _ => {}
            }
            input.take(bytes);
        }
        Ok(None)
    }

    /// Reads a whole block and checks its frame. Returns its type and its length.
    #[inline]
    fn fill_block(&mut self, input: &mut Input) -> Result<Option<(u32, usize)>, CaptureError> {
        if !input.fill(12)? {
            return Ok(None);
        }
        let kind = self.order.u32(input.ahead(), 0);
        if kind == SECTION {
            self.order.big_endian = match input.ahead()[8..12] {
                [0x1a, 0x2b, 0x3c, 0x4d] => true,
                [0x4d, 0x3c, 0x2b, 0x1a] => false,
                _ => return Err(input.damaged("a section header has no byte-order magic")),
            };
        }
        let bytes = self.order.u32(input.ahead(), 4) as usize;
        let least = match kind {
            SECTION => 28,
            INTERFACE => 20,
            ENHANCED_PACKET | OBSOLETE_PACKET => 32,
            SIMPLE_PACKET => 16,
            STATISTICS => 24,
            _ => 12,
        };
        if !(least..=MAX_BLOCK_BYTES).contains(&bytes) || !bytes.is_multiple_of(4) {
            return Err(input.damaged(format_args!(
                "a block claims {bytes} bytes, not a multiple of 4 from {least} to the limit of {MAX_BLOCK_BYTES}"
            )));
        }
        if !input.fill(bytes)? {
            return Ok(None);
        }
        if self.order.u32(input.ahead(), bytes - 4) as usize != bytes {
            return Err(input.damaged("the lengths at the two ends of a block differ"));
        }
        Ok(Some((kind, bytes)))
    }

    fn section(&mut self, block: &[u8]) -> Result<(), CaptureError> {
        let (major, minor) = (self.order.u16(block, 12), self.order.u16(block, 14));
        if major != 1 {
            return Err(CaptureError::Version(major, minor));
        }
        self.missed_in_earlier_sections = self.missed();
        self.interfaces.clear();
        Ok(())
    }

    fn describe_interface(&mut self, block: &[u8]) {
        let mut interface = Interface {
            link_type: self.order.u16(block, 8),
            snap_length: self.order.u32(block, 12),
            ticks_per_second: 1_000_000,
            ..Interface::default()
        };
        for option in options(self.order, &block[16..]) {
            match option {
                (IF_NAME, name) => interface.name = until_nul(&name[..name.len().min(256)]).into(),
                (IF_TSRESOL, &[resolution]) => {
                    let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((resolution & 0x7f).into());
                }
                (IF_TSOFFSET, value) if value.len() == 8 => {
                    interface.offset_seconds = self.order.u64(value, 0) as i64;
                }
                _ => {}
            }
        }
        self.interfaces.push(interface);
    }

    fn statistics(&mut self, block: &[u8]) {
        let Some(interface) = self.interfaces.get_mut(self.order.u32(block, 8) as usize) else {
            return;
        };
        for (code, value) in options(self.order, &block[20..]) {
            if matches!(code, ISB_IFDROP | ISB_OSDROP) && value.len() == 8 {
                interface.drop_totals[usize::from(code == ISB_OSDROP)] = self.order.u64(value, 0);
            }
        }
    }

    #[inline]
    fn interface(&mut self, input: &Input, id: u32) -> Result<&mut Interface, CaptureError> {
        self.interfaces.get_mut(id as usize).ok_or_else(|| {
            input.damaged(format_args!(
                "a packet is from interface {id}, which no block describes"
            ))
        })
    }

    #[inline]
    fn packet<'a>(
        &'a mut self,
        input: &'a mut Input,
        kind: u32,
        bytes: usize,
    ) -> Result<Record<'a>, CaptureError> {
        let (order, block) = (self.order, &input.ahead()[..bytes - 4]);
        let [id, high, low, captured, length] = [8, 12, 16, 20, 24].map(|at| order.u32(block, at));
        let end = 28 + input.packet_bytes(captured)?;
        let Some(after) = block.get(end.next_multiple_of(4)..) else {
            return Err(input.damaged("a packet is longer than its block"));
        };
        let flags =
            options(order, after).find(|(code, value)| *code == EPB_FLAGS && value.len() == 4);
        let outbound = flags.and_then(|(_, value)| is_outbound(order.u32(value, 0)));
        let (id, drops) = if kind == ENHANCED_PACKET {
            let drops = options(order, after)
                .find(|(code, value)| *code == EPB_DROPCOUNT && value.len() == 8);
            (id, drops.map_or(0, |(_, value)| order.u64(value, 0)))
        } else {
            let known = Some(order.u16(block, 10)).filter(|&drops| drops != u16::MAX);
            (order.u16(block, 8).into(), known.map_or(0, u64::from))
        };
        let interface = self.interface(input, id)?;
        interface.drops_between_packets = interface.drops_between_packets.saturating_add(drops);
        Ok(Record {
            time: interface.time(u64::from(high) << 32 | u64::from(low)),
            link_type: interface.link_type,
            length,
            data: &input.take(bytes)[28..end],
            origin: Origin {
                interface: id,
                name: &interface.name,
                outbound,
            },
        })
    }

    fn simple_packet<'a>(
        &'a mut self,
        input: &'a mut Input,
        bytes: usize,
    ) -> Result<Record<'a>, CaptureError> {
        let length = self.order.u32(input.ahead(), 8);
        let interface = self.interface(input, 0)?;
        let captured = match interface.snap_length {
            0 => length,
            snap_length => length.min(snap_length),
        };
        let end = 12 + input.packet_bytes(captured)?;
        if end > bytes - 4 {
            return Err(input.damaged("a packet is longer than its block"));
        }
        Ok(Record {
            time: None,
            link_type: interface.link_type,
            length,
            data: &input.take(bytes)[12..end],
            origin: Origin {
                name: &interface.name,
                ..Origin::default()
            },
        })
    }
}

/// The code and value of each option, up to the end marker or the first that does not fit.
#[inline]
fn options(order: Order, mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (header, tail) = rest.split_at_checked(4)?;
        let (code, length) = (order.u16(header, 0), usize::from(order.u16(header, 2)));
        let (padded, tail) = tail.split_at_checked(length.next_multiple_of(4))?;
        rest = tail;
        (code != 0).then(|| (code, &padded[..length]))
    })
}
