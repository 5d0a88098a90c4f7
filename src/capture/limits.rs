//! The limits that keep memory constant, whatever a file claims.

/// The most bytes in one captured packet: twice the largest that Linux builds with BIG TCP.
pub const MAX_PACKET_BYTES: usize = 1 << 20;
/// The most bytes in one pcapng block.
pub const MAX_BLOCK_BYTES: usize = 1 << 24;
/// The most interfaces in one pcapng section.
pub const MAX_INTERFACES: usize = 1 << 16;
