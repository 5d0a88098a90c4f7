//! One tap's packets, from its socket into the counter.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::errors::setup;
use super::events::Events;
use super::interface::Hook;
use super::joined::{hidden_segments, longest_packet};
use super::socket::{PacketSocket, Seen};
use super::survey::{MOST_UNCOUNTED, UncountedFlows};
use crate::config::Direction;
use crate::flow::ParseLimits;
use crate::flow::frame;
use crate::switch::SwitchError;
use crate::tap::Counter;

/// How often a quiet feed checks that its interface is still there, and that it is still wanted.
const CHECK_INTERVAL: Duration = Duration::from_millis(200);
/// The pause after emptying the queue. Waking for every packet would cost more than counting it.
const GATHER: Duration = Duration::from_millis(1);

pub(super) struct Feed {
    pub hook: Hook,
    /// The frames that the kernel has offered it.
    pub frames: AtomicU64,
    socket: PacketSocket,
    limits: ParseLimits,
    counter: Counter,
    events: Events,
    state: Mutex<State>,
    /// Calls that wait to catch up. The feed's own thread gives way to them.
    waiting: AtomicUsize,
}

struct State {
    buffer: Vec<u8>,
    notes: Notes,
}

/// What a feed keeps of its packets, beside counting them.
#[derive(Default)]
struct Notes {
    /// The MTU when it was last asked for.
    mtu: usize,
    /// Whether any packet has been too long to be one packet on the wire.
    has_joined: bool,
    uncounted: UncountedFlows,
}

/// The most bytes of a frame that its key can depend on.
fn key_bytes(limits: ParseLimits) -> usize {
    let tags = 4 * (usize::from(limits.vlan_tags) + usize::from(limits.mpls_labels));
    14 + tags + 60 + usize::from(limits.ipv6_extensions) * usize::from(limits.extension_bytes) + 4
}

