//! The control plane's side of the model: the entries that it is to get, and the registers that it left.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use dropsketch::codegen::Pipeline;
use dropsketch::switch::{Switch, SwitchError};
use dropsketch::target::{Entry, ScopeEntry, ScopeTable, Span};

/// The cells that are not 0, by register and index. Each half of a pair counts as a register.
pub type Registers = BTreeMap<String, BTreeMap<usize, u64>>;

#[derive(Default)]
pub struct Contents {
    pub entries: Vec<Entry>,
    pub scopes: Vec<ScopeEntry>,
    pub registers: Registers,
}

/// The model takes a whole script at once, so this stands between it and a `Device`.
#[derive(Clone)]
pub struct Chip {
    pub signature: String,
    pub contents: Arc<Mutex<Contents>>,
}

#[async_trait::async_trait]
impl Switch for Chip {
    async fn load(&self, _: &Pipeline) -> Result<(), SwitchError> {
        unreachable!("the harness loads the binary")
    }

    async fn signature(&self) -> Result<String, SwitchError> {
        Ok(self.signature.clone())
    }

    async fn read_table(&self, table: &str) -> Result<Vec<Entry>, SwitchError> {
        let mut entries = self.contents.lock().unwrap().entries.clone();
        entries.retain(|entry| entry.table == table);
        Ok(entries)
    }

    async fn write(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.contents
            .lock()
            .unwrap()
            .entries
            .extend_from_slice(entries);
        Ok(())
    }

    async fn modify(&self, _: &[Entry]) -> Result<(), SwitchError> {
        unreachable!("taps are only installed")
    }

    async fn delete(&self, _: &[Entry]) -> Result<(), SwitchError> {
        unreachable!("the tables start empty")
    }

    async fn read_scopes(&self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        let mut scopes = self.contents.lock().unwrap().scopes.clone();
        scopes.retain(|entry| entry.table() == table);
        Ok(scopes)
    }

    async fn replace_scopes(
        &self,
        old: &[ScopeEntry],
        new: &[ScopeEntry],
    ) -> Result<(), SwitchError> {
        assert_eq!(old, []);
        self.contents.lock().unwrap().scopes.extend(new);
        Ok(())
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        let registers = &self.contents.lock().unwrap().registers;
        let read = |span: &Span| {
            let cell = |index| registers.get(&span.register)?.get(&index).copied();
            (span.start..span.start + span.len)
                .map(|index| cell(index).unwrap_or(0))
                .collect()
        };
        Ok(spans.iter().map(read).collect())
    }
}
