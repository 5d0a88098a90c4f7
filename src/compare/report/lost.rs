//! The lost packets as a pcapng capture, which can hold the link types of both sides.

use std::io::{self, Write};

use foldhash::HashSet;

use crate::capture::Record;
use crate::compare::options::End;
use crate::compare::read::{FrameId, Rules, dissect};
use crate::compare::source::Source;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const ENHANCED_PACKET: u32 = 6;

/// Where the lost packets are in the files of their senders' sides.
#[derive(Debug)]
pub(crate) struct LostFrames {
    sources: [Source; 2],
    rules: Rules,
    /// In order. Of a datagram in fragments, only the earliest is here.
    frames: [Vec<FrameId>; 2],
}

impl LostFrames {
    pub fn new(sources: [&Source; 2], rules: Rules, mut frames: [Vec<FrameId>; 2]) -> Self {
        frames.iter_mut().for_each(|frames| frames.sort_unstable());
        Self {
            sources: sources.map(Source::clone),
            rules,
            frames,
        }
    }

    /// Writes them as pcapng: first A's, and then B's.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut out = Pcapng {
            out,
            interfaces: Vec::new(),
        };
        out.block(SECTION, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[])?;
        End::BOTH
            .into_iter()
            .try_for_each(|end| self.write_side(end, &mut out))?;
        // tcpdump refuses a file without an interface.
        if out.interfaces.is_empty() {
            out.interface(End::A, 1)?;
        }
        Ok(())
    }

    fn write_side(&self, end: End, out: &mut Pcapng) -> io::Result<()> {
        let (source, frames) = (&self.sources[end as usize], &self.frames[end as usize]);
        let mut datagrams = HashSet::default();
        for (file, part) in source
            .files
            .iter()
            .enumerate()
            .filter(|_| !frames.is_empty())
        {
            let (mut reader, mut frame) = (part.reader().map_err(io::Error::other)?, 0);
            while let Some(record) = reader.next_record().map_err(io::Error::other)? {
                frame += 1;
                let mut is_lost = frames.binary_search(&FrameId::new(file, frame)).is_ok();
                if (is_lost || !datagrams.is_empty())
                    && self.rules.reassembly
                    && source.pick.takes(&record.origin())
                    && let Ok(dissected) = dissect(&record, self.rules)
                    && let Some(fragment) = dissected.outer.or(dissected.own)
                {
                    is_lost |= datagrams.remove(&fragment.datagram);
                    datagrams.extend((is_lost && !fragment.is_last).then_some(fragment.datagram));
                }
                if is_lost {
                    out.packet(end, &record)?;
                }
            }
        }
        Ok(())
    }
}

struct Pcapng<'a> {
    out: &'a mut dyn Write,
    /// The side and the link type of each.
    interfaces: Vec<(End, u16)>,
}

impl Pcapng<'_> {
    fn packet(&mut self, end: End, record: &Record) -> io::Result<()> {
        let interface = self.interface(end, record.link_type)?;
        let time = record.time.unwrap_or_default().as_nanos() as u64;
        let words = [
            interface,
            (time >> 32) as u32,
            time as u32,
            record.data.len() as u32,
            record.length,
        ];
        self.block(ENHANCED_PACKET, &words, record.data)
    }

    fn interface(&mut self, end: End, link_type: u16) -> io::Result<u32> {
        if let Some(known) = self
            .interfaces
            .iter()
            .position(|&known| known == (end, link_type))
        {
            return Ok(known as u32);
        }
        // Two options of one byte each: the side as the name, and nanoseconds as the unit of time.
        let options = [1 << 16 | 2, end.letter().into(), 1 << 16 | 9, 9, 0];
        self.block(
            INTERFACE,
            &[&[link_type.into(), 0], &options[..]].concat(),
            &[],
        )?;
        self.interfaces.push((end, link_type));
        Ok(self.interfaces.len() as u32 - 1)
    }

    fn block(&mut self, kind: u32, words: &[u32], data: &[u8]) -> io::Result<()> {
        let padded = data.len().next_multiple_of(4);
        let length = (12 + 4 * words.len() + padded) as u32;
        for word in [kind, length].iter().chain(words) {
            self.out.write_all(&word.to_le_bytes())?;
        }
        self.out.write_all(data)?;
        self.out.write_all(&[0; 3][..padded - data.len()])?;
        self.out.write_all(&length.to_le_bytes())
    }
}
