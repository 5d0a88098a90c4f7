//! The validated form of a config.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use crate::flow::{Profile, Scope};
use crate::target::{Colour, Direction, Target};

choice! {
    /// How a switch is spoken to.
    Protocol {
        /// P4Runtime: `simple_switch_grpc`, Stratum and software taps.
        P4Runtime = "p4runtime",
        /// The Thrift service of `simple_switch`.
        Thrift = "thrift",
        /// BF Runtime, on Tofino.
        BfRuntime = "bfrt",
    }
}

/// Where a switch listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    /// The protocol.
    pub protocol: Protocol,
    /// A host name or an IP address, without brackets.
    pub host: String,
    /// The TCP port.
    pub port: u16,
}

impl Address {
    /// The address of `socket`.
    pub fn of(protocol: Protocol, socket: std::net::SocketAddr) -> Self {
        Self {
            protocol,
            host: socket.ip().to_string(),
            port: socket.port(),
        }
    }

    /// `host:port`, with an IPv6 address in brackets.
    pub fn authority(&self) -> String {
        let Self { host, port, .. } = self;
        if host.contains(':') {
            format!("[{host}]:{port}")
        } else {
            format!("{host}:{port}")
        }
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}", self.protocol, self.authority())
    }
}

/// TLS for a P4Runtime client. The files are PEM.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tls {
    /// The authority that signed the switch's certificate.
    pub ca: PathBuf,
    /// The client's certificate and private key, for mutual TLS.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The name in the switch's certificate, if that is not the host of the address.
    pub server_name: Option<String>,
}

/// A switch, or a host that runs `dropsketch tap`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SwitchConfig {
    /// Where it listens.
    pub address: Address,
    /// Its P4Runtime or BF Runtime device id.
    pub device_id: u64,
    /// The P4Runtime election id. Without one, no other controller is ever displaced.
    pub election_id: Option<u64>,
    /// The high 64 bits of the election id, of which `election_id` has the low 64.
    pub election_id_high: u64,
    /// The name of the running program, for BF Runtime.
    pub p4_name: Option<String>,
    /// TLS, for P4Runtime.
    pub tls: Option<Tls>,
    /// Ingress port to egress port, for the generated `switch.p4`.
    pub forward: BTreeMap<u32, u32>,
}

impl SwitchConfig {
    /// Device 0 at `address`, without TLS.
    pub fn new(address: Address) -> Self {
        Self {
            address,
            device_id: 0,
            election_id: None,
            election_id_high: 0,
            p4_name: None,
            tls: None,
            forward: BTreeMap::new(),
        }
    }

    /// All 128 bits of the election id.
    #[cfg(feature = "network")]
    pub(crate) fn full_election_id(&self) -> Option<u128> {
        let high = u128::from(self.election_id_high) << 64;
        self.election_id.map(|low| high | u128::from(low))
    }
}

/// A place where packets are counted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TapConfig {
    /// The name of its switch.
    pub switch: String,
    /// The port. An interface gets a number that no other interface of its host has.
    pub port: u32,
    /// The Linux interface, on a host.
    pub interface: Option<String>,
    /// Arriving or leaving packets.
    pub direction: Direction,
    /// Whether it clears the colour bit after counting.
    pub clear_colour: bool,
    /// The packets that it counts and marks, which is the scope of its segments.
    pub scope: Scope,
    /// Its number among the taps of its port and direction, which have disjoint scopes.
    pub(crate) share: u32,
}

impl TapConfig {
    /// A tap on a switch port.
    pub fn new(switch: impl Into<String>, port: u32, direction: Direction) -> Self {
        Self {
            switch: switch.into(),
            port,
            interface: None,
            direction,
            clear_colour: false,
            scope: Scope::default(),
            share: 0,
        }
    }
}

/// A part of the network: what passes its upstream taps should pass its downstream taps.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Segment {
    /// The names of the taps where packets enter.
    pub upstream: Vec<String>,
    /// The names of the taps where they leave.
    pub downstream: Vec<String>,
}

impl Segment {
    /// The segment between these taps.
    pub fn new(upstream: &[&str], downstream: &[&str]) -> Self {
        let owned = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect();
        Self {
            upstream: owned(upstream),
            downstream: owned(downstream),
        }
    }

    /// The upstream taps, then the downstream ones.
    pub fn taps(&self) -> impl Iterator<Item = &String> {
        self.upstream.iter().chain(&self.downstream)
    }
}

