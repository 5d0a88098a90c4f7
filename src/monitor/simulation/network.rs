//! Software taps, the traffic between them, and a record of what was really lost.
//!
//! Segment `first` runs from tap A to B and `second` from B to C. Segment `apart`, from D to E,
//! shares nothing with them. Each tap has a switch of the same name.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use crate::config::{
    Address, Config, Direction, Protocol, Segment, SwitchConfig, TapConfig, Target,
};
use crate::flow::{Family, Flow, Profile};
use crate::monitor::core::Time;
use crate::sketch::{Params, Random};
use crate::tap::Counter;
use crate::target::Bank;

/// Each tap on the way, with the segment that starts there.
pub type Path = &'static [(&'static str, &'static str)];

pub const PATHS: [Path; 2] = [
    &[("A", "first"), ("B", "second"), ("C", "")],
    &[("D", "apart"), ("E", "")],
];

/// What the path from D to E does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mischief {
    None,
    /// It gives one flow in so many this colour.
    Recolours {
        to: Bank,
        one_in: u16,
    },
    /// It drops the packets of these colours.
    Drops(&'static [Bank]),
    /// Packets of a third host join. If it `leaves`, others go to that host.
    ThirdHost {
        leaves: bool,
    },
    /// Half of the flows reach their host past E.
    UntappedPath,
    Nat,
    Tunnel,
    /// It cuts each TCP packet in two.
    Fragments,
}

/// A queue in a segment, which keeps the order of its packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct Queue {
    /// How long it takes over each burst. If they come faster than that, it grows.
    pub service: Duration,
    /// How long each burst waits behind traffic that the taps do not count.
    pub behind_others: Duration,
    /// When the last burst will leave it.
    pub emptied: Time,
}

/// Packets of one flow that one segment dropped.
#[derive(Clone, Debug)]
pub struct Dropped {
    pub segment: &'static str,
    pub flow: Flow,
    pub packets: u64,
    pub bank: Bank,
    pub time: SystemTime,
}

/// Packets of one flow that are about to pass the first tap of `path`.
#[derive(Clone, Copy)]
pub struct Burst {
    pub path: Path,
    pub flow: Flow,
    pub packets: u64,
    pub colour: Bank,
    /// The segment that drops some of them, and how many.
    pub loss: Option<(&'static str, u64)>,
}

pub struct Network {
    pub config: Config,
    pub counters: BTreeMap<&'static str, Counter>,
    pub random: Random,
    /// The time from one round of bursts to the next, and whether they are sent at all.
    pub pace: Duration,
    pub is_sending: bool,
    pub victims_per_thousand_bursts: u32,
    /// Short flows from D to E that lose nothing.
    pub new_flows_a_burst: u32,
    /// Packets enter at B without having passed A, in both colours.
    pub stray_packets: bool,
    /// This tap's kernel drops some packets that the network delivers.
    pub misses_packets: Option<&'static str>,
    pub mischief: Mischief,
    pub queues: BTreeMap<&'static str, Queue>,
    pub dropped: Vec<Dropped>,
    /// When packets entered each segment, how many, and in which colour.
    pub entered: BTreeMap<&'static str, Vec<(SystemTime, u64, Bank)>>,
    rounds: u32,
    victims: u32,
}

pub fn wall(time: Time) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000) + time
}

fn config(seed: u64, scope_line: &str) -> Config {
    let mut config = Config::new(Target::Bmv2, Profile::new(Params::new(3, 26, 2)));
    // One family takes a third of the time, so only some networks have both.
    if seed % 4 != 1 {
        config.profile.families = vec![Family::Ipv4];
    }
    for (number, (name, _)) in (1..).zip(PATHS.concat()) {
        let address = Address::of(Protocol::P4Runtime, ([10, 9, 0, number], 9559).into());
        (config.switches).insert(name.into(), SwitchConfig::new(address));
        (config.taps).insert(name.into(), TapConfig::new(name, 1, Direction::Ingress));
    }
    for hop in PATHS.iter().flat_map(|path| path.windows(2)) {
        (config.segments).insert(hop[0].1.into(), Segment::new(&[hop[0].0], &[hop[1].0]));
    }
    let text = format!(
        "sketch: {{d: 3, m: 26, k: 2}}\nswitches: {{s: {{address: 'thrift://s'}}}}\n\
         taps: {{D: {{switch: s, port: 1, direction: ingress}}, E: {{switch: s, port: 1, direction: egress}}}}\n\
         segments: {{apart: {{upstream: D, downstream: E, {scope_line}}}}}"
    );
    for (name, tap) in Config::parse("scope", &text).unwrap().taps {
        config.taps.get_mut(&name).unwrap().scope = tap.scope;
    }
    config
}

impl Network {
    /// A network whose segment `apart` has this `match` or `except`.
    pub fn new(seed: u64, scope_line: &str) -> Self {
        let config = config(seed, scope_line);
        let counter = |(name, _)| (name, Counter::new(&config).unwrap());
        Self {
            counters: PATHS.concat().into_iter().map(counter).collect(),
            config,
            random: Random::new(seed),
            pace: Duration::from_millis(20),
            is_sending: true,
            victims_per_thousand_bursts: 60,
            new_flows_a_burst: 0,
            stray_packets: false,
            misses_packets: None,
            mischief: Mischief::None,
            queues: BTreeMap::new(),
            dropped: Vec::new(),
            entered: BTreeMap::new(),
            rounds: 0,
            victims: 0,
        }
    }

