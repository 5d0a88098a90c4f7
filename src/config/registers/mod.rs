//! The tables and registers that the generated P4, the software tap and the clients share.

mod cost;
mod entry;
mod layout;
pub mod probe;
mod shuffles;
mod signature;

pub(super) use cost::is_within_allowance;
pub use cost::{Cost, DoesNotFit, cost};
pub use entry::{Bank, Entry, Mode, TAP_ACTION, TAP_ARGS, TapState, tap_table};
pub use layout::{Arch, Layout, MISSED, Site, Span, TOTALS, cells_register, parse_limits};
pub(crate) use layout::{tna_cells, tna_totals};
pub(crate) use shuffles::{ranged_lanes, varying_slots};
pub use signature::{SIGNATURE_PREFIX, SignatureError};
