//! The flow cache of a BMv2 program, which counts a flow's packets before they go into the sketch.
//!
//! A family's register begins with the cache. That has a row of heads and then a row for each word of
//! the key, and each row has the lines of every bank in turn. A head is the sample's mask in the
//! upper half, and the packets in the lower.

use super::layout::{Span, cells_register};
use crate::flow::Family;
use crate::sketch::{CellsError, Key, Lane, ParamsError, Sketch};

/// The most lines that a bank may have.
pub(crate) const MAX_LINES: usize = 16384;

/// Checks that a bank can have this many lines.
pub(crate) fn check(lines: usize) -> Result<(), ParamsError> {
    if lines == 0 || lines.is_power_of_two() && (2..=MAX_LINES).contains(&lines) {
        return Ok(());
    }
    Err(ParamsError::new(
        "flow_cache",
        format!("`flow_cache` cannot be {lines}"),
        format!("use a power of two from 2 to {MAX_LINES}, or 0 for none"),
    ))
}

/// The lines of all banks.
pub(crate) fn lines(of_a_bank: usize, max_taps: usize) -> usize {
    2 * max_taps * of_a_bank
}

pub(crate) fn cells_a_line(key_bits: u32) -> usize {
    1 + key_bits.div_ceil(32) as usize
}

/// The part of each row that has the `len` lines from `first` on, of `all`.
pub(super) fn spans(
    family: Family,
    key_bits: u32,
    first: usize,
    len: usize,
    all: usize,
) -> Vec<Span> {
    let span = |row| Span {
        register: cells_register(family),
        start: row * all + first,
        len,
    };
    (0..cells_a_line(key_bits)).map(span).collect()
}

/// Adds the flows in `values`, which were read from [`spans`]. The total has their packets already.
pub(super) fn add_to(sketch: &mut Sketch, values: &[u64]) -> Result<(), CellsError> {
    let key_bits = sketch.scheme().key_bits();
    let len = values.len() / cells_a_line(key_bits);
    for line in 0..len {
        let mut cells = values[line..].iter().step_by(len).map(|&cell| cell as u32);
        let (head, mut key) = (cells.next().unwrap_or(0), Key::default());
        key.0
            .iter_mut()
            .zip(cells)
            .for_each(|(word, cell)| *word = cell);
        if !key.fits(key_bits) {
            return Err(CellsError::Range(line));
        }
        let (mask, packets) = (head >> 16, i64::from(head as u16));
        if packets > 0 && sketch.scheme().hash(Lane::Sample, &key) & mask == 0 {
            sketch.add(key, packets);
            sketch.add_to_total(-packets);
        }
    }
    Ok(())
}