    pub fn millis_below(&mut self, bound: u32) -> Duration {
        Duration::from_millis(self.random.below(bound).into())
    }

    pub fn flow(&self, number: u32, proto: u8) -> Flow {
        let (src, dst) = match number % 4 {
            0 if self.config.profile.families.contains(&Family::Ipv6) => (
                [0x2001, 0xdb8, 0, 0, 0, 0, 0, 1].into(),
                [0x2001, 0xdb8, 0, 0, 0, 0, 0, 2].into(),
            ),
            _ => ([192, 0, 2, 1].into(), [198, 51, 100, 1].into()),
        };
        Flow {
            src,
            dst,
            proto,
            sport: number as u16,
            dport: 1 + (number >> 16) as u16,
        }
    }

    pub fn count(&self, tap: &str, flow: &Flow, colour: Bank, packets: u64) -> Bank {
        self.counters[tap].count_flow(1, Direction::Ingress, flow, colour, packets)
    }

    /// Nine packets of flow `number`, which lose nothing.
    pub fn burst(&self, path: Path, number: u32, proto: u8) -> Burst {
        Burst {
            path,
            flow: self.flow(number, proto),
            packets: 9,
            colour: Bank::Zero,
            loss: None,
        }
    }

    /// The bursts of one round: on each path one of a lasting flow, and victims that each are new.
    pub fn round(&mut self, now: Time) -> Vec<Burst> {
        let (round, mut bursts) = (self.rounds, Vec::new());
        self.rounds += 1;
        for path in PATHS {
            bursts.push(self.burst(path, round % 7, 6));
            let rate = self.victims_per_thousand_bursts;
            for _ in 0..rate / 1000 + u32::from(self.random.below(1000) < rate % 1000) {
                self.victims += 1;
                let (_, segment) = path[self.random.below(path.len() as u32 - 1) as usize];
                bursts.push(Burst {
                    loss: Some((segment, 1 + u64::from(self.random.below(8)))),
                    ..self.burst(path, self.victims, 17)
                });
            }
        }
        let new_flows = round * self.new_flows_a_burst..(round + 1) * self.new_flows_a_burst;
        bursts.extend(new_flows.map(|number| self.burst(PATHS[1], 1 << 20 | number, 6)));
        if let Mischief::ThirdHost { leaves } = self.mischief {
            let (ours, third) = (self.flow(1, 6), [203, 0, 113, 1].into());
            self.count("D", &Flow { dst: third, ..ours }, Bank::Zero, leaves.into());
            self.count("E", &Flow { src: third, ..ours }, Bank::Zero, 1);
        }
        if self.stray_packets {
            let (flow, bank) = (self.flow(0, 132), Bank::BOTH[round as usize % 2]);
            self.count("C", &flow, self.count("B", &flow, bank, 1), 1);
            self.dropped.push(Dropped {
                segment: "first",
                flow,
                packets: 1,
                bank,
                time: wall(now),
            });
        }
        bursts
    }

    /// Passes `burst` through its next tap, and gives what reaches the one after that, and when.
    pub fn pass(&mut self, now: Time, mut burst: Burst) -> Option<(Time, Burst)> {
        let (&(tap, segment), rest) = burst.path.split_first()?;
        let missed = u64::from(self.misses_packets == Some(tap));
        self.counters[tap].add_missed(1, Direction::Ingress, missed);
        let bank = self.count(tap, &burst.flow, burst.colour, burst.packets - missed);
        (burst.path, burst.colour) = (Some(rest).filter(|rest| !rest.is_empty())?, bank);
        let entered = self.entered.entry(segment).or_default();
        entered.push((wall(now), burst.packets, bank));

        let mischief = if segment == "apart" {
            self.mischief
        } else {
            Mischief::None
        };
        let lost = match (mischief, burst.loss) {
            (Mischief::Drops(colours), _) if colours.contains(&bank) => burst.packets,
            (_, Some((lossy, lost))) if lossy == segment => lost,
            _ => 0,
        };
        self.dropped.extend((lost > 0).then_some(Dropped {
            segment,
            flow: burst.flow,
            packets: lost,
            bank,
            time: wall(now),
        }));
        burst.packets = Some(burst.packets - lost).filter(|&left| left > 0)?;
        let portless = |flow| Flow {
            sport: 0,
            dport: 0,
            ..flow
        };
        match mischief {
            Mischief::Recolours { to, one_in } if burst.flow.sport.is_multiple_of(one_in) => {
                burst.colour = to;
            }
            Mischief::UntappedPath if burst.flow.sport % 2 == 1 => return None,
            Mischief::Nat => burst.flow.sport += 30000,
            Mischief::Tunnel => burst.flow = portless(self.flow(1, 47)),
            Mischief::Fragments if burst.flow.proto == 6 => {
                (burst.flow, burst.packets) = (portless(burst.flow), 2 * burst.packets);
            }
            _ => {}
        }
        let left = self.queues.get_mut(segment).map_or(now, |queue| {
            queue.emptied = queue.emptied.max(now + queue.behind_others) + queue.service;
            queue.emptied
        });
        Some((left + self.millis_below(45), burst))
    }
}