/// The clock of `watch`, and the deadline of calls to a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// The time between colour flips.
    pub epoch: Duration,
    /// The longest that a packet usually takes from its first tap to its last.
    pub drain: Duration,
    /// How long to wait for missing packets while nothing that was sent after them arrives either.
    pub max_delay: Duration,
    /// The deadline of each call.
    pub timeout: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            epoch: Duration::from_secs(1),
            drain: Duration::from_millis(100),
            max_delay: Duration::from_secs(4),
            timeout: Duration::from_secs(5),
        }
    }
}

/// The kinds of reason for which a host drops packets, as reports and configs spell them.
pub(crate) const DROP_CAUSES: &[&str] = &[
    "firewall",
    "no socket",
    "socket buffer",
    "filter",
    "queue",
    "memory",
    "too big",
    "link down",
    "routing",
    "neighbour",
    "checksum",
    "tcp",
    "other",
];

/// Packets that hosts are meant to drop, before a segment's first tap or after its last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ExpectedDrop {
    /// The hosts that drop them. With none it is every host.
    pub hosts: Vec<String>,
    /// Some of [`DROP_CAUSES`]. With none it is every cause.
    pub causes: Vec<&'static str>,
    pub packets: Scope,
}

/// A whole config.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The kind of switch.
    pub target: Target,
    /// The sketch parameters and the flow key.
    pub profile: Profile,
    /// How many taps the program has registers for, on each switch.
    pub max_taps: usize,
    /// How many entries each scope table holds. With 0 the program has no scope tables.
    pub max_rules: usize,
    /// How many flows each bank of a tap on BMv2 counts apart, which takes it less time.
    /// With 0, or with CRC hashes, the program has no flow cache.
    pub flow_cache: usize,
    /// The only port from which BMv2 honours read probes.
    pub cpu_port: u32,
    /// The colour bit.
    pub colour: Colour,
    /// Epochs and deadlines.
    pub timing: Timing,
    /// The switches and hosts, by name.
    pub switches: BTreeMap<String, SwitchConfig>,
    /// The taps, by name. One whose segments have different scopes is here as `TAP@SEGMENT` for each.
    pub taps: BTreeMap<String, TapConfig>,
    /// The segments, by name.
    pub segments: BTreeMap<String, Segment>,
    pub(crate) expected_drops: Vec<ExpectedDrop>,
}

impl Config {
    /// A config with no switches, and default values for all else.
    pub fn new(target: Target, profile: Profile) -> Self {
        Self {
            target,
            profile,
            max_taps: 8,
            max_rules: 512,
            flow_cache: 0,
            cpu_port: 255,
            colour: Colour::default(),
            timing: Timing::default(),
            switches: BTreeMap::new(),
            taps: BTreeMap::new(),
            segments: BTreeMap::new(),
            expected_drops: Vec::new(),
        }
    }

    /// What messages call the device `name`: "host" if its taps are on interfaces, or else "switch".
    #[cfg(feature = "network")]
    pub(crate) fn kind_of(&self, name: &str) -> &'static str {
        match self.taps_of(name).next() {
            Some((_, tap)) if tap.interface.is_some() => "host",
            _ => "switch",
        }
    }

    /// For each switch, a config with only that switch's taps, and no segments.
    ///
    /// This goes through the taps once. A mesh has two for each pair of hosts, so a call of
    /// [`taps_of`](Self::taps_of) for each host would take the cube of their number.
    pub(crate) fn each_switch(&self) -> impl Iterator<Item = (&String, Self)> {
        let mut taps = BTreeMap::<_, Vec<_>>::new();
        for (name, tap) in &self.taps {
            taps.entry(&tap.switch).or_default().push((name, tap));
        }
        self.switches.keys().map(move |switch| {
            let its = taps.remove(switch).unwrap_or_default();
            (switch, self.with_taps(its))
        })
    }

    /// This config with only `taps`, and no segments.
    pub(crate) fn with_taps<'a>(
        &self,
        taps: impl IntoIterator<Item = (&'a String, &'a TapConfig)>,
    ) -> Self {
        let owned = |(name, tap): (&String, &TapConfig)| (name.clone(), tap.clone());
        Self {
            profile: self.profile.clone(),
            switches: self.switches.clone(),
            taps: taps.into_iter().map(owned).collect(),
            segments: BTreeMap::new(),
            expected_drops: Vec::new(),
            ..*self
        }
    }

    /// The taps of one switch, by name. Each call goes through the taps of all switches.
    pub fn taps_of<'a>(
        &'a self,
        switch: &'a str,
    ) -> impl Iterator<Item = (&'a String, &'a TapConfig)> {
        self.taps
            .iter()
            .filter(move |(_, tap)| tap.switch == switch)
    }
}
