//! The version of the file format.

/// The latest format version. Every version up to it is read.
///
/// Version 2 is written only for a snapshot with a scope, which a reader of version 1 would ignore.
pub const VERSION: u32 = 2;
