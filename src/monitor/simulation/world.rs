//! A network of software taps on simulated time, with faults and a record of the truth.
//!
//! Segment `first` runs from tap A to B and `second` from B to C. Segment `apart`, from D to E,
//! shares nothing with them. Each tap has a switch of the same name.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep};

use crate::codegen::Pipeline;
use crate::config::{
    Address, Config, Direction, Protocol, Segment, SwitchConfig, TapConfig, Target,
};
use crate::flow::{Family, Flow, Profile};
use crate::monitor::store::Store;
use crate::sketch::{Params, Random};
use crate::switch::{Connector, Switch, SwitchError};
use crate::tap::Counter;
use crate::target::{Bank, Entry, ScopeEntry, ScopeTable, Span};

pub const PATHS: [&[(&str, &str)]; 2] = [
    &[("A", "first"), ("B", "second"), ("C", "")],
    &[("D", "apart"), ("E", "")],
];

/// How a switch treats its clients.
#[derive(Clone, Debug, Default)]
pub struct Trouble {
    pub latency: Duration,
    pub every_call: Option<SwitchError>,
    pub register_reads: Option<SwitchError>,
    pub writes: Option<SwitchError>,
    pub other_program: bool,
    /// Its kernel drops some packets that the network delivers.
    pub misses_packets: bool,
}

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
}

/// Packets of a flow of their own that one segment dropped.
#[derive(Clone, Debug)]
pub struct Dropped {
    pub segment: &'static str,
    pub flow: Flow,
    pub packets: u64,
    pub bank: Bank,
    pub time: SystemTime,
}

pub struct Weather {
    pub random: Random,
    pub troubles: BTreeMap<&'static str, Trouble>,
    /// There are fifty bursts a second on each path.
    pub victims_per_thousand_bursts: u32,
    /// Packets enter at B without having passed A, in both colours.
    pub stray_packets: bool,
    pub mischief: Mischief,
    /// Short flows from D to E that lose nothing.
    pub new_flows_a_burst: u32,
    pub disk_full: bool,
    pub files: BTreeMap<String, Vec<u8>>,
    pub dropped: Vec<Dropped>,
}

pub struct World {
    pub config: Config,
    pub counters: BTreeMap<&'static str, Counter>,
    began: Instant,
    weather: Mutex<Weather>,
}

impl World {
    pub fn new(seed: u64) -> Arc<Self> {
        Self::with_scope(seed, "except: []")
    }

    /// A world whose segment `apart` has this `match` or `except`.
    pub fn with_scope(seed: u64, line: &str) -> Arc<Self> {
        let mut config = Config::new(Target::Bmv2, Profile::new(Params::new(3, 26, 2)));
        // One family takes a third of the time, so only some worlds have both.
        if seed % 4 != 1 {
            config.profile.families = vec![Family::Ipv4];
        }
        let names = PATHS.concat().into_iter().map(|(tap, _)| tap);
        for name in names.clone() {
            let address = Address {
                protocol: Protocol::P4Runtime,
                host: name.into(),
                port: 9559,
            };
            config
                .switches
                .insert(name.into(), SwitchConfig::new(address));
            config
                .taps
                .insert(name.into(), TapConfig::new(name, 1, Direction::Ingress));
        }
        for hop in PATHS.iter().flat_map(|path| path.windows(2)) {
            config
                .segments
                .insert(hop[0].1.into(), Segment::new(&[hop[0].0], &[hop[1].0]));
        }
        let text = format!(
            "sketch: {{d: 3, m: 26, k: 2}}\nswitches: {{s: {{address: 'thrift://s'}}}}\n\
             taps: {{D: {{switch: s, port: 1, direction: ingress}}, E: {{switch: s, port: 1, direction: egress}}}}\n\
             segments: {{apart: {{upstream: D, downstream: E, {line}}}}}"
        );
        for (name, tap) in Config::parse("scope", &text).unwrap().taps {
            config.taps.get_mut(&name).unwrap().scope = tap.scope;
        }
        let weather = Weather {
            random: Random::new(seed),
            troubles: names
                .clone()
                .map(|name| (name, Trouble::default()))
                .collect(),
            victims_per_thousand_bursts: 60,
            stray_packets: false,
            mischief: Mischief::None,
            new_flows_a_burst: 0,
            disk_full: false,
            files: BTreeMap::new(),
            dropped: Vec::new(),
        };
        let counters = names
            .map(|name| (name, Counter::new(&config).unwrap()))
            .collect();
        Arc::new(Self {
            config,
            counters,
            began: Instant::now(),
            weather: Mutex::new(weather),
        })
    }

