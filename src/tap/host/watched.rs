//! What a host asks of eBPF and of packet sockets alike.

use crate::switch::SwitchError;
use crate::tap::source::Source;

/// A way to count interfaces.
pub(super) trait Watched: Source {
    /// Called once a second. An error means that counting has stopped.
    fn look(&self) -> Result<(), SwitchError> {
        Ok(())
    }

    /// No fewer than the frames of any kind that have passed its egress hooks.
    fn frames_out(&self) -> u64;

    /// Removes all that it has put into the kernel.
    fn stop(&self);
}
