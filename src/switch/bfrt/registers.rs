//! Reads of register cells: fresh from the chip, and added over its pipes.
//!
//! Cells are read by index. A wildcard would read every tap's banks, and `SyncRegisters` reports
//! success even when it times out.

use std::collections::HashMap;
use std::fmt;

use super::info::{Field, Info, Table};
use super::{entries, wire};
use crate::config::registers::Span;
use crate::switch::SwitchError;

/// The most pipes on any Tofino.
const MAX_PIPES: usize = 8;

/// One index of one register, which holds one cell or a pair.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    register: &'a str,
    index: u64,
    table: &'a Table,
}

/// What to read for some spans. An entry is read once, though two spans take a cell of it each.
pub(super) struct Reading<'a> {
    pub entries: Vec<Entry<'a>>,
    /// For each span: its first entry, its length, and which cell of an entry it takes.
    spans: Vec<(usize, usize, usize)>,
}

impl<'a> Reading<'a> {
    pub fn of(info: &'a Info, spans: &'a [Span]) -> Result<Self, SwitchError> {
        let (mut entries, mut parts, mut firsts) = (Vec::new(), Vec::new(), HashMap::new());
        for span in spans {
            let (register, half) = span.register_and_half();
            let table = info.table(register)?;
            if table.register_cells().count() != 1 + usize::from(half.is_some()) {
                return Err(SwitchError::Missing(span.register.clone()));
            }
            let end = span.start.saturating_add(span.len);
            if end > table.size {
                return Err(SwitchError::Missing(format!("{register}[{}]", end - 1)));
            }
            let first = *firsts
                .entry((table.id, span.start, end))
                .or_insert_with(|| {
                    entries.extend((span.start as u64..end as u64).map(|index| Entry {
                        register,
                        index,
                        table,
                    }));
                    entries.len() - span.len
                });
            parts.push((first, span.len, half.unwrap_or(0)));
        }
        Ok(Self {
            entries,
            spans: parts,
        })
    }

    /// The values of each span, from the [`sums`] of all entries.
    pub fn by_span(&self, sums: &[[u64; 2]]) -> Vec<Vec<u64>> {
        let values = |&(first, len, half): &(usize, usize, usize)| {
            sums[first..][..len].iter().map(|sum| sum[half]).collect()
        };
        self.spans.iter().map(values).collect()
    }
}

impl fmt::Display for Entry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]", self.register, self.index)
    }
}

impl Entry<'_> {
    /// Asks for the chip's value. Without `from_hw` the driver answers from a stale copy.
    pub fn request(&self) -> Result<wire::TableEntry, SwitchError> {
        let from_hw = Some(wire::TableFlags { from_hw: true });
        Ok(wire::TableEntry {
            table_flags: from_hw,
            table_read_flag: from_hw,
            ..entries::keyed(self.table, &[self.index])?
        })
    }
}

/// The sum over the pipes for each cell of each of `wanted`, from the replies to their requests.
pub(super) fn sums(
    wanted: &[Entry],
    replies: &[wire::TableEntry],
) -> Result<Vec<[u64; 2]>, SwitchError> {
    if replies.len() != wanted.len() {
        return Err(SwitchError::BadReply(format!(
            "it gave {} of {} cells",
            replies.len(),
            wanted.len()
        )));
    }
    let mut pipes = None;
    let sum = |(entry, reply): (&Entry, &wire::TableEntry)| {
        let bad = |fault: String| SwitchError::BadReply(format!("{entry} {fault}"));
        if entries::key_of(entry.table, reply)? != [entry.index] {
            return Err(bad("was answered with another cell".into()));
        }
        let mut sum_of = |cell: &Field| {
            let values = entries::values_of(cell, reply).collect::<Result<Vec<_>, _>>()?;
            // A pipe that is left out would look like packets that never passed.
            let expected = *pipes.get_or_insert(values.len());
            if !(1..=MAX_PIPES).contains(&values.len()) {
                return Err(bad(format!("has values for {} pipes", values.len())));
            }
            if values.len() != expected {
                return Err(bad(format!(
                    "has values for {} pipes, and other cells for {expected}",
                    values.len()
                )));
            }
            Ok(values.into_iter().fold(0, u64::wrapping_add))
        };
        let mut sums = [0; 2];
        for (sum, cell) in sums.iter_mut().zip(entry.table.register_cells()) {
            *sum = sum_of(cell)?;
        }
        Ok(sums)
    };
    wanted.iter().zip(replies).map(sum).collect()
}
