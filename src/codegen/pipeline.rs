//! A compiled program, ready to load.

/// What the P4 compiler made. A part that the target does not have is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pipeline {
    /// The program's name.
    pub name: String,
    /// The P4Info, as binary protobuf.
    pub p4info: Vec<u8>,
    /// The BMv2 JSON, or the Tofino binary.
    pub binary: Vec<u8>,
    /// Tofino's `context.json`.
    pub context: Vec<u8>,
    /// Tofino's `bfrt.json`.
    pub bfrt_info: Vec<u8>,
}