    pub fn weather(&self) -> MutexGuard<'_, Weather> {
        self.weather.lock().unwrap()
    }

    pub fn millis_below(&self, bound: u32) -> Duration {
        Duration::from_millis(self.weather().random.below(bound).into())
    }

    pub fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.began.elapsed()
    }

    /// Sends bursts down both paths for ever: one of a lasting flow, and victims that each are new.
    pub async fn send(self: Arc<Self>) {
        let mut victims = 0;
        for burst in 0_u32.. {
            for path in PATHS {
                tokio::spawn(self.clone().travel(path, self.flow(burst % 7, 6), None));
                let rate = self.weather().victims_per_thousand_bursts;
                let extra = self.weather().random.below(1000) < rate % 1000;
                for _ in 0..rate / 1000 + u32::from(extra) {
                    victims += 1;
                    let hop = self.weather().random.below(path.len() as u32 - 1) as usize;
                    tokio::spawn(self.clone().travel(path, self.flow(victims, 17), Some(hop)));
                }
            }
            let (mischief, new_flows) = {
                let weather = self.weather();
                (weather.mischief, weather.new_flows_a_burst)
            };
            for number in burst * new_flows..(burst + 1) * new_flows {
                tokio::spawn(
                    self.clone()
                        .travel(PATHS[1], self.flow(1 << 20 | number, 6), None),
                );
            }
            if let Mischief::ThirdHost { leaves } = mischief {
                let (ours, third) = (self.flow(1, 6), [203, 0, 113, 1].into());
                let (to, from) = (Flow { dst: third, ..ours }, Flow { src: third, ..ours });
                self.counters["D"].count_flow(
                    1,
                    Direction::Ingress,
                    &to,
                    Bank::Zero,
                    leaves.into(),
                );
                self.counters["E"].count_flow(1, Direction::Ingress, &from, Bank::Zero, 1);
            }
            if self.weather().stray_packets {
                let (stray, colour) = (self.flow(0, 132), Bank::BOTH[burst as usize % 2]);
                self.counters["B"].count_flow(1, Direction::Ingress, &stray, colour, 1);
                self.counters["C"].count_flow(1, Direction::Ingress, &stray, colour, 1);
                self.weather().dropped.push(Dropped {
                    segment: "first",
                    flow: stray,
                    packets: 1,
                    bank: colour,
                    time: self.now(),
                });
            }
            sleep(Duration::from_millis(20)).await;
        }
    }

    async fn travel(
        self: Arc<Self>,
        path: &'static [(&'static str, &'static str)],
        mut flow: Flow,
        lossy_hop: Option<usize>,
    ) {
        let (mut packets, mut bank) = (9, Bank::Zero);
        for (hop, &(tap, segment)) in path.iter().enumerate() {
            let counter = &self.counters[tap];
            let missed = u64::from(hop > 0 && self.weather().troubles[tap].misses_packets);
            counter.add_missed(1, Direction::Ingress, missed);
            bank = counter.count_flow(1, Direction::Ingress, &flow, bank, packets - missed);
            let mischief = if segment == "apart" {
                self.weather().mischief
            } else {
                Mischief::None
            };
            let is_shut_out =
                matches!(mischief, Mischief::Drops(colours) if colours.contains(&bank));
            if lossy_hop == Some(hop) || is_shut_out {
                let lost = if is_shut_out {
                    packets
                } else {
                    1 + u64::from(self.weather().random.below(8))
                };
                packets -= lost;
                self.weather().dropped.push(Dropped {
                    segment,
                    flow,
                    packets: lost,
                    bank,
                    time: self.now(),
                });
            }
            match mischief {
                Mischief::Recolours { to, one_in } if flow.sport.is_multiple_of(one_in) => {
                    bank = to
                }
                Mischief::UntappedPath if flow.sport % 2 == 1 => return,
                Mischief::Nat => flow.sport += 30000,
                Mischief::Tunnel => {
                    flow = Flow {
                        sport: 0,
                        dport: 0,
                        ..self.flow(1, 47)
                    }
                }
                _ => {}
            }
            sleep(self.millis_below(45)).await;
        }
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
}

