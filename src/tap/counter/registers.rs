//! A counter's sketches, seen as the flat registers that the P4 has.

use super::Counter;
use crate::config::registers::{Arch, MISSED, Span, TOTALS, cells_register};
use crate::flow::Family;
use crate::switch::SwitchError;

/// What a register holds.
#[derive(Clone, Copy)]
enum Content {
    Totals,
    Missed,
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
        registers
    }

    /// The values of all `spans` at one instant.
    pub(in crate::tap) fn read(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        let registers = self.registers();
        let state = self.state();
        let read = |span: &Span| {
            let found = registers.iter().find(|found| found.name == span.register);
            let register = found.ok_or_else(|| SwitchError::Missing(span.register.clone()))?;
            let end = span.start.saturating_add(span.len);
            if end > register.size {
                return Err(SwitchError::Missing(format!(
                    "{}[{}]",
                    span.register,
                    end - 1
                )));
            }
            let wrap = |count: u64| count & ((1 << register.bits) - 1);
            let sketch = |block, family| state.banks.get(&block)?.family(family);
            let notes = |index| state.notes.get(&index).copied().unwrap_or_default();
            let taps = self.0.max_taps;
            Ok(match register.content {
                Content::Missed => (span.start..end)
                    .map(|index| match index.checked_sub(taps) {
                        None => wrap(notes(index).missed),
                        Some(tap) => wrap(notes(tap).offloaded),
                    })
                    .collect(),
                Content::Totals => (span.start..end)
                    .map(|index| match index.checked_sub(4 * taps) {
                        None => sketch(index / 2, Family::ALL[index % 2])
                            .map_or(0, |sketch| wrap(sketch.total() as u64)),
                        Some(tap) => wrap(notes(tap).premarked),
                    })
                    .collect(),
                Content::Cells(family) => {
                    let block_size = register.size / (2 * self.0.max_taps);
                    let mut values = Vec::with_capacity(span.len);
                    while values.len() < span.len {
                        let index = span.start + values.len();
                        let (block, first) = (index / block_size, index % block_size);
                        let len = (block_size - first).min(end - index);
                        match sketch(block, family) {
                            Some(sketch) => {
                                let cells = &sketch.cells()[first..first + len];
                                values.extend(cells.iter().map(|&cell| u64::from(cell)));
                            }
                            None => values.resize(values.len() + len, 0),
                        }
                    }
                    values
                }
            })
        };
        spans.iter().map(read).collect()
    }
}
