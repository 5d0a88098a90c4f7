//! From a config to the registers, scope entries and cost of its program.

use super::model::{Config, TapConfig};
use crate::sketch::ParamsError;
use crate::target::{
    Arch, Cost, Direction, DoesNotFit, Layout, ProgramSpec, ScopeEntry, ScopedTap, TableFull,
    fill_scope_tables, tap_key,
};

impl Config {
    /// What its program is generated for.
    pub(crate) fn spec(&self) -> ProgramSpec {
        ProgramSpec {
            target: self.target,
            profile: self.profile.clone(),
            max_taps: self.max_taps,
            max_rules: self.max_rules,
            flow_cache: self.flow_cache,
            colour: self.colour,
            directions: self.tapped_directions(),
        }
    }

    /// The directions of the taps on switches, or ingress if there are none.
    fn tapped_directions(&self) -> Vec<Direction> {
        let on_switches = || self.taps.values().filter(|tap| tap.interface.is_none());
        let mut directions = Direction::ALL.to_vec();
        directions.retain(|&direction| on_switches().any(|tap| tap.direction == direction));
        if directions.is_empty() {
            directions.push(Direction::Ingress);
        }
        directions
    }
}

impl TapConfig {
    /// Its key in the tap table.
    pub(crate) fn key(&self) -> u32 {
        tap_key(self.port, self.share)
    }
}

impl Layout {
    /// The layout of `config` on a device of `arch`.
    pub fn new(config: &Config, arch: Arch) -> Result<Self, ParamsError> {
        Self::of_spec(&config.spec(), arch)
    }
}

impl Cost {
    /// The cost of the program that is generated for `config`, with all the directions of its taps.
    pub fn of(config: &Config) -> Result<Self, DoesNotFit> {
        Self::of_spec(&config.spec())
    }

    /// Why p4c may find no room for the program of `config`, if the model is unsure of that.
    #[doc(hidden)]
    pub fn doubt(config: &Config) -> Option<String> {
        Self::doubt_of_spec(&config.spec())
    }
}

/// The sorted entries that give the taps of `switch` their scopes, in tables of `holds` entries.
pub(crate) fn scope_entries(
    config: &Config,
    switch: &str,
    holds: usize,
) -> Result<Vec<ScopeEntry>, TableFull> {
    let (mut taps, mut on_loopback) = (Vec::new(), false);
    for (_, tap) in config.taps_of(switch) {
        taps.push(ScopedTap {
            direction: tap.direction,
            port: tap.port,
            key: tap.key(),
            scope: &tap.scope,
        });
        on_loopback |= tap.interface.as_deref() == Some("lo");
    }
    let own = config.own_connections(on_loopback);
    fill_scope_tables(&taps, &own, &config.profile.families, holds)
}
