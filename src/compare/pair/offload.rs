//! Pairing packets that segmentation offload has cut up or joined.

use super::flows::Flows;
use super::stray::{Candidates, Stray, each_set, pair_off};
use crate::compare::read::{Print, Shape, mix};
use crate::compare::time::Span;

/// The bytes of a TCP stream that a stray holds.
#[derive(Clone, Copy)]
struct Range {
    start: i64,
    end: i64,
    index: usize,
    /// The piece of it that was last left over, if nothing has been paired since.
    open_piece: Option<usize>,
    has_paired: bool,
}

/// Pairs TCP data byte for byte. What is left of a packet takes its place in `strays`.
pub(crate) fn pair_bytes(
    strays: &mut Vec<Stray>,
    flows: &mut Flows,
    admits: impl Fn(&Stray) -> bool,
    windows: impl Fn(&Flows, &Stray) -> Vec<Span>,
) {
    let key = |stray: &Stray| {
        let is_stream = stray.print.shape == Shape::Stream && stray.print.has_content;
        (is_stream && admits(stray)).then(|| flows[stray.flow].group.into())
    };
    let mut streams = Vec::new();
    each_set(strays, key, |set| streams.push(set.concat()));
    for mut stream in streams {
        stream.sort_unstable();
        let windows = windows(flows, &strays[stream[0].1]);
        // Sequence numbers wrap, but never by half their range between two packets.
        let mut start = 0_i64;
        let range = |&(_, index): &(_, usize)| {
            let Print {
                sequence, payload, ..
            } = strays[index].print;
            start += i64::from(sequence.wrapping_sub(start as u32) as i32);
            Range {
                start,
                end: start + i64::from(payload),
                index,
                open_piece: None,
                has_paired: false,
            }
        };
        let ranges = stream.iter().map(range).collect();
        sweep(ranges, strays, flows, &windows);
    }
}

/// Walks along the stream, one stretch between two packet boundaries at a time.
fn sweep(mut ranges: Vec<Range>, strays: &mut Vec<Stray>, flows: &mut Flows, windows: &[Span]) {
    ranges.sort_unstable_by_key(|range| std::cmp::Reverse(range.start));
    let (mut active, mut set, mut pairs) = (Vec::<Range>::new(), Candidates::default(), Vec::new());
    let mut at = i64::MIN;
    loop {
        active.retain(|range| range.end > at);
        while let Some(range) = ranges.pop_if(|range| range.start <= at) {
            strays[range.index].is_paired = true;
            active.push(range);
        }
        let ends = active.iter().map(|range| range.end);
        let Some(end) = ends.chain(ranges.last().map(|range| range.start)).min() else {
            return;
        };
        set.iter_mut().for_each(Vec::clear);
        for (slot, range) in active.iter().enumerate() {
            set[strays[range.index].side].push((strays[range.index].print.time, slot));
        }
        set.iter_mut().for_each(|side| side.sort_unstable());
        pair_off(&mut set, windows, &mut pairs);
        for slots in pairs.drain(..) {
            let [a, b] = slots.map(|slot| strays[active[slot].index]);
            let facts = flows.group_mut(a.flow);
            facts.add_pair(
                &Print {
                    content: at as u64,
                    ..a.print
                },
                &b.print,
            );
            for side in 0..2 {
                let (ours, theirs) = (active[slots[side]], active[slots[1 - side]]);
                let cuts = [theirs.start, theirs.end].into_iter();
                for cut in cuts.filter(|&cut| ours.start < cut && cut < ours.end) {
                    facts.add_cut(side, (cut - ours.start) as u32);
                }
                let range = &mut active[slots[side]];
                range.has_paired = true;
                if let Some(piece) = range.open_piece.take() {
                    strays[piece].neighbours[1] = true;
                }
            }
        }
        for &(_, slot) in set.iter().flatten() {
            leave_over(&mut active[slot], at, end, strays);
        }
        at = end;
    }
}

fn leave_over(range: &mut Range, start: i64, end: i64, strays: &mut Vec<Stray>) {
    let whole = strays[range.index];
    let index = *range.open_piece.get_or_insert_with(|| {
        let print = Print {
            sequence: start as u32,
            payload: 0,
            ..whole.print
        };
        let neighbours = [whole.neighbours[0] || range.has_paired, whole.neighbours[1]];
        strays.push(Stray {
            print,
            is_paired: false,
            neighbours,
            ..whole
        });
        strays.len() - 1
    });
    let piece = &mut strays[index];
    piece.print.payload += (end - start) as u32;
    piece.is_piece = whole.is_piece || piece.print.payload < whole.print.payload;
}

/// Cuts large UDP packets into datagrams, in flows where the other side has the start of one as a
/// datagram of its own.
pub(crate) fn split_datagrams(strays: &mut Vec<Stray>, flows: &mut Flows) {
    let key = |stray: &Stray| {
        let is_whole = stray.print.shape == Shape::Datagrams && !stray.is_piece && stray.is_inside;
        is_whole.then(|| mix(flows[stray.flow].group.into(), stray.print.content))
    };
    let mut sizes = Vec::new();
    each_set(strays, key, |set| {
        for side in 0..2 {
            let of = |side: usize| set[side].iter().map(|&(_, index)| &strays[index]);
            let large = of(side).find(|stray| stray.print.is_oversized());
            let small = of(1 - side).filter(|stray| !stray.print.is_oversized());
            let size = small.map(|stray| stray.print.payload).max();
            sizes.extend(
                large
                    .zip(size)
                    .map(|(large, size)| (large.flow, side, size)),
            );
        }
    });
    for (flow, side, size) in sizes {
        let segment = &mut flows.group_mut(flow).segment[side];
        *segment = (size as u16).max(*segment);
    }
    for index in 0..strays.len() {
        let whole = strays[index];
        if whole.is_paired || whole.print.shape != Shape::Datagrams || !whole.print.is_oversized() {
            continue;
        }
        let size = u32::from(flows.group(whole.flow).segment[whole.side]);
        // A sender hands over at most 128 datagrams at once.
        if size > 0 && whole.print.payload / size <= 128 {
            strays[index].is_paired = true;
            strays.extend(
                (0..whole.print.payload)
                    .step_by(size as usize)
                    .map(|start| {
                        let print = Print {
                            payload: size.min(whole.print.payload - start),
                            ..whole.print
                        };
                        Stray {
                            print,
                            is_piece: true,
                            ..whole
                        }
                    }),
            );
        }
    }
}
