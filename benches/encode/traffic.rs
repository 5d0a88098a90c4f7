//! Seeded captures of TCP traffic, in which one flow in five is IPv6.

use std::fs::File;
use std::io::{self, BufWriter};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;

use dropsketch::capture::Writer;
use dropsketch::flow::{Flow, ParseLimits, frame};
use dropsketch::sketch::Random;

const FLOWS: u32 = 10_000;
const MANY_FLOWS: u32 = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Traffic {
    Small,
    FullSize,
    ManyFlows,
    OnePacketFlows,
}

fn flow(n: u32) -> Flow {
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
    // tshark gives the payload of the discard port to no costly dissector.
    Flow {
        src,
        dst,
        proto: 6,
        sport: (10_000 + n % 50_000) as u16,
        dport: 9,
    }
}

impl Traffic {
    pub fn name(self) -> &'static str {
        match self {
            Self::Small => "10,000 flows, Zipf sizes, 64-byte payloads",
            Self::FullSize => "10,000 flows, Zipf sizes, half the packets full-size",
            Self::ManyFlows => "100,000 equal flows in random order, 64-byte payloads",
            Self::OnePacketFlows => "a new flow each packet",
        }
    }

    pub fn write(self, packets: u64, path: &Path) -> io::Result<()> {
        let mut writer = Writer::new(BufWriter::new(File::create(path)?))?;
        let mut random = Random::new(1);
        let mut sent = vec![0_u32; MANY_FLOWS as usize];
        for index in 0..packets {
            let uniform = f64::from(random.next_u32()) / 2_f64.powi(32);
            let n = match self {
                Self::Small | Self::FullSize => f64::from(FLOWS).powf(uniform) as u32,
                Self::ManyFlows => (uniform * f64::from(MANY_FLOWS)) as u32,
                Self::OnePacketFlows => index as u32,
            };
            let payload = match self {
                Self::FullSize if index % 2 == 0 => 1440,
                Self::OnePacketFlows => 0,
                _ => 64,
            };
            let mut bytes = frame::build(&flow(n), &[0; 1440][..payload]);
            if let Some(sent) = sent.get_mut(n as usize) {
                set_sequence(&mut bytes, *sent);
                *sent = sent.wrapping_add(payload as u32);
            }
            writer.write(Duration::from_micros(10 * index), &bytes)?;
        }
        writer.finish().map(drop)
    }
}

/// Without this, tshark would do the extra work of a retransmission for every packet. Neither
/// program checks the TCP checksum, which this leaves wrong.
fn set_sequence(bytes: &mut [u8], sequence: u32) {
    let packet = frame::parse(bytes, ParseLimits::SOFTWARE).expect("built frames parse");
    let tcp = packet.ip_offset + if packet.flow.src.is_ipv4() { 20 } else { 40 };
    bytes[tcp + 4..tcp + 8].copy_from_slice(&sequence.to_be_bytes());
}
