//! The packets that this host's kernel drops, from the program `bpf/drops.c` into a log.

mod log;

use std::collections::BTreeMap;
use std::ffi::CStr;
use std::os::unix::fs::MetadataExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use aya::maps::{HashMap, MapData};
use aya::programs::RawTracePoint;
use aya::{Btf, Ebpf, EbpfLoader, Endianness, include_bytes_aligned};

use super::object::{Refusal, Shared, program};
use super::tables::{KernelTables, Room};
use super::{reasons, scheme};
use crate::config::registers::Bank;
use crate::config::{Config, Direction};
use crate::flow::scope::address_of;
use crate::flow::{Family, Flow};
use crate::switch::drops::Known;
use crate::switch::{KernelDrop, Passage};
use crate::tap::counter::Tables;
use crate::tap::host::interface::Hook;
use log::Log;

/// Reasons for which the kernel frees a copy of a packet, one whose data it has already, or one that
/// a socket has asked not to get.
const HARMLESS: [&str; 8] = [
    "SOCKET_FILTER",
    "PACKET_SOCK_ERROR",
    "TCP_OLD_DATA",
    "TCP_OFOMERGE",
    "TCP_OFO_DROP",
    "TCP_OLD_ACK",
    "TCP_RFC7323_PAWS_ACK",
    "DUP_FRAG",
];
/// The reasons that the program tests for, in the order of its `reasons`.
const TESTED: [&str; 5] = [
    "NOT_SPECIFIED",
    "NO_SOCKET",
    "NETFILTER_DROP",
    "CPU_BACKLOG",
    "XDP",
];
/// The program's maps of packets by drop, and how much of a flow the keys of each have.
const MAPS: [(&str, Known); 3] = [
    ("by_flow", Known::Flow),
    ("by_destination", Known::Destination),
    ("by_tap", Known::Nothing),
];
/// Entries of the last map for each tap: two rounds and two colours of eight reasons.
const TOTALS_A_TAP: usize = 32;

/// `struct drop`, as 64-bit words.
type Key = [u64; 8];

/// The key in the tap table of each tap, by its direction and index.
type TapKeys = BTreeMap<(Direction, u16), u32>;

/// Its parts have locks of their own, so that reading thousands of drops holds up no change of colour.
pub(super) struct Drops {
    _object: Ebpf,
    scopes: Mutex<(KernelTables, TapKeys)>,
    counts: Mutex<Counts>,
    callers: HashMap<MapData, u64, [u8; 64]>,
    reasons: BTreeMap<u32, String>,
}

struct Counts {
    round: Shared,
    maps: Vec<Counted>,
    log: Log,
}

