//! The entries of a software tap's tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::config::Direction;
use crate::config::registers::{ScopeEntry, TapState};
use crate::flow::Flow;

/// The entries of the tap tables and of the scope tables.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::tap) struct Tables {
    /// By direction and key, which is the port unless a scope entry says otherwise.
    pub taps: BTreeMap<(Direction, u32), TapState>,
    /// In their order, which is by table and then by rank.
    pub scopes: Arc<Vec<ScopeEntry>>,
}

impl Tables {
    /// The tap that counts a packet of `flow` on `port`, if any does.
    pub fn tap_for(
        &self,
        port: u32,
        direction: Direction,
        flow: &Flow,
        tos: u8,
    ) -> Option<TapState> {
        let key = self.key_for(port, direction, flow, tos);
        self.taps.get(&(direction, key)).copied()
    }

    /// The key that the scopes give such a packet.
    pub fn key_for(&self, port: u32, direction: Direction, flow: &Flow, tos: u8) -> u32 {
        ScopeEntry::look_up(&self.scopes, direction, port, flow, tos)
    }

    /// Where the entry with the table, rank and key of `entry` is, or else where it belongs.
    pub fn find_scope(&self, entry: &ScopeEntry) -> Result<usize, usize> {
        let identity = |entry: &ScopeEntry| (entry.table, entry.rank, entry.key);
        self.scopes.binary_search_by_key(&identity(entry), identity)
    }

    /// Inserts or replaces `entry`, in a table of `holds` entries. Returns false if that is full.
    pub fn put_scope(&mut self, entry: ScopeEntry, holds: usize) -> bool {
        let end = self
            .scopes
            .partition_point(|other| other.table <= entry.table);
        let start = self
            .scopes
            .partition_point(|other| other.table < entry.table);
        match self.find_scope(&entry) {
            Ok(at) => Arc::make_mut(&mut self.scopes)[at] = entry,
            Err(at) if end - start < holds => Arc::make_mut(&mut self.scopes).insert(at, entry),
            Err(_) => return false,
        }
        true
    }

    pub fn remove_scope(&mut self, entry: &ScopeEntry) {
        if let Ok(at) = self.find_scope(entry) {
            Arc::make_mut(&mut self.scopes).remove(at);
        }
    }

    /// Makes every tap count on, and change no packet.
    pub fn stop_marking(&mut self) {
        self.taps
            .values_mut()
            .for_each(|tap| *tap = tap.unmarking());
    }
}
