//! The tables and registers that the generated P4, the software tap and the clients share.

mod cost;
mod entry;
mod layout;
pub mod probe;
mod scope_table;
mod shuffles;
mod signature;

pub use cost::{Cost, DoesNotFit, Outlook, cost};
pub(super) use cost::{expected_shortage, has_room_for_scopes, is_within_allowance};
pub use entry::{Bank, Entry, Mode, TAP_ACTION, TAP_ARGS, TapState, tap_table};
pub(crate) use entry::{GATE_ACTION, LEASE_ACTION, LEASE_TABLE, gate_table};
pub use layout::{Arch, Layout, MISSED, Site, Span, TOTALS, cells_register, parse_limits};
pub(crate) use layout::{
    CHECKSUMS, tna_cells, tna_pairs, tna_premarked, tna_register_cells, tna_totals,
};
pub(crate) use scope_table::{MAX_SHARES, SCOPE_ACTION, port_of, scope_entries};
pub use scope_table::{ScopeEntry, ScopeTable};
pub(crate) use shuffles::{ranged_lanes, varying_slots};
pub use signature::{SIGNATURE_PREFIX, SignatureError};
