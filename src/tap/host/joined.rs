//! Packets that stand for several on the wire, and do not say for how many.
//!
//! Only their length gives them away. Each counts as one, and the segments that it may hide count as
//! missed, so that they are not listed as lost. `bpf/hook.h` does the same in the kernel.

/// The segment size that every TCP accepts.
const SMALL_SEGMENT: usize = 536;

/// The longest IP packet that can have been one packet on an interface with this MTU.
///
/// Interfaces with a small MTU still take in ordinary packets, and some leave a checksum on the end.
pub(super) fn longest_packet(mtu: usize) -> usize {
    mtu.max(1500) + 4
}

/// How many more packets than one a packet of `length` bytes may stand for.
pub(super) fn hidden_segments(length: usize, mtu: usize) -> u64 {
    match length > longest_packet(mtu) {
        true => (length / SMALL_SEGMENT) as u64,
        false => 0,
    }
}
