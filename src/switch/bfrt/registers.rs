//! Reads of register cells: fresh from the chip, and added over its pipes.
//!
//! Cells are read by index. A wildcard would read every tap's banks, and `SyncRegisters` reports
//! success even when it times out.

use super::info::{Field, Info, Table};
use super::{entries, wire};
use crate::config::registers::Span;
use crate::switch::SwitchError;

/// The most pipes on any Tofino.
const MAX_PIPES: usize = 8;

/// One index of one register.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub register: &'a str,
    pub index: u64,
    table: &'a Table,
    value: &'a Field,
}

/// The cells of all `spans`, in order.
pub(super) fn cells<'a>(info: &'a Info, spans: &'a [Span]) -> Result<Vec<Cell<'a>>, SwitchError> {
    let mut cells = Vec::new();
    for Span {
        register,
        start,
        len,
    } in spans
    {
        let table = info.table(register)?;
        let (_, value) = table
            .register()
            .ok_or_else(|| SwitchError::Missing(register.clone()))?;
        let end = start.saturating_add(*len);
        if end > table.size {
            return Err(SwitchError::Missing(format!("{register}[{}]", end - 1)));
        }
        cells.extend((*start as u64..end as u64).map(|index| Cell {
            register,
            index,
            table,
            value,
        }));
    }
    Ok(cells)
}

impl Cell<'_> {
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

/// The sum over the pipes for each of `cells`, from the replies to their requests.
pub(super) fn sums(cells: &[Cell], replies: &[wire::TableEntry]) -> Result<Vec<u64>, SwitchError> {
    if replies.len() != cells.len() {
        return Err(SwitchError::BadReply(format!(
            "it gave {} of {} cells",
            replies.len(),
            cells.len()
        )));
    }
    let mut pipes = None;
    let sum = |(cell, reply): (&Cell, &wire::TableEntry)| {
        let bad = |fault: String| {
            SwitchError::BadReply(format!("{}[{}] {fault}", cell.register, cell.index))
        };
        if entries::key_of(cell.table, reply)? != [cell.index] {
            return Err(bad("was answered with another cell".into()));
        }
        let values = entries::values_of(cell.value, reply).collect::<Result<Vec<_>, _>>()?;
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
    cells.iter().zip(replies).map(sum).collect()
}
