//! The tap tables and the scope tables, as the program reads them.
//!
//! A new colour is one word for each tap, written in place. Any other change is written into the
//! half of the arrays that is not in use, and then takes effect at once.

use aya::Ebpf;
use aya::maps::{HashMap, MapData};

use super::object::{Refusal, Shared, control, take_map};
use super::scopes::{self, Index, RULE_WORDS, STRETCH_WORDS};
use crate::config::Direction;
use crate::config::registers::{Bank, Mode, ScopeTable, TapState};
use crate::flow::Family;
use crate::tap::counter::Tables;
use crate::tap::host::interface::Hook;

/// Room in each list for the entries that hold on every port, beyond `max_rules`.
const SPARE_RULES: usize = 80;

/// How many of each thing one half holds.
#[derive(Clone, Copy)]
pub(super) struct Room {
    states: usize,
    rules: usize,
    lists: usize,
}

impl Room {
    pub fn new(max_taps: usize, max_rules: usize, hooks: usize) -> Self {
        let lists = Family::ALL.len() * hooks;
        Self {
            states: Direction::ALL.len() * max_taps,
            rules: lists.min(4) * max_rules + lists * SPARE_RULES,
            lists,
        }
    }

    /// The number of entries of each map.
    pub fn entries(self) -> [(&'static str, usize); 4] {
        [
            ("states", 1 + 2 * self.states),
            ("rules", 2 * self.rules),
            ("stretches", 4 * self.rules),
            ("lists", 2 * self.lists),
        ]
    }
}

pub(super) struct KernelTables {
    room: Room,
    control: Shared,
    states: Shared,
    rules: Shared,
    stretches: Shared,
    lists: HashMap<MapData, u64, [u32; 3]>,
    /// What the half in use was made from.
    written: Tables,
}

impl KernelTables {
    pub fn new(object: &mut Ebpf, room: Room) -> Result<Self, Refusal> {
        Ok(Self {
            room,
            control: Shared::of(object, "control")?,
            states: Shared::of(object, "states")?,
            rules: Shared::of(object, "rules")?,
            stretches: Shared::of(object, "stretches")?,
            lists: take_map(object, "lists"),
            written: Tables::default(),
        })
    }

    /// Takes the number of packets that the program could not count or colour.
    pub fn take_missed(&self) -> u64 {
        self.control.words()[control::MISSED].swap(0, std::sync::atomic::Ordering::SeqCst)
    }

    pub fn write(&mut self, tables: &Tables, hooks: &[Hook]) -> Result<(), String> {
        let generation = self.control.get(control::GENERATION) & !1;
        let is_alike =
            tables.scopes == self.written.scopes && tables.taps.keys().eq(self.written.taps.keys());
        let next = generation + if is_alike { 0 } else { 2 };
        let half = (next / 2 % 2) as usize;
        let first_state = 1 + half * self.room.states;
        if !is_alike {
            self.control.set(control::GENERATION, [generation + 1]);
            self.write_scopes(tables, hooks, half, first_state)?;
        }
        self.states.set(first_state, tables.taps.values().map(word));
        self.control.set(control::GENERATION, [next]);
        self.written = tables.clone();
        Ok(())
    }

    fn write_scopes(
        &mut self,
        tables: &Tables,
        hooks: &[Hook],
        half: usize,
        first_state: usize,
    ) -> Result<(), String> {
        let keys: Vec<_> = tables.taps.keys().copied().collect();
        let first_stretch = half * 2 * self.room.rules;
        let mut index = Index {
            first_rule: half * self.room.rules,
            rules: Vec::new(),
            stretches: Vec::new(),
        };
        for hook in hooks {
            let direction = hook.direction;
            let place_of = |key| {
                let found = keys.binary_search(&(direction, key));
                found.map_or(0, |at| (first_state + at) as u32)
            };
            for table in ScopeTable::all(&[direction], Family::ALL) {
                let entries = tables.scopes.iter().filter(|entry| entry.table == table);
                let start = index.stretches.len();
                let by_dst =
                    index.add(table.family, &scopes::of_port(entries, hook.port, place_of));
                let list = [
                    first_stretch + start,
                    index.stretches.len() - start,
                    by_dst.into(),
                ];
                let kind = table.family as usize | (direction as usize) << 1 | half << 2;
                let key = u64::from(hook.interface.index) | (kind as u64) << 32;
                let inserted = self.lists.insert(key, list.map(|n| n as u32), 0);
                inserted.map_err(|error| error.to_string())?;
            }
        }
        if index.rules.len() > self.room.rules {
            return Err("too many scope entries hold on every port; raise `max_rules`".into());
        }
        let (rules, stretches) = (index.rules.concat(), index.stretches.concat());
        self.rules.set(RULE_WORDS * index.first_rule, rules);
        self.stretches.set(STRETCH_WORDS * first_stretch, stretches);
        Ok(())
    }
}

/// A tap's state, in the bits that `bpf/count.c` names.
fn word(tap: &TapState) -> u64 {
    let flags = [
        true,
        matches!(tap.mode, Mode::Mark(_)),
        tap.mode == Mode::Follow,
        tap.mode == Mode::Mark(Bank::One),
        tap.clear,
    ];
    let flags = (16..).zip(flags).map(|(bit, flag)| u64::from(flag) << bit);
    let [zero, one] = tap.sample.map(|sample| u64::from(sample.level()));
    u64::from(tap.index) | flags.sum::<u64>() | zero << 22 | one << 27
}
