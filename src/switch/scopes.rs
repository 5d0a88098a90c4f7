//! The scope tables of one switch: what the config wants in them, against what they hold.

use std::collections::BTreeSet;

use super::SwitchError;
use super::protocol::Switch;
use crate::config::{Config, Direction, scope_entries};
use crate::target::{Layout, ScopeEntry, ScopeTable};

/// A direction and a port.
pub(super) type Port = (Direction, u32);

/// What a config wants in the scope tables of a switch.
pub(super) struct Scopes {
    tables: Vec<ScopeTable>,
    /// The ports of its taps. Entries for other ports may belong to another config.
    ports: BTreeSet<Port>,
    wanted: BTreeSet<ScopeEntry>,
    /// How many entries a table holds.
    holds: usize,
}

/// The way from what the tables hold to what is wanted.
#[derive(Default)]
pub(super) struct Change {
    pub old: Vec<ScopeEntry>,
    pub new: Vec<ScopeEntry>,
    /// The ports whose taps would count other packets afterwards.
    pub ports: BTreeSet<Port>,
}

impl Scopes {
    /// The scopes of the switch called `name`, which counts `directions` with `layout`.
    pub fn new(
        config: &Config,
        name: &str,
        layout: &Layout,
        directions: &[Direction],
    ) -> Result<Self, SwitchError> {
        let ports = config
            .taps_of(name)
            .map(|(_, tap)| (tap.direction, tap.port));
        let mut scopes = Self {
            tables: Vec::new(),
            ports: ports.collect(),
            wanted: BTreeSet::new(),
            holds: layout.max_rules,
        };
        if scopes.holds > 0 {
            let entries =
                scope_entries(config, name, scopes.holds).map_err(|full| SwitchError::Setup {
                    problem: full.to_string(),
                    fix: full.fix().into(),
                })?;
            scopes.wanted = entries.into_iter().collect();
            scopes.tables = ScopeTable::all(directions, &config.profile.families);
        } else if let Some((tap, _)) = config
            .taps_of(name)
            .find(|(_, tap)| !tap.scope.is_everything())
        {
            return Err(SwitchError::Setup {
                problem: format!("tap {tap} has a scope, but the running program has no scope tables"),
                fix: "run `dropsketch deploy` again; on a host, start `dropsketch tap` of this release".into(),
            });
        }
        Ok(scopes)
    }

    /// What must change. Only `alone` are the entries of other ports and collectors removed.
    pub async fn change(&self, switch: &dyn Switch, alone: bool) -> Result<Change, SwitchError> {
        let mut change = Change::default();
        let is_ours = |entry: &ScopeEntry| {
            entry
                .port()
                .is_some_and(|port| self.ports.contains(&(entry.table.direction, port)))
        };
        for &table in &self.tables {
            let found = BTreeSet::from_iter(switch.read_scopes(table).await?);
            let old = found
                .difference(&self.wanted)
                .filter(|entry| alone || is_ours(entry));
            let new = self
                .wanted
                .difference(&found)
                .filter(|entry| entry.table == table);
            if found.len() - old.clone().count() + new.clone().count() > self.holds {
                return Err(SwitchError::Setup {
                    problem: format!("its table `{}` is too full for these scopes", table.name()),
                    fix: "run `dropsketch deploy --tables-only`, which removes the entries that the config does not have".into(),
                });
            }
            change.old.extend(old);
            change.new.extend(new);
        }
        for entry in change.old.iter().chain(&change.new) {
            let is_hit = |&&(direction, port): &&Port| {
                direction == entry.table.direction && entry.port().is_none_or(|its| its == port)
            };
            change.ports.extend(self.ports.iter().filter(is_hit));
        }
        Ok(change)
    }
}
