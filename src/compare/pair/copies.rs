//! Leaving out the second and later times that a side captured a packet.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::compare::read::{Packet, Shape, address_hash, flow_hash, mix};
use crate::compare::survey::{COPY_GAP, Habits, QUEUE_GAP};
use crate::compare::time::Nanos;

const MAX_RECENT: usize = 1 << 16;
const MAX_OVERSIZED: usize = 16;

pub(crate) struct Copies<'a> {
    habits: &'a Habits,
    /// The latest packets by their hash, and again by their hash and place. The older of the two
    /// tables is dropped when the newer is full.
    recent: [HashMap<u64, Recent>; 2],
    /// The latest TCP packets that may be captured again further on, cut into segments.
    oversized: VecDeque<Packet>,
    pub dropped: u64,
}

#[derive(Clone, Copy, Default)]
struct Recent {
    time: Nanos,
    /// Which of the real packets with this hash it was.
    serial: u32,
    /// How many times this place has captured that one.
    run: u8,
}

impl<'a> Copies<'a> {
    pub fn new(habits: &'a Habits) -> Self {
        Self {
            habits,
            recent: Default::default(),
            oversized: VecDeque::new(),
            dropped: 0,
        }
    }

    #[inline]
    pub fn is_copy(&mut self, packet: &Packet) -> bool {
        let copies = self.habits.copies_of(address_hash(packet.flow.src));
        let is_copy = (copies > 1 || self.habits.across_places)
            && (self.is_repeat(packet, copies) || self.is_segment_of_earlier(packet));
        self.dropped += u64::from(is_copy);
        is_copy
    }

    fn is_repeat(&mut self, packet: &Packet, copies: u8) -> bool {
        let time = packet.print.time;
        let key = mix(flow_hash(&packet.flow), packet.print.detail());
        let key_here = mix(key, packet.print.place.into());
        let here = self.get(key_here, time);
        if let Some(here) =
            here.filter(|here| here.run < copies && (time - here.time).abs() <= COPY_GAP)
        {
            self.set(
                key_here,
                Recent {
                    time,
                    run: here.run + 1,
                    ..here
                },
            );
            return true;
        }
        // A place that sees a packet again sees the next real one, unless another place was first.
        let latest = self.get(key, time).map(|anywhere| anywhere.serial);
        let serial = here
            .map(|here| here.serial.wrapping_add(1))
            .or(latest)
            .unwrap_or(0);
        self.set(
            key_here,
            Recent {
                time,
                serial,
                run: 1,
            },
        );
        let is_repeat = latest.is_some_and(|latest| serial <= latest);
        if self.habits.across_places && !is_repeat {
            self.set(
                key,
                Recent {
                    time,
                    serial,
                    run: 0,
                },
            );
        }
        is_repeat
    }

    fn is_segment_of_earlier(&mut self, packet: &Packet) -> bool {
        let print = &packet.print;
        if print.shape != Shape::Stream || !self.habits.across_places {
            return false;
        }
        let holds_it = |earlier: &Packet| {
            let whole = &earlier.print;
            let start = print.sequence.wrapping_sub(whole.sequence);
            print.payload < whole.payload
                && start <= whole.payload - print.payload
                && whole.place != print.place
                && print.time - whole.time <= QUEUE_GAP
                && earlier.flow == packet.flow
        };
        let is_segment = self.oversized.iter().any(holds_it);
        if !is_segment && print.is_oversized() {
            self.oversized.truncate(MAX_OVERSIZED - 1);
            self.oversized.push_front(*packet);
        }
        is_segment
    }

    fn get(&self, key: u64, now: Nanos) -> Option<Recent> {
        let found = self.recent.iter().find_map(|table| table.get(&key));
        found
            .copied()
            .filter(|recent| (now - recent.time).abs() <= QUEUE_GAP)
    }

    fn set(&mut self, key: u64, recent: Recent) {
        if self.recent[0].len() >= MAX_RECENT {
            self.recent.swap(0, 1);
            self.recent[0].clear();
        }
        self.recent[0].insert(key, recent);
    }
}
