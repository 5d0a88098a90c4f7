//! A counter's sketches, seen as the flat registers that the P4 has.

use std::collections::BTreeMap;

use super::{Banks, Counter, Summary};
use crate::config::registers::{Arch, CHECKSUMS, MISSED, Span, TOTALS, cells_register};
use crate::flow::Family;
use crate::switch::SwitchError;

/// What a register holds.
#[derive(Clone, Copy)]
enum Content {
    Totals,
    Missed,
    Checksums,
    Cells(Family),
}

/// One of the counter's registers.
pub(in crate::tap) struct Register {
    pub name: String,
    pub bits: u32,
    pub size: usize,
    content: Content,
}

impl Counter {
    pub(in crate::tap) fn registers(&self) -> Vec<Register> {
        let (taps, bits) = (self.0.max_taps, Arch::Host.total_bits());
        // With scope tables, each tap has one more cell at the end of these two.
        let more = if self.layout().max_rules > 0 { taps } else { 0 };
        let register = |name, bits, size, content| Register {
            name,
            bits,
            size,
            content,
        };
        let mut registers = vec![
            register(TOTALS.to_owned(), bits, 4 * taps + more, Content::Totals),
            register(MISSED.to_owned(), bits, taps + more, Content::Missed),
        ];
        for (family, sketch) in self.layout().empty().families() {
            let size = 2 * taps * sketch.cells().len();
            registers.push(register(
                cells_register(family),
                32,
                size,
                Content::Cells(family),
            ));
        }
        if more > 0 {
            let name = CHECKSUMS.to_owned();
            registers.push(register(name, bits, 2 * taps, Content::Checksums));
        }
        registers
    }

    /// The values of all `spans`, with the banks that are kept `elsewhere` or else with its own.
    ///
    /// Its own are read at one instant. Otherwise each bank's totals go with its cells.
    pub(in crate::tap) fn read(
        &self,
        spans: &[Span],
        elsewhere: Option<&dyn Banks>,
    ) -> Result<Vec<Vec<u64>>, SwitchError> {
        let registers = self.registers();
        let found = spans.iter().map(|span| register_of(span, &registers));
        let found: Vec<_> = found.collect::<Result<_, _>>()?;
        let (state, taps) = (self.state(), self.0.max_taps);
        let banks = elsewhere.unwrap_or(&state.banks);
        let mut copies = BTreeMap::new();
        for (span, register) in spans.iter().zip(&found) {
            if let Content::Cells(_) = register.content {
                let size = register.size / (2 * taps);
                for block in span.start / size..(span.start + span.len).div_ceil(size) {
                    copies.entry(block).or_insert_with(|| banks.copy(block));
                }
            }
        }
        let summary = |block| -> Summary {
            let copy = copies.get(&block);
            copy.map_or_else(|| banks.summary(block), |copy| copy.0)
        };
        let value = |register: &Register, index: usize| match register.content {
            Content::Missed => match index.checked_sub(taps) {
                None => (state.notes[index].missed).wrapping_add(summary(2 * index).missed),
                Some(tap) => state.notes[tap].offloaded,
            },
            Content::Totals => match index.checked_sub(4 * taps) {
                None => summary(index / 2).totals[index % 2],
                Some(tap) => {
                    state.notes[tap].premarked
                        + summary(2 * tap).premarked
                        + summary(2 * tap + 1).premarked
                }
            },
            Content::Checksums => summary(index).checksum,
            Content::Cells(family) => {
                let size = register.size / (2 * taps);
                let cells = &copies[&(index / size)].1[family as usize];
                cells.get(index % size).map_or(0, |&cell| cell.into())
            }
        };
        let read = |(span, register): (&Span, &Register)| {
            let indices = span.start..span.start + span.len;
            let wrapped = |index| value(register, index) & ((1 << register.bits) - 1);
            indices.map(wrapped).collect()
        };
        Ok(spans.iter().zip(found).map(read).collect())
    }
}

/// The one of `registers` that has all of `span`.
fn register_of<'a>(span: &Span, registers: &'a [Register]) -> Result<&'a Register, SwitchError> {
    let found = registers.iter().find(|found| found.name == span.register);
    let register = found.ok_or_else(|| SwitchError::Missing(span.register.clone()))?;
    match span.start.saturating_add(span.len) {
        end if end <= register.size => Ok(register),
        end => Err(SwitchError::Missing(format!(
            "{}[{}]",
            span.register,
            end - 1
        ))),
    }
}
