//! What every protocol can do with a switch.

use super::drops::{DropsSeen, KernelDrop};
use super::error::SwitchError;
use super::survey::Survey;
use crate::codegen::Pipeline;
use crate::target::{Entry, ScopeEntry, ScopeTable, Span};

/// The tables and registers of one device. Every call ends within the deadline of its client.
///
/// A client belongs to one connection and the program that it found there. After any error, drop
/// it and connect again.
#[async_trait::async_trait]
pub trait Switch: Send + Sync {
    /// Replaces the running program, which empties its tables and zeroes its registers.
    async fn load(&self, pipeline: &Pipeline) -> Result<(), SwitchError>;

    /// Asks the switch for the name of its program's signature action, from
    /// [`SIGNATURE_PREFIX`](crate::target::SIGNATURE_PREFIX) on.
    async fn signature(&self) -> Result<String, SwitchError>;

    /// The pipes of a Tofino on which the program's taps run, if the protocol says.
    async fn pipes(&self) -> Result<Option<Vec<u32>>, SwitchError> {
        Ok(None)
    }

    /// Every entry of `table`, with names as the P4 source has them.
    async fn read_table(&self, table: &str) -> Result<Vec<Entry>, SwitchError>;

    /// Inserts each entry, or replaces the one with its key in one step.
    async fn write(&self, entries: &[Entry]) -> Result<(), SwitchError>;

    /// Replaces the entry with each one's key in one step, and fails if there is none.
    ///
    /// Colours are flipped this way: an insert would hide that the switch had just restarted.
    async fn modify(&self, entries: &[Entry]) -> Result<(), SwitchError>;

    /// Removes the entries with these tables and keys.
    async fn delete(&self, entries: &[Entry]) -> Result<(), SwitchError>;

    /// Every entry of a scope table. A client without this method reaches only programs with none.
    async fn read_scopes(&self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        Err(SwitchError::Missing(table.name()))
    }

    /// Deletes `old`, which are in their scope tables, and then inserts `new`, which are not.
    async fn replace_scopes(
        &self,
        old: &[ScopeEntry],
        new: &[ScopeEntry],
    ) -> Result<(), SwitchError> {
        let first = old.iter().chain(new).next();
        first.map_or(Ok(()), |entry| {
            Err(SwitchError::Missing(entry.table.name()))
        })
    }

    /// What a host's kernel has dropped since this client last asked. The first call gives only
    /// what a client that asked within the last minute has left unread.
    async fn new_drops(&self) -> Result<Vec<KernelDrop>, SwitchError> {
        Ok(Vec::new())
    }

    /// [`new_drops`](Self::new_drops) for a reader that outlives this client.
    #[doc(hidden)]
    async fn drops_after(&self, _seen: &DropsSeen) -> Result<Vec<KernelDrop>, SwitchError> {
        self.new_drops().await
    }

    /// What a host has noticed beside its counts since it was last asked. A switch notices nothing.
    async fn survey(&self) -> Result<Survey, SwitchError> {
        Ok(Survey::default())
    }

    /// The current values of each span, whole or not at all. Pipes are added as plain integers.
    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError>;
}
