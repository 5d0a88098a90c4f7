//! Flows, frames and capture files made for tests, with documentation addresses.

// Each test program uses only some of this.
#![allow(dead_code)]

use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use dropsketch::capture::Writer;
use dropsketch::flow::{Flow, frame};

/// The nth IPv4 flow. The stored fixtures hold these flows, so they never change.
pub fn v4(n: u32) -> Flow {
    Flow {
        src: Ipv4Addr::new(192, 0, 2, (1 + n / 50_000) as u8).into(),
        dst: Ipv4Addr::new(198, 51, 100, 7).into(),
        proto: if n.is_multiple_of(2) { 6 } else { 17 },
        sport: (10_000 + n % 50_000) as u16,
        dport: 443,
    }
}

/// The nth IPv6 flow.
pub fn v6(n: u32) -> Flow {
    Flow {
        src: Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, (1 + n / 50_000) as u16).into(),
        dst: Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, 7).into(),
        ..v4(n)
    }
}

pub fn packet(flow: Flow) -> Vec<u8> {
    frame::build(&flow, b"")
}

/// `frame` with these VLAN tags, outermost first.
pub fn tagged(frame: &[u8], tags: &[u16]) -> Vec<u8> {
    let tags: Vec<_> = tags
        .iter()
        .map(|tag| (u32::from(*tag) << 16 | 7).to_be_bytes())
        .collect();
    [&frame[..12], tags.as_flattened(), &frame[12..]].concat()
}

/// The IP packet of `frame` under this many MPLS labels.
pub fn labelled(frame: &[u8], labels: usize) -> Vec<u8> {
    let outer = [0, 1, 0, 64].repeat(labels - 1);
    [
        &frame[..12],
        &[0x88, 0x47],
        &outer,
        &[0, 1, 1, 64],
        &frame[14..],
    ]
    .concat()
}

/// An IPv6 `frame` with extension headers of these numbers and sizes.
pub fn extended(frame: &[u8], headers: &[(u8, usize)]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    for &(number, bytes) in headers.iter().rev() {
        let mut header = vec![0; bytes];
        header[0] = std::mem::replace(&mut frame[20], number);
        header[1] = if number == 51 {
            bytes / 4 - 2
        } else {
            bytes / 8 - 1
        } as u8;
        frame.splice(54..54, header);
    }
    frame
}

/// A pcap file of frames at these times, in seconds.
pub fn timed_pcap(frames: impl IntoIterator<Item = (u64, Vec<u8>)>) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    for (seconds, frame) in frames {
        writer.write(Duration::from_secs(seconds), &frame).unwrap();
    }
    writer.finish().unwrap()
}

/// A pcap file with a packet of each flow, all at one time.
pub fn pcap(flows: impl IntoIterator<Item = Flow>) -> Vec<u8> {
    timed_pcap(flows.into_iter().map(|flow| (1, packet(flow))))
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// One section of a pcapng file. A field is a value and its width in bytes.
pub struct Section {
    pub bytes: Vec<u8>,
    big_endian: bool,
}

type Field = (u64, usize);

impl Section {
    pub fn new(big_endian: bool) -> Self {
        let empty = Self {
            bytes: Vec::new(),
            big_endian,
        };
        empty.block(
            0x0a0d_0d0a,
            &[(0x1a2b_3c4d, 4), (1, 2), (0, 2), (u64::MAX, 8)],
            &[],
            &[],
        )
    }

    pub fn interface(self, link_type: u64, snap_length: u64, options: &[(u64, Field)]) -> Self {
        self.block(1, &[(link_type, 2), (0, 2), (snap_length, 4)], &[], options)
    }

    pub fn packet(
        self,
        interface: u64,
        ticks: u64,
        frame: &[u8],
        options: &[(u64, Field)],
    ) -> Self {
        let length = frame.len() as u64;
        let fields = [interface, ticks >> 32, ticks, length, length].map(|value| (value, 4));
        self.block(6, &fields, frame, options)
    }

    pub fn statistics(self, interface: u64, options: &[(u64, Field)]) -> Self {
        self.block(5, &[(interface, 4), (0, 8)], &[], options)
    }

    pub fn block(
        mut self,
        kind: u64,
        fields: &[Field],
        data: &[u8],
        options: &[(u64, Field)],
    ) -> Self {
        let number = |&(value, width): &Field| match self.big_endian {
            true => value.to_be_bytes()[8 - width..].to_vec(),
            false => value.to_le_bytes()[..width].to_vec(),
        };
        let pad = |body: &mut Vec<u8>| body.resize(body.len().next_multiple_of(4), 0);
        let mut body: Vec<u8> = fields.iter().flat_map(number).collect();
        body.extend(data);
        pad(&mut body);
        for &(code, value) in options {
            body.extend(
                [(code, 2), (value.1 as u64, 2), value]
                    .iter()
                    .flat_map(number),
            );
            pad(&mut body);
        }
        let length = number(&(body.len() as u64 + 12, 4));
        let block = [number(&(kind, 4)), length.clone(), body, length].concat();
        self.bytes.extend(block);
        self
    }
}
