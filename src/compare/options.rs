//! What the caller knows better than the captures show.

use std::time::Duration;

use super::filter::Filter;
use crate::capture::Window;

choice! {
    /// One of the two sides.
    End {
        /// The first. Times in a result are on its clock.
        A = "a",
        /// The second.
        B = "b",
    }
}

impl End {
    pub(super) const BOTH: [Self; 2] = [Self::A, Self::B];

    /// The way of the packets that it sends.
    pub(super) fn direction(self) -> &'static str {
        ["a->b", "b->a"][self as usize]
    }

    /// Its name in sentences.
    pub(super) fn letter(self) -> char {
        ['A', 'B'][self as usize]
    }
}

/// Overrides for what [`compare`](super::compare) otherwise works out. The default has none.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Only these flows are reported. All flows help to line the sides up.
    pub filter: Option<Filter>,
    /// Only this time is compared, on A's clock.
    pub window: Window,
    /// The seconds by which B's clock is ahead of A's.
    pub offset: Option<f64>,
    /// The longest that a packet can take. One that takes longer is lost.
    pub max_delay: Duration,
    /// The flows that pass A first. All others then pass B first.
    pub sent_by_a: Option<Filter>,
    /// The side that every flow passes first.
    pub sender: Option<End>,
    /// How many times each side captured each packet. With 1, no packet is a copy.
    pub copies: Option<[u8; 2]>,
    /// The payload of one TCP segment on the wire.
    pub mss: Option<u16>,
    /// Whether both captures ran all the time, so that silence at an end is an outage.
    pub whole_time: bool,
    /// Whether all traffic should pass both sides, so that no host is a third party.
    pub all_hosts: bool,
    /// Whether to look into tunnels and mirrors.
    pub tunnels: bool,
    /// Whether to join fragments into datagrams.
    pub reassembly: bool,
    /// Whether to pair flows whose addresses or ports change on the way.
    pub nat: bool,
    /// Whether to pair packets that change on the way, by their flow, size and time.
    pub rewrites: bool,
    /// Whether to remember the lost packets for [`write_lost`](super::Comparison::write_lost),
    /// which takes eight bytes for each.
    pub keep_lost: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            filter: None,
            window: Window::default(),
            offset: None,
            max_delay: Duration::from_secs(5),
            sent_by_a: None,
            sender: None,
            copies: None,
            mss: None,
            whole_time: false,
            all_hosts: false,
            tunnels: true,
            reassembly: true,
            nat: true,
            rewrites: true,
            keep_lost: false,
        }
    }
}
