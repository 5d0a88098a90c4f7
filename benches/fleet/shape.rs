//! The networks that are watched, and their traffic.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dropsketch::config::registers::Bank;
use dropsketch::flow::Flow;
use dropsketch::lab::Embedded;
use dropsketch::sketch::Random;

#[derive(Clone, Copy)]
pub enum Shape {
    /// So many segments with two switches each. Each has 100 new flows a second, and a fifth of those
    /// lose packets.
    Links(u64),
    /// So many hosts. Each pair has 10 new flows a second, and on one pair in 100 those lose packets.
    Hosts(u64),
}

/// The address of the host called `h7`, and so on.
fn owned_by(host: &str) -> std::net::IpAddr {
    let [high, low] = host[1..].parse::<u16>().unwrap().to_be_bytes();
    [10, high, low, 1].into()
}

impl Shape {
    pub fn yaml(self, address: impl Fn(&str) -> String) -> String {
        let mut text = String::from("sketch: {d: 3, m: 26, k: 2}\nepoch: 1s\n");
        match self {
            Self::Hosts(hosts) => {
                text += "hosts:\n";
                for name in (0..hosts).map(|host| format!("h{host}")) {
                    let (address, owns) = (address(&name), owned_by(&name));
                    text += &format!(
                        "  {name}: {{address: '{address}', interface: eth0, owns: {owns}}}\n"
                    );
                }
            }
            Self::Links(links) => {
                let mut sections = ["switches:\n", "taps:\n", "segments:\n"].map(String::from);
                for link in 0..links {
                    for name in [format!("up{link}"), format!("down{link}")] {
                        sections[0] += &format!("  {name}: {{address: '{}'}}\n", address(&name));
                        sections[1] +=
                            &format!("  {name}: {{switch: {name}, port: 1, direction: ingress}}\n");
                    }
                    sections[2] += &format!(
                        "  link{link}: {{upstream: [up{link}], downstream: [down{link}]}}\n"
                    );
                }
                text += &sections.concat();
            }
        }
        text
    }

    /// Sends traffic until `stop` is set, and returns the packets that it dropped.
    pub fn send(self, network: &Embedded, stop: &AtomicBool) -> i64 {
        let (config, mut random, mut dropped) = (network.config(), Random::new(1), 0);
        while !stop.load(Ordering::Relaxed) {
            for (number, segment) in config.segments.values().enumerate() {
                let (up, down) = (&segment.upstream[0], &segment.downstream[0]);
                let (flows, victims) = match self {
                    Self::Links(_) => (10, 2),
                    Self::Hosts(_) => (1, usize::from(number % 100 == 0)),
                };
                for index in 0..flows {
                    let [src, dst] = match self {
                        Self::Links(_) => [
                            [192, 0, 2, 1].into(),
                            [198, 51, 100, random.next_u32() as u8].into(),
                        ],
                        Self::Hosts(_) => [up, down].map(|tap| owned_by(&config.taps[tap].switch)),
                    };
                    let flow = Flow {
                        src,
                        dst,
                        proto: 6,
                        sport: random.next_u32() as u16,
                        dport: 443,
                    };
                    let lost = if index < victims {
                        1 + random.below(10)
                    } else {
                        0
                    };
                    let colour = network.pass_flow(up, &flow, Bank::Zero, 100);
                    network.pass_flow(down, &flow, colour, 100 - u64::from(lost));
                    dropped += i64::from(lost);
                }
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        dropped
    }
}