#[async_trait::async_trait]
impl Store for World {
    async fn load(&self, segment: &str) -> io::Result<Option<Vec<u8>>> {
        Ok(self.weather().files.get(segment).cloned())
    }

    async fn save(&self, segment: &str, bytes: Vec<u8>) -> io::Result<()> {
        sleep(self.millis_below(20)).await;
        if self.weather().disk_full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.weather().files.insert(segment.to_owned(), bytes);
        sleep(self.millis_below(20)).await;
        Ok(())
    }
}

#[async_trait::async_trait]
impl Connector for Arc<World> {
    async fn connect(
        &self,
        name: &str,
        _: &SwitchConfig,
        _: Duration,
    ) -> Result<Box<dyn Switch>, SwitchError> {
        Ok(Box::new(Client {
            world: self.clone(),
            name: name.to_owned(),
        }))
    }
}

struct Client {
    world: Arc<World>,
    name: String,
}

impl Client {
    /// Runs `work` halfway through the latency, unless the trouble or `pick` has an error.
    async fn call<T>(
        &self,
        pick: fn(Trouble) -> Option<SwitchError>,
        work: impl Future<Output = Result<T, SwitchError>>,
    ) -> Result<T, SwitchError> {
        let trouble = self.world.weather().troubles[&*self.name].clone();
        sleep(trouble.latency / 2 + self.world.millis_below(4)).await;
        let result = match trouble.every_call.clone().or_else(|| pick(trouble.clone())) {
            Some(error) => Err(error),
            None => work.await,
        };
        sleep(trouble.latency / 2).await;
        result
    }

    fn counter(&self) -> &Counter {
        &self.world.counters[&*self.name]
    }
}

#[async_trait::async_trait]
impl Switch for Client {
    async fn load(&self, pipeline: &Pipeline) -> Result<(), SwitchError> {
        self.call(|trouble| trouble.writes, self.counter().load(pipeline))
            .await
    }

    async fn signature(&self) -> Result<String, SwitchError> {
        let signature = self.call(|_| None, self.counter().signature()).await?;
        let other = self.world.weather().troubles[&*self.name].other_program;
        Ok(if other {
            signature.replace("_seed_1_", "_seed_2_")
        } else {
            signature
        })
    }

    async fn read_table(&self, table: &str) -> Result<Vec<Entry>, SwitchError> {
        self.call(|_| None, self.counter().read_table(table)).await
    }

    async fn write(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.call(|trouble| trouble.writes, self.counter().write(entries))
            .await
    }

    async fn modify(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.call(|trouble| trouble.writes, self.counter().modify(entries))
            .await
    }

    async fn delete(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.call(|trouble| trouble.writes, self.counter().delete(entries))
            .await
    }

    async fn read_scopes(&self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        self.call(|_| None, self.counter().read_scopes(table)).await
    }

    async fn replace_scopes(
        &self,
        old: &[ScopeEntry],
        new: &[ScopeEntry],
    ) -> Result<(), SwitchError> {
        let replace = self.counter().replace_scopes(old, new);
        self.call(|trouble| trouble.writes, replace).await
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        self.call(
            |trouble| trouble.register_reads,
            self.counter().read_registers(spans),
        )
        .await
    }
}
