//! Telling the program what it must know of each hook, in the tables of `bpf/hook.h`.

use std::sync::Arc;

use aya::Ebpf;
use aya::maps::{HashMap, MapData, PerCpuArray};

use super::detours::Detours;
use super::object::{Refusal, Shared, control, take_map};
use crate::config::Direction;
use crate::switch::survey::{Flaw, FlawKind};
use crate::tap::Counter;
use crate::tap::host::events::Events;
use crate::tap::host::interface::Hook;
use crate::tap::host::joined::longest_packet;
use crate::tap::host::netlink::{Netlink, QueueChanges};
use crate::tap::host::traffic_control::Queue;

/// The words of `struct hook`.
const LONGEST: usize = 0;
const IS_DIVERTED: usize = 1;
const JOINED: usize = 2;
const HOOK_WORDS: usize = 3;

pub(super) struct KernelHooks {
    hooks: Vec<Known>,
    control: Shared,
    words: Shared,
    handed_on: PerCpuArray<MapData, u64>,
    ifbs: HashMap<MapData, u64, u32>,
    /// Without these it finds no detours.
    netlink: Option<(Arc<Netlink>, QueueChanges)>,
    /// Whether the filters may have changed since they were last read.
    are_filters_stale: bool,
    counter: Counter,
    events: Events,
}

/// What is known of one hook.
struct Known {
    hook: Hook,
    /// Where its `struct hook` starts.
    at: usize,
    detours: Detours,
    /// How many joined packets it had seen at the last survey.
    joined_before: u64,
}

impl KernelHooks {
    pub fn new(
        object: &mut Ebpf,
        hooks: &[Hook],
        netlink: Option<Arc<Netlink>>,
        counter: &Counter,
        events: &Events,
    ) -> Result<Self, Refusal> {
        let numbers = object
            .map_mut("hook_numbers")
            .expect("the object has the map");
        let mut numbers = HashMap::<_, u64, u32>::try_from(numbers)?;
        for (number, hook) in (0..).zip(hooks) {
            let key = u64::from(hook.interface.index) | (hook.direction as u64) << 32;
            numbers.insert(key, number, 0)?;
        }
        let known = |(number, hook): (usize, &Hook)| Known {
            hook: hook.clone(),
            at: HOOK_WORDS * number,
            detours: Detours::default(),
            joined_before: 0,
        };
        Ok(Self {
            hooks: hooks.iter().enumerate().map(known).collect(),
            control: Shared::of(object, "control")?,
            words: Shared::of(object, "hooks")?,
            handed_on: take_map(object, "handed_on"),
            ifbs: take_map(object, "ifbs"),
            netlink: netlink.zip(QueueChanges::open().ok()),
            are_filters_stale: true,
            counter: counter.clone(),
            events: events.clone(),
        })
    }

    /// Takes in what has changed. It comes before every read, so that no count which a change has
    /// spoilt is handed out without a missed packet to say so.
    pub fn refresh(&mut self) {
        self.read_filters();
        let mut longest = u64::MAX;
        for known in &self.hooks {
            match known.hook.direction {
                Direction::Ingress => longest = longest.min(self.refresh_ingress(known)),
                Direction::Egress => self.refresh_egress(known),
            }
        }
        let has_detours = self.hooks.iter().any(|it| it.detours.are_possible());
        self.control.set(control::LONGEST, [longest]);
        self.control.set(control::HAS_DETOURS, [has_detours.into()]);
    }