/// One of the program's maps of packets by drop.
struct Counted {
    known: Known,
    map: HashMap<MapData, Key, u64>,
    /// The part of each count that is in the log.
    logged: foldhash::HashMap<Key, u64>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Drops {
    /// Starts to count the drops on the interfaces of `hooks`, in this thread's network namespace.
    pub fn start(config: &Config, hooks: &[Hook]) -> Result<Self, Refusal> {
        let types = std::fs::read("/sys/kernel/btf/vmlinux")
            .map_err(|error| Refusal(format!("cannot read /sys/kernel/btf/vmlinux: {error}")))?;
        let reasons = reasons::names(&types);
        let reasons = reasons.ok_or_else(|| Refusal("this kernel names no drop reasons".into()))?;
        let tested = TESTED.map(|wanted| {
            let found = reasons.iter().find(|(_, name)| *name == wanted);
            found.map_or(u32::MAX, |(&number, _)| number)
        });
        let types = Btf::parse(&types, Endianness::default())?;
        let namespace = std::fs::metadata("/proc/thread-self/ns/net")?.ino() as u32;
        let limits = scheme::limits(config.profile.limits);
        let colour_bits = scheme::colour_bits(config.colour);
        let room = Room::new(config.max_taps, config.max_rules, hooks.len());
        let totals = ("by_tap", TOTALS_A_TAP * config.max_taps.max(32));
        let attach = |has_socket: u32| {
            let mut loader = EbpfLoader::new();
            loader
                .btf(Some(&types))
                .override_global("namespace", &namespace, true)
                .override_global("has_socket", &has_socket, true)
                .override_global("colour_bits", &colour_bits, true)
                .override_global("reasons", &tested, true)
                .override_global("limits", &limits, true);
            for (name, entries) in room.entries().into_iter().chain([totals]) {
                loader.map_max_entries(name, entries.try_into().unwrap_or(u32::MAX));
            }
            let mut object = loader.load(include_bytes_aligned!("bpf/drops.o"))?;
            let counting = program::<RawTracePoint>(&mut object, "ds_drops");
            counting.load()?;
            counting.attach("kfree_skb")?;
            Ok::<_, Refusal>(object)
        };
        let mut object = attach(1).or_else(|_| attach(0))?;
        let mut take = |name| object.take_map(name).expect("the object has the map");
        let mut maps = Vec::new();
        for (name, known) in MAPS {
            let (map, logged) = (take(name).try_into()?, Default::default());
            maps.push(Counted { known, map, logged });
        }
        Ok(Self {
            callers: take("callers").try_into()?,
            scopes: Mutex::new((KernelTables::new(&mut object, room)?, TapKeys::new())),
            counts: Mutex::new(Counts {
                round: Shared::of(&object, "present_round")?,
                maps,
                log: Log::default(),
            }),
            _object: object,
            reasons,
        })
    }

    /// Tells the program which packets the taps have in scope.
    pub fn set_tables(&self, tables: &Tables, hooks: &[Hook]) -> Result<(), String> {
        let (in_kernel, tap_keys) = &mut *locked(&self.scopes);
        *tap_keys = (tables.taps.iter())
            .map(|(&(direction, key), tap)| ((direction, tap.index), key))
            .collect();
        in_kernel.write(tables, hooks)
    }

    /// Logs the new drops, and frees the kernel's entries of the last round. Call it about once a second.
    ///
    /// A packet that was added between an entry's reading and its removal would go uncounted. So only
    /// the entries of a round that ended at the previous call are removed.
    pub fn end_round(&self) {
        let mut counts = self.collect();
        let present = counts.round.get(0) as u16;
        for Counted { map, logged, .. } in &mut counts.maps {
            logged.retain(|key, _| (key[6] >> 48) as u16 == present || map.remove(key).is_err());
        }
        counts.round.set(0, [present.wrapping_add(1).into()]);
    }

    /// How many entries the log has had, and those after the first `seen`.
    pub fn since(&self, seen: u64) -> (u64, Vec<KernelDrop>) {
        self.collect().log.since(seen, Instant::now())
    }

    /// Logs what the kernel has counted since the last call.
    fn collect(&self) -> MutexGuard<'_, Counts> {
        let mut counts = locked(&self.counts);
        let tap_keys = locked(&self.scopes).1.clone();
        let Counts { maps, log, .. } = &mut *counts;
        for Counted { known, map, logged } in maps {
            for (key, count) in map.iter().flatten() {
                let packets = count - logged.insert(key, count).unwrap_or(0);
                if packets > 0
                    && let Some(drop) = self.explain(&key, *known, packets, &tap_keys)
                {
                    log.add(drop);
                }
            }
        }
        counts
    }

    fn explain(
        &self,
        key: &Key,
        known: Known,
        packets: u64,
        tap_keys: &TapKeys,
    ) -> Option<KernelDrop> {
        let [.., rest, passages, details, caller] = *key;
        let family = Family::ALL[(rest >> 49 & 1) as usize];
        let address =
            |at: usize| address_of(family, u128::from(key[at]) << 64 | u128::from(key[at + 1]));
        let passage = |(direction, bits): (Direction, u64)| {
            let (index, has_tap, passed) = (bits as u16, bits >> 16 & 1 == 1, bits >> 17 & 1 == 1);
            let key = *tap_keys.get(&(direction, index)).filter(|_| has_tap)?;
            Some(Passage {
                direction,
                key,
                passed,
            })
        };
        let passages = [
            (Direction::Ingress, passages),
            (Direction::Egress, passages >> 32),
        ];
        let taps = Vec::from_iter(passages.into_iter().filter_map(passage));
        let reason = self.reason(details as u32, caller);
        (!taps.is_empty() && !HARMLESS.contains(&&*reason)).then(|| KernelDrop {
            flow: Flow {
                src: address(0),
                dst: address(2),
                proto: (rest >> 32) as u8,
                sport: (rest >> 16) as u16,
                dport: rest as u16,
            },
            known,
            colour: Bank::BOTH[(details >> 32 & 1) as usize],
            reason,
            packets,
            taps,
        })
    }

    /// The name of the reason `number`. The code at `caller` gave none, unless that address is 0.
    fn reason(&self, number: u32, caller: u64) -> String {
        let is_queue = |name: [u8; 64]| {
            CStr::from_bytes_until_nul(&name)
                .is_ok_and(|name| reasons::is_of_a_queue(&name.to_string_lossy()))
        };
        if caller != 0 && self.callers.get(&caller, 0).is_ok_and(is_queue) {
            return "QDISC_DROP".to_owned();
        }
        let name = self.reasons.get(&number).cloned();
        name.unwrap_or_else(|| format!("REASON_{number}"))
    }
}
