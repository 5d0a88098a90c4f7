//! The packets that this host's kernel drops, from the program `bpf/drops.c` into a log.

use std::collections::{BTreeMap, VecDeque};
use std::os::unix::fs::MetadataExt;

use aya::maps::{HashMap, MapData};
use aya::programs::RawTracePoint;
use aya::{Btf, Ebpf, EbpfLoader, Endianness, include_bytes_aligned};

use super::object::{Refusal, program};
use super::{reasons, scheme};
use crate::config::registers::Bank;
use crate::config::{Config, Direction};
use crate::flow::scope::address_of;
use crate::flow::{Family, Flow};
use crate::switch::{KernelDrop, Passage};
use crate::tap::counter::Tables;
use crate::tap::host::interface::Hook;

/// The most entries that the log keeps.
const LOG_SIZE: usize = 8192;
/// Reasons for which the kernel frees a copy of a packet, or one whose data it has already.
const HARMLESS: [&str; 7] = [
    "PACKET_SOCK_ERROR",
    "TCP_OLD_DATA",
    "TCP_OFOMERGE",
    "TCP_OFO_DROP",
    "TCP_OLD_ACK",
    "TCP_RFC7323_PAWS_ACK",
    "DUP_FRAG",
];

/// `struct drop`, as 64-bit words.
type Key = [u64; 8];

pub(super) struct Drops {
    _object: Ebpf,
    counts: HashMap<MapData, Key, u64>,
    /// The counts that are in the log.
    logged: BTreeMap<Key, u64>,
    reasons: BTreeMap<u32, String>,
    colour_bits: [u32; 2],
    log: VecDeque<KernelDrop>,
    /// How many entries the log has ever had.
    length: u64,
}

impl Drops {
    /// Starts to count the drops on the interfaces of `hooks`, in this thread's network namespace.
    pub fn start(config: &Config, hooks: &[Hook]) -> Result<Self, Refusal> {
        let types = std::fs::read("/sys/kernel/btf/vmlinux")
            .map_err(|error| Refusal(format!("cannot read /sys/kernel/btf/vmlinux: {error}")))?;
        let reasons = reasons::names(&types);
        let reasons = reasons.ok_or_else(|| Refusal("this kernel names no drop reasons".into()))?;
        let types = Btf::parse(&types, Endianness::default())?;
        let namespace = std::fs::metadata("/proc/thread-self/ns/net")?.ino() as u32;
        let limits = scheme::limits(config.profile.limits);
        let attach = |has_socket: u32| {
            let mut object = EbpfLoader::new()
                .btf(Some(&types))
                .override_global("namespace", &namespace, true)
                .override_global("has_socket", &has_socket, true)
                .override_global("limits", &limits, true)
                .load(include_bytes_aligned!("bpf/drops.o"))?;
            let counting = program::<RawTracePoint>(&mut object, "ds_drops");
            counting.load()?;
            counting.attach("kfree_skb")?;
            Ok::<_, Refusal>(object)
        };
        let mut object = attach(1).or_else(|_| attach(0))?;
        let interfaces = object
            .map_mut("interfaces")
            .expect("the object has the map");
        let mut interfaces = HashMap::<_, u32, u32>::try_from(interfaces)?;
        for hook in hooks {
            interfaces.insert(hook.interface.index, 0, 0)?;
        }
        let counts = object.take_map("drops").expect("the object has the map");
        Ok(Self {
            _object: object,
            counts: counts.try_into()?,
            logged: BTreeMap::new(),
            reasons,
            colour_bits: scheme::colour_bits(config.colour),
            log: VecDeque::new(),
            length: 0,
        })
    }

    /// Logs the new drops of packets that a tap has in scope.
    ///
    /// With `tidy` it frees the kernel's entries that have had none. Those are the least likely to
    /// get one between being read and being removed.
    pub fn collect(&mut self, hooks: &[Hook], tables: &Tables, tidy: bool) {
        let counts: BTreeMap<_, _> = self.counts.iter().flatten().collect();
        for (key, count) in counts {
            let packets = count - self.logged.insert(key, count).unwrap_or(0);
            if packets > 0 {
                let found = self.explain(&key, packets, hooks, tables);
                self.length += u64::from(found.is_some());
                self.log.extend(found);
            } else if tidy && self.counts.remove(&key).is_ok() {
                self.logged.remove(&key);
            }
        }
        self.log.drain(..self.log.len().saturating_sub(LOG_SIZE));
    }

    /// How many entries the log has had, and those that it still has after the first `seen`.
    pub fn since(&self, seen: u64) -> (u64, Vec<KernelDrop>) {
        let new = self.length.saturating_sub(seen).min(self.log.len() as u64);
        let entries = self.log.range(self.log.len() - new as usize..);
        (self.length, entries.cloned().collect())
    }

    fn explain(
        &self,
        key: &Key,
        packets: u64,
        hooks: &[Hook],
        tables: &Tables,
    ) -> Option<KernelDrop> {
        let (rest, family) = (key[4], Family::ALL[(key[4] >> 49 & 1) as usize]);
        let address =
            |at: usize| address_of(family, u128::from(key[at]) << 64 | u128::from(key[at + 1]));
        let flow = Flow {
            src: address(0),
            dst: address(2),
            proto: (rest >> 32) as u8,
            sport: (rest >> 16) as u16,
            dport: rest as u16,
        };
        let fields: [u32; 6] = std::array::from_fn(|n| (key[5 + n / 2] >> (32 * (n % 2))) as u32);
        let [_, _, _, number, ..] = fields;
        let reason = self.reasons.get(&number).cloned();
        let reason = reason.unwrap_or_else(|| format!("REASON_{number}"));
        let passage = |(direction, interface, passed): (Direction, u32, bool)| {
            let mut hooks = hooks.iter();
            let hook =
                hooks.find(|it| (it.direction, it.interface.index) == (direction, interface))?;
            let key = tables.key_for(hook.port, direction, &flow, (rest >> 40) as u8);
            let passage = Passage {
                direction,
                key,
                passed,
            };
            tables
                .taps
                .contains_key(&(direction, key))
                .then_some(passage)
        };
        let taps: Vec<_> = path(fields, &reason)
            .into_iter()
            .filter_map(passage)
            .collect();
        // A reply that `ping` has read from a raw socket is then freed as having found no socket.
        let is_ping = reason == "NO_SOCKET" && [1, 58].contains(&flow.proto);
        (!taps.is_empty() && !is_ping && !HARMLESS.contains(&&*reason)).then(|| KernelDrop {
            flow,
            colour: Bank::BOTH[(rest >> self.colour_bits[family as usize] & 1) as usize],
            reason,
            packets,
            taps,
        })
    }
}

/// The interface by which a dropped packet came and the one by which it was to go, each with
/// whether it had passed the tcx hook there. An interface is 0 where there is none.
fn path(fields: [u32; 6], reason: &str) -> [(Direction, u32, bool); 2] {
    let [arrived_by, held_by, routed_to, _, is_at_link, has_link] = fields;
    if matches!(reason, "CPU_BACKLOG" | "XDP") {
        return [
            (Direction::Ingress, held_by, false),
            (Direction::Egress, 0, false),
        ];
    }
    // A packet gets its link header just before the egress hooks, of which netfilter's is the first.
    let is_sent = is_at_link != 0 && (has_link != 0 || held_by != arrived_by);
    let (leaves_by, has_left) = match held_by {
        1.. if is_sent => (held_by, reason != "NETFILTER_DROP"),
        _ => (routed_to, false),
    };
    [
        (Direction::Ingress, arrived_by, true),
        (Direction::Egress, leaves_by, has_left),
    ]
}
