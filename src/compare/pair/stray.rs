//! Packets that found no equal on the other side in the usual time.

use super::flows::FlowId;
use super::ledger::Entry;
use crate::compare::read::{Print, Shape};
use crate::compare::time::{Nanos, Span};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stray {
    pub print: Print,
    pub flow: FlowId,
    pub side: usize,
    /// Whether the other side was running when it would usually see this packet.
    pub is_inside: bool,
    pub is_paired: bool,
    /// Whether it is what is left of a larger packet.
    pub is_piece: bool,
    /// Whether an earlier and a later part of that packet did find a partner.
    pub neighbours: [bool; 2],
}

impl Stray {
    pub fn new(side: usize, flow: FlowId, print: Print, is_inside: bool) -> Self {
        Self {
            print,
            flow,
            side,
            is_inside,
            is_paired: false,
            is_piece: false,
            neighbours: [false; 2],
        }
    }

    pub fn entry(&self, is_unpaired: bool) -> Entry {
        let Print {
            time,
            frame,
            payload,
            header,
            shape,
            ..
        } = self.print;
        Entry {
            time,
            frame,
            flow: self.flow,
            payload,
            header,
            side: self.side,
            is_unpaired,
            is_divisible: self.print.is_oversized() || self.is_piece && shape == Shape::Stream,
            neighbours: self.neighbours,
        }
    }
}

/// The times of some strays of each side, in order, with their indices.
pub(crate) type Candidates = [Vec<(Nanos, usize)>; 2];

/// Shows `visit` each set of unpaired strays that share a key and are on both sides.
pub(crate) fn each_set(
    strays: &[Stray],
    key: impl Fn(&Stray) -> Option<u64>,
    mut visit: impl FnMut(&mut Candidates),
) {
    let unpaired = strays
        .iter()
        .enumerate()
        .filter(|(_, stray)| !stray.is_paired);
    let keyed = |(index, stray): (usize, &Stray)| Some((key(stray)?, stray.print.time, index));
    let mut keyed: Vec<_> = unpaired.filter_map(keyed).collect();
    keyed.sort_unstable();
    let mut set = Candidates::default();
    for same in keyed
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|same| same.len() > 1)
    {
        set.iter_mut().for_each(Vec::clear);
        same.iter()
            .for_each(|&(_, time, index)| set[strays[index].side].push((time, index)));
        if set.iter().all(|side| !side.is_empty()) {
            visit(&mut set);
        }
    }
}

/// Moves as many pairs as have a lag within each of `windows` from `set` to `pairs`.
///
/// The windows widen, so that a packet gets a distant partner only if none is nearer.
pub(crate) fn pair_off(set: &mut Candidates, windows: &[Span], pairs: &mut Vec<[usize; 2]>) {
    let [a, b] = set;
    for window in windows {
        let (mut next, mut kept) = (0, 0);
        a.retain(|&(time, index)| {
            while b.get(next).is_some_and(|other| other.0 - time < window.low) {
                b[kept] = b[next];
                (next, kept) = (next + 1, kept + 1);
            }
            let partner = b.get(next).filter(|other| other.0 - time <= window.high);
            pairs.extend(partner.map(|other| [index, other.1]));
            next += usize::from(partner.is_some());
            partner.is_none()
        });
        b.drain(kept..next);
    }
}
