//! The tables and registers that the generated P4, the software tap and the clients share, and
//! what each chip can hold.

mod colour;
mod cost;
mod entry;
pub(crate) mod flow_cache;
mod layout;
pub mod probe;
mod scope_table;
mod shuffles;
mod signature;
mod spec;

pub use colour::{Colour, Ipv4Colour};
pub use cost::{Cost, DoesNotFit, Outlook, cost};
pub(crate) use cost::{expected_shortage, has_room_for_scopes, is_within_allowance};
pub use entry::{Bank, Entry, Mode, TAP_ACTION, TAP_ARGS, TapState, tap_table};
pub(crate) use entry::{GATE_ACTION, LEASE_ACTION, LEASE_TABLE, gate_table, tap_table_direction};
pub use layout::{Arch, Layout, MISSED, Site, Span, TOTALS, cells_register, parse_limits};
pub(crate) use layout::{
    CHECKSUMS, tna_cells, tna_pairs, tna_premarked, tna_register_cells, tna_totals,
};
pub(crate) use scope_table::{
    MAX_SHARES, SCOPE_ACTION, ScopedTap, TableFull, fill_scope_tables, port_of, tap_key,
};
pub use scope_table::{ScopeEntry, ScopeTable};
pub(crate) use shuffles::{ranged_lanes, varying_slots};
pub use signature::{SIGNATURE_PREFIX, SignatureError};
pub(crate) use spec::ProgramSpec;
pub use spec::{Direction, Target};
