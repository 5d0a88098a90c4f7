//! The frame that reads registers in band, for a server without `RegisterEntry` reads.
//!
//! A request is a PacketOut. The pipeline sets the kind to [`REPLY`], fills in the values and
//! returns it as a PacketIn. All numbers are big-endian.
//!
//! | Bytes | Field |
//! |---|---|
//! | 12 | Ethernet addresses, ignored |
//! | 2 | [`ETHER_TYPE`] |
//! | 4 | [`MAGIC`] |
//! | 1 | [`REQUEST`] or [`REPLY`] |
//! | 1 | the register, as its position in [`REGISTERS`] |
//! | 4 | a tag, echoed |
//! | 4 | the first index, echoed |
//! | 8 × [`CELLS`] | the values; those past the end of the register are 0 |

/// IEEE's first local experimental EtherType.
pub const ETHER_TYPE: u16 = 0x88b5;
/// "DSK1".
pub const MAGIC: u32 = 0x4453_4b31;
/// The kind of a request.
pub const REQUEST: u8 = 0;
/// The kind of a reply.
pub const REPLY: u8 = 1;
/// Values in one frame.
pub const CELLS: usize = 32;
/// The registers that can be read.
pub const REGISTERS: [&str; 4] = ["ds_totals", "ds_ipv4_cells", "ds_ipv6_cells", "ds_missed"];
