//! The flows that the program has seen outside every tap's scope.

use aya::Ebpf;
use aya::maps::{HashMap, MapData};

use super::object::{Refusal, Shared, control, take_map};
use crate::config::Direction;
use crate::flow::scope::address_of;
use crate::flow::{Family, Flow};
use crate::tap::host::interface::Hook;
use crate::tap::host::survey::{MOST_UNCOUNTED, UncountedFlows};

/// `struct uncounted_key`, as 64-bit words.
type Key = [u64; 6];

pub(super) struct KernelUncounted {
    control: Shared,
    flows: HashMap<MapData, Key, [u64; 2]>,
}

impl KernelUncounted {
    /// The program keeps no flow until the first call of [`take`](Self::take).
    pub fn new(object: &mut Ebpf) -> Result<Self, Refusal> {
        Ok(Self {
            control: Shared::of(object, "control")?,
            flows: take_map(object, "uncounted"),
        })
    }

    /// Takes the flows of each of `hooks`, and makes room for new ones. Settle the tallies first.
    pub fn take(&mut self, hooks: &[Hook]) -> Vec<UncountedFlows> {
        self.control.set(control::ROOM, [0]);
        let mut found = vec![UncountedFlows::new(); hooks.len()];
        for (key, packets) in Vec::from_iter(self.flows.iter().flatten()) {
            let _ = self.flows.remove(&key);
            let (flow, direction, interface) = unpack(key);
            let is_it =
                |hook: &Hook| (hook.direction, hook.interface.index) == (direction, interface);
            if let Some(number) = hooks.iter().position(is_it) {
                found[number].insert(flow, packets);
            }
        }
        self.control.set(control::ROOM, [MOST_UNCOUNTED as u64]);
        found
    }
}

/// The flow of a key, with its direction and its interface. `bpf/frame.h` has the bits of `rest`.
fn unpack([src_high, src_low, dst_high, dst_low, rest, interface]: Key) -> (Flow, Direction, u32) {
    let family = Family::ALL[(rest >> 49 & 1) as usize];
    let address = |high, low| address_of(family, u128::from(high) << 64 | u128::from(low));
    let flow = Flow {
        src: address(src_high, src_low),
        dst: address(dst_high, dst_low),
        proto: (rest >> 32) as u8,
        sport: (rest >> 16) as u16,
        dport: rest as u16,
    };
    (
        flow,
        Direction::ALL[(rest >> 50 & 1) as usize],
        interface as u32,
    )
}
