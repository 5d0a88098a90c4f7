//! Joining fragments into datagrams.

use foldhash::HashMap;

use super::dissect::{Dissected, Fragment};
use super::packet::{FrameId, Packet};
use crate::compare::time::{MILLISECOND, Nanos, SECOND};

/// How long a datagram waits for its fragments.
const PATIENCE: Nanos = 2 * SECOND;
/// How long the fragments of a finished datagram are taken for copies.
const AFTERMATH: Nanos = 10 * MILLISECOND;
const MAX_DATAGRAMS: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct Fragments {
    datagrams: HashMap<u64, Datagram>,
    pub counts: FragmentCounts,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FragmentCounts {
    pub first: u64,
    pub later: u64,
    pub started: u64,
    pub joined: u64,
    /// The longest time from the first fragment of a datagram to its last.
    pub slowest: Nanos,
}

struct Datagram {
    started: Nanos,
    frame: FrameId,
    head: Option<Dissected>,
    /// The start and the end of each fragment, in order.
    pieces: Vec<(u32, u32)>,
    /// How many times the first fragment has come from the place that it first came from.
    heads: u8,
    length: Option<u32>,
    is_joined: bool,
}

impl Fragments {
    /// The packet that `dissected` is or completes, if any.
    #[inline]
    pub fn join(&mut self, mut dissected: Dissected) -> Option<Packet> {
        while let Some(fragment) = dissected.outer.or(dissected.own) {
            dissected = self.add(dissected, fragment)?;
        }
        Some(dissected.packet)
    }

    fn add(&mut self, dissected: Dissected, fragment: Fragment) -> Option<Dissected> {
        let (time, frame) = (dissected.packet.print.time, dissected.packet.print.frame);
        self.counts.first += u64::from(fragment.offset == 0);
        self.counts.later += u64::from(fragment.offset > 0);
        if self
            .datagrams
            .get(&fragment.datagram)
            .is_some_and(|known| known.is_over(time))
        {
            self.datagrams.remove(&fragment.datagram);
        }
        if self.datagrams.len() >= MAX_DATAGRAMS {
            self.forget_older_half();
        }
        let datagram = self.datagrams.entry(fragment.datagram).or_insert_with(|| {
            self.counts.started += 1;
            Datagram {
                started: time,
                frame,
                head: None,
                pieces: Vec::new(),
                heads: 0,
                length: None,
                is_joined: false,
            }
        });
        let is_here = |head: Dissected| head.packet.print.place == dissected.packet.print.place;
        let is_head_again = fragment.offset == 0 && datagram.head.is_none_or(is_here);
        datagram.heads = datagram.heads.saturating_add(is_head_again.into());
        let piece = (
            fragment.offset,
            fragment.offset.saturating_add(fragment.length),
        );
        let place = datagram
            .pieces
            .binary_search(&piece)
            .err()
            .filter(|_| !datagram.is_joined)?;
        datagram.pieces.insert(place, piece);
        datagram.head = datagram
            .head
            .or((fragment.offset == 0).then_some(dissected));
        datagram.length = datagram.length.or(fragment.is_last.then_some(piece.1));

        let (mut whole, length) = datagram.head.zip(datagram.length)?;
        let reach = |end: u32, piece: &(u32, u32)| (piece.0 <= end).then_some(end.max(piece.1));
        datagram.pieces.iter().try_fold(0, reach)?;
        datagram.is_joined = true;
        self.counts.joined += 1;
        self.counts.slowest = self.counts.slowest.max(time - datagram.started);
        let print = &mut whole.packet.print;
        (print.time, print.frame, print.joined_copies) = (time, datagram.frame, datagram.heads);
        if whole.outer.take().is_none() {
            print.payload += length.saturating_sub(whole.own.take()?.length);
        }
        Some(whole)
    }

    fn forget_older_half(&mut self) {
        let mut frames: Vec<_> = self
            .datagrams
            .values()
            .map(|datagram| datagram.frame)
            .collect();
        let middle = *frames.select_nth_unstable(MAX_DATAGRAMS / 2).1;
        self.datagrams.retain(|_, datagram| datagram.frame > middle);
    }
}

impl Datagram {
    fn is_over(&self, now: Nanos) -> bool {
        now - self.started > if self.is_joined { AFTERMATH } else { PATIENCE }
    }
}