    fn read_filters(&mut self) {
        let Some((netlink, changes)) = &mut self.netlink else {
            return;
        };
        // Linux announces a new filter, but not its first packet.
        let is_waiting = self.hooks.iter().any(|it| it.detours.has_unused_redirect);
        self.are_filters_stale |= changes.any() || is_waiting;
        if !self.are_filters_stale {
            return;
        }
        let Ok(queues) = Queue::all(netlink) else {
            return;
        };
        self.are_filters_stale = false;
        for Known { hook, detours, .. } in &mut self.hooks {
            if hook.direction == Direction::Egress {
                let (index, known) = (hook.interface.index, detours.ifbs.clone());
                self.are_filters_stale |= detours.read_filters(netlink, index, &queues).is_err();
                for ifb in &detours.ifbs - &known {
                    let key = u64::from(index) | u64::from(ifb) << 32;
                    if self.ifbs.insert(key, 0, 0).is_err() {
                        // It is tried again, and a packet missed again, at each read.
                        detours.ifbs.remove(&ifb);
                        self.are_filters_stale = true;
                    }
                    // Until now, the packets that it handed back were counted twice.
                    self.counter.add_missed(hook.port, hook.direction, 1);
                }
            }
        }
    }

    /// Gives the length above which the hook's packets are taken for joined ones.
    fn refresh_ingress(&self, known @ Known { hook, at, .. }: &Known) -> u64 {
        if let Ok(mtu) = hook.interface.mtu() {
            self.words.set(at + LONGEST, [longest_packet(mtu) as u64]);
        }
        if self.words.get(at + JOINED) > 0 {
            self.warn(hook, "joined", &joined(hook));
        }
        if self.joins_unseen(known) {
            self.counter.add_missed(hook.port, hook.direction, 1);
        }
        self.words.get(at + LONGEST)
    }

    /// A card that has made long packets also joins short segments, and those do not show.
    fn joins_unseen(&self, Known { hook, at, .. }: &Known) -> bool {
        self.words.get(at + JOINED) > 0 && hook.interface.offloads(hook.direction).contains(&"lro")
    }

    fn refresh_egress(
        &self,
        Known {
            hook, at, detours, ..
        }: &Known,
    ) {
        let diversion = detours.diversion(&hook.interface);
        if let Some(flaw) = &diversion
            && self.words.get(at + IS_DIVERTED) == 0
        {
            self.warn(hook, "diverted", flaw);
            // Until now, packets were counted that did not leave.
            self.counter.add_missed(hook.port, hook.direction, 1);
        }
        self.words
            .set(at + IS_DIVERTED, [diversion.is_some().into()]);
    }

    fn warn(&self, hook: &Hook, topic: &'static str, Flaw { text, fix, .. }: &Flaw) {
        self.events.warn_once(hook, topic, format!("{text}; {fix}"));
    }

    /// Call it once a second. `is_last` tells of each hook whether the tap is its last tcx program.
    pub fn look(&mut self, is_last: &[bool]) {
        for ((number, known), is_last) in (0..).zip(&mut self.hooks).zip(is_last) {
            if let (Direction::Egress, Some((netlink, _))) = (known.hook.direction, &self.netlink) {
                known.detours.has_later_programs = !is_last;
                // A look that fails is only left out.
                if let Ok(by_cpu) = self.handed_on.get(&number, 0) {
                    let index = known.hook.interface.index;
                    let _ = (known.detours).count_unsent(netlink, index, by_cpu.iter().sum());
                }
            }
        }
        self.refresh();
    }

    /// What has kept the hook with this number from counting exactly since the last call.
    pub fn take_flaw(&mut self, number: usize) -> Option<Flaw> {
        let joins_unseen = self.joins_unseen(&self.hooks[number]);
        let known = &mut self.hooks[number];
        let now = self.words.get(known.at + JOINED);
        let has_joined = std::mem::replace(&mut known.joined_before, now) != now || joins_unseen;
        let diversion = known.detours.diversion(&known.hook.interface);
        diversion.or_else(|| has_joined.then(|| joined(&known.hook)))
    }
}

fn joined(hook: &Hook) -> Flaw {
    let name = &hook.interface.name;
    Flaw::new(
        FlawKind::Joined,
        format!(
            "TCP packets arrive on {name} that are longer than its MTU, so its driver joins segments without saying how many, and those count as missed"
        ),
        format!(
            "turn that off, as with `ethtool -K {name} lro off`; if the sender really uses larger packets, raise the MTU of {name}"
        ),
    )
}
