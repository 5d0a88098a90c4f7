//! Seeded captures of TCP traffic, in which one connection in five is IPv6.

use std::fs::File;
use std::io::{self, BufWriter};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;

use dropsketch::capture::Writer;
use dropsketch::flow::{Flow, ParseLimits, frame};
use dropsketch::sketch::Random;

const CONNECTIONS: u32 = 10_000;
const MANY_CONNECTIONS: u32 = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Traffic {
    Small,
    FullSize,
    ManyFlows,
    OnePacketFlows,
}

/// One direction of the nth connection.
fn flow(n: u32, back: bool) -> Flow {
    let host = (n / 50_000) as u8;
    let (src, dst) = if n.is_multiple_of(5) {
        let address = |last| Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, last).into();
        (address(host.into()), address(0xffff))
    } else {
        (
            Ipv4Addr::new(192, 0, 2, host).into(),
            Ipv4Addr::new(198, 51, 100, 7).into(),
        )
    };
    // The discard port keeps tshark from guessing at the payload.
    let (client, server) = ((src, (10_000 + n % 50_000) as u16), (dst, 9));
    let ((src, sport), (dst, dport)) = if back {
        (server, client)
    } else {
        (client, server)
    };
    Flow {
        src,
        dst,
        proto: 6,
        sport,
        dport,
    }
}

impl Traffic {
    pub fn name(self) -> &'static str {
        match self {
            Self::Small => "10,000 connections, Zipf sizes, 64-byte payloads",
            Self::FullSize => "10,000 connections, Zipf sizes, half the packets full-size",
            Self::ManyFlows => "100,000 equal connections in random order, 64-byte payloads",
            Self::OnePacketFlows => "a new flow each packet",
        }
    }

    pub fn write(self, packets: u64, path: &Path) -> io::Result<()> {
        let mut writer = Writer::new(BufWriter::new(File::create(path)?))?;
        let mut random = Random::new(1);
        let mut sent = vec![[1_u32; 2]; MANY_CONNECTIONS as usize];
        for index in 0..packets {
            let uniform = f64::from(random.next_u32()) / 2_f64.powi(32);
            let n = match self {
                Self::Small | Self::FullSize => f64::from(CONNECTIONS).powf(uniform) as u32,
                Self::ManyFlows => (uniform * f64::from(MANY_CONNECTIONS)) as u32,
                Self::OnePacketFlows => index as u32,
            };
            let payload = match self {
                Self::FullSize if index % 2 == 0 => 1440,
                Self::OnePacketFlows => 0,
                _ => 64,
            };
            let back = self != Self::OnePacketFlows && random.next_u32().is_multiple_of(2);
            let mut bytes = frame::build(&flow(n, back), &[b'x'; 1440][..payload]);
            if let Some(sent) = sent.get_mut(n as usize) {
                let (ours, theirs) = (usize::from(back), usize::from(!back));
                set_numbers(&mut bytes, sent[ours], sent[theirs]);
                sent[ours] += payload as u32;
            }
            writer.write(Duration::from_micros(10 * index), &bytes)?;
        }
        writer.finish().map(drop)
    }
}

/// Sets the sequence and acknowledgement numbers, without which tshark would be unfairly slowed by
/// retransmissions and unacknowledged data. Neither program checks the checksum, which goes wrong.
fn set_numbers(bytes: &mut [u8], sequence: u32, acknowledged: u32) {
    let packet = frame::parse(bytes, ParseLimits::SOFTWARE).expect("built frames parse");
    let tcp = packet.ip_offset + if packet.flow.src.is_ipv4() { 20 } else { 40 };
    let numbers = [sequence, acknowledged].map(u32::to_be_bytes);
    bytes[tcp + 4..tcp + 12].copy_from_slice(numbers.as_flattened());
}
