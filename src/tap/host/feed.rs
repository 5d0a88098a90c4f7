//! One tap's packets, from its socket into the counter.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::errors::setup;
use super::events::Events;
use super::interface::Hook;
use super::socket::{PacketSocket, Seen};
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
    /// The MTU when it was last asked for.
    mtu: usize,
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
                mtu: hook.interface.mtu().map_err(failed)?,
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
        if !self.hook.interface.offloads(self.hook.direction).is_empty() {
            self.counter
                .add_offloaded(self.hook.port, self.hook.direction);
        }
        drained.map(drop)
    }

    /// Takes just the packets that the kernel's statistics cover. So it ends under any load, and
    /// each drop is noted before any later packet is counted.
    fn drain(&self) -> Result<usize, SwitchError> {
        let failed = |error: io::Error| {
            let problem = format!("cannot capture on {:?}: {error}", self.hook.interface.name);
            setup(problem, "start the tap again when the interface is back")
        };
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if self.socket.is_orphaned().map_err(failed)? {
            return Err(failed(io::Error::other("the interface is gone")));
        }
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
        let (mut left, mut longest) = (queued as usize, 0);
        while left > 0 {
            match self
                .socket
                .receive(&mut state.buffer, left, |seen| {
                    longest = longest.max(self.count(seen))
                })
                .map_err(failed)?
            {
                0 => return Err(failed(io::Error::other("queued packets have vanished"))),
                taken => left -= taken,
            }
        }
        if longest > state.mtu {
            state.mtu = self.hook.interface.mtu().map_err(failed)?;
        }
        if longest > state.mtu {
            self.counter
                .add_offloaded(self.hook.port, self.hook.direction);
            self.events.warn_once(&self.hook, "oversized", format!(
                "a packet of {longest} bytes is over the MTU, so segmentation or receive offload is skewing the counts; see `ethtool -k`, here and at the sender"
            ));
        }
        Ok(queued as usize)
    }

    /// Counts a frame, and gives its length from the IP header on.
    fn count(&self, seen: Seen<'_>) -> usize {
        let mut limits = self.limits;
        // A switch would have had to parse the tag that the kernel took off.
        limits.vlan_tags = limits.vlan_tags.saturating_sub(seen.untagged.into());
        let Ok(packet) = frame::parse_link(self.hook.interface.link, seen.bytes, limits) else {
            return 0;
        };
        self.counter
            .observe(self.hook.port, self.hook.direction, &packet);
        seen.length.saturating_sub(packet.ip_offset)
    }
}
