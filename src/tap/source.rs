//! What a server asks of the place where its packets are counted.

use super::counter::{Banks, Tables};
use crate::config::Direction;
use crate::switch::{KernelDrop, Survey};
use crate::target::TapState;

/// Where a counter's packets come from, if it cannot simply be handed them. Errors are for the user.
pub(super) trait Source: Send + Sync {
    /// Counts each packet that has passed by now, or notes it as missed.
    fn catch_up(&self) -> Result<(), String>;
    /// Checks that the source can be this tap.
    fn check(&self, direction: Direction, port: u32, tap: &TapState) -> Result<(), String>;
    /// Makes packets get the colours that `tables` call for.
    fn colour(&self, tables: &Tables) -> Result<(), String>;
    /// The banks, up to date, if it keeps them itself and not in the counter.
    fn banks(&self) -> Result<Option<&dyn Banks>, String> {
        Ok(None)
    }
    /// If it logs what its kernel drops: the log's length, and its entries after the first `seen`.
    fn drops(&self, _seen: u64) -> Option<(u64, Vec<KernelDrop>)> {
        None
    }
    /// What it has noticed beside its counts since the last call.
    fn survey(&self) -> Result<Survey, String>;
    /// Zeroes the banks that it keeps, once the tables are empty.
    fn reset(&self) -> Result<(), String> {
        Ok(())
    }
}
