//! The tables and registers that the generated P4, the software tap and the clients share.

mod entry;
mod layout;
pub mod probe;
mod signature;

pub use entry::{Bank, Entry, Mode, TAP_ACTION, TAP_ARGS, TapState, tap_table};
pub use layout::{Arch, Layout, MISSED, Site, Span, TOTALS, cells_register, parse_limits};
pub use signature::{SIGNATURE_PREFIX, SignatureError};