impl Feed {
    pub fn open(hook: &Hook, counter: &Counter, events: &Events) -> Result<Self, SwitchError> {
        let interface = &hook.interface.name;
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::PermissionDenied => setup(
                format!("no permission to capture on {interface:?}"),
                "run as root, or with the capability CAP_NET_RAW",
            ),
            _ => setup(
                format!("cannot capture on {interface:?}: {error}"),
                "check the interface with `ip link`",
            ),
        };
        let limits = counter.layout().empty().profile().limits;
        let socket = PacketSocket::open(hook.interface.index, hook.direction, key_bytes(limits));
        let socket = socket.map_err(failed)?;
        let offloads = hook.interface.offloads(hook.direction);
        if !offloads.is_empty() {
            let kind = if hook.direction == Direction::Egress {
                "segmentation"
            } else {
                "receive"
            };
            events.warn_once(hook, "offload", format!(
                "{kind} offload is on, so several packets can count as one; turn it off with `ethtool -K {interface} {} off`",
                offloads.join(" off ")
            ));
        }
        Ok(Self {
            hook: hook.clone(),
            frames: AtomicU64::new(0),
            state: Mutex::new(State {
                buffer: socket.buffer(),
                notes: Notes {
                    mtu: hook.interface.mtu().map_err(failed)?,
                    ..Notes::default()
                },
            }),
            socket,
            limits,
            counter: counter.clone(),
            events: events.clone(),
            waiting: AtomicUsize::new(0),
        })
    }

    /// Counts packets until `stopped` is set or the interface fails.
    pub fn run(&self, stopped: &AtomicBool) {
        while !stopped.load(Ordering::Relaxed) {
            self.socket.wait(CHECK_INTERVAL);
            let mut busy = false;
            if self.waiting.load(Ordering::Relaxed) == 0 {
                match self.drain() {
                    Ok(count) => busy = count > 256,
                    Err(error) => return self.events.fail(error),
                }
            }
            if !busy {
                std::thread::sleep(GATHER);
            }
        }
    }

    /// Counts every packet that has passed by now, or notes it as missed.
    pub fn catch_up(&self) -> Result<(), SwitchError> {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        let drained = self.drain();
        self.waiting.fetch_sub(1, Ordering::Relaxed);
        let (port, direction) = (self.hook.port, self.hook.direction);
        if !self.hook.interface.offloads(direction).is_empty() {
            self.counter.add_offloaded(port, direction);
            // An offload that makes long packets also joins short ones, and those do not show.
            if self.state().notes.has_joined {
                self.counter.add_missed(port, direction, 1);
            }
        }
        drained.map(drop)
    }

    /// The flows that no tap has had in scope since the last call.
    pub fn take_uncounted(&self) -> UncountedFlows {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        let flows = std::mem::take(&mut self.state().notes.uncounted);
        self.waiting.fetch_sub(1, Ordering::Relaxed);
        flows
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes just the packets that the kernel's statistics cover. So it ends under any load, and
    /// each drop is noted before any later packet is counted.
    fn drain(&self) -> Result<usize, SwitchError> {
        let failed = |error: io::Error| {
            let problem = format!("cannot capture on {:?}: {error}", self.hook.interface.name);
            setup(problem, "start the tap again when the interface is back")
        };
        let State { buffer, notes } = &mut *self.state();
        if self.socket.is_orphaned().map_err(failed)? {
            return Err(failed(io::Error::other("the interface is gone")));
        }
        self.hook.interface.check_not_replaced()?;
        let (queued, dropped) = self.socket.statistics().map_err(failed)?;
        let offered = u64::from(queued) + u64::from(dropped);
        self.frames.fetch_add(offered, Ordering::Relaxed);
        if dropped > 0 {
            self.counter
                .add_missed(self.hook.port, self.hook.direction, dropped.into());
            self.events.warn_once(&self.hook, "missed", format!(
                "the tap fell behind and missed {dropped} packets; these and any later ones are reported as missed, not as lost"
            ));
        }
        let mut left = queued as usize;
        if left > 0 {
            // An interface that has only been renamed keeps its last MTU.
            notes.mtu = self.hook.interface.mtu().unwrap_or(notes.mtu);
        }
        let mut longest = 0;
        while left > 0 {
            let count = |seen: Seen<'_>| longest = longest.max(self.count(seen, notes));
            match self.socket.receive(buffer, left, count).map_err(failed)? {
                0 => return Err(failed(io::Error::other("queued packets have vanished"))),
                taken => left -= taken,
            }
        }
        if longest > longest_packet(notes.mtu) {
            notes.has_joined = true;
            self.counter
                .add_offloaded(self.hook.port, self.hook.direction);
            self.events.warn_once(&self.hook, "oversized", format!(
                "a packet of {longest} bytes is over the MTU, so segmentation or receive offload is skewing the counts; see `ethtool -k`, here and at the sender"
            ));
        }
        Ok(queued as usize)
    }

    /// Counts a frame, and gives its length from the IP header on.
    fn count(&self, seen: Seen<'_>, notes: &mut Notes) -> usize {
        let mut limits = self.limits;
        // A switch would have had to parse the tag that the kernel took off.
        limits.vlan_tags = limits.vlan_tags.saturating_sub(seen.untagged.into());
        let Ok(packet) = frame::parse_link(self.hook.interface.link, seen.bytes, limits) else {
            return 0;
        };
        let length = seen.length.saturating_sub(packet.ip_offset);
        let (hook, hidden) = (&self.hook, hidden_segments(length, notes.mtu));
        let uncounted = &mut notes.uncounted;
        if let Some(colour) = (self.counter).observe(hook.port, hook.direction, &packet, hidden)
            && (uncounted.len() < MOST_UNCOUNTED || uncounted.contains_key(&packet.flow))
        {
            uncounted.entry(packet.flow).or_default()[colour.index()] += 1;
        }
        length
    }
}
