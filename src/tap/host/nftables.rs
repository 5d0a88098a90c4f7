//! The nftables rules that colour packets, which a packet socket cannot do.
//!
//! Linux runs netdev egress chains before a packet socket sees a frame, and ingress chains after.
//! So a host can mark what leaves, and clear what arrives.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write as _};
use std::process::{Command, Stdio};

use super::colour_rules::{self, paint_name, paint_of, tap_name};
use super::errors::setup;
use crate::config::registers::{Bank, Mode};
use crate::config::{Colour, Config, Direction};
use crate::flow::Family;
use crate::switch::SwitchError;
use crate::tap::Counter;
use crate::tap::counter::Tables;

/// A table of ours, with a chain for each tapped interface and direction. It is deleted on drop.
pub(super) struct Table {
    name: String,
    colour: Colour,
    families: Vec<Family>,
    interfaces: BTreeMap<(Direction, u32), String>,
    counter: Counter,
    /// What the rules were last made from.
    tables: Tables,
}

impl Table {
    /// Makes the table, which colours nothing even if a tap that was killed has left rules.
    pub fn create(
        name: String,
        config: &Config,
        interfaces: BTreeMap<(Direction, u32), String>,
        counter: Counter,
    ) -> Result<Self, SwitchError> {
        // An nft string has no escapes, and ends in `*` to match any suffix.
        if let Some(odd) = interfaces
            .values()
            .find(|name| name.contains(['"', '\\', '*']))
        {
            return Err(setup(
                format!("nftables cannot name the interface {odd:?}"),
                "rename it with `ip link`",
            ));
        }
        let table = Self {
            name,
            colour: config.colour,
            families: config.profile.families.clone(),
            interfaces,
            counter,
            tables: Tables::default(),
        };
        nft(&(table.deletion() + &table.script(&table.tables)))?;
        Ok(table)
    }

    /// Replaces the rules in one step. That also restores a table that a firewall reload removed.
    pub fn set(&mut self, tables: &Tables) -> Result<(), SwitchError> {
        let paints = |tables: &Tables| tables.taps.values().any(|tap| paint_of(tap).is_some());
        if paints(tables) || paints(&self.tables) {
            nft(&self.script(tables))?;
            self.collect_premarked();
            self.tables = tables.clone();
        }
        Ok(())
    }

    /// Hands the counter the packets that came to be marked with the bit already set.
    fn collect_premarked(&self) {
        let marks = self
            .tables
            .taps
            .iter()
            .filter(|(_, tap)| matches!(tap.mode, Mode::Mark(_)));
        let keys: Vec<_> = marks.map(|(&key, _)| key).collect();
        if keys.is_empty() {
            return;
        }
        // The counts only feed a warning, which is no reason to fail a flip of the colour.
        let listing =
            nft(&format!("reset counters table netdev {}\n", self.name)).unwrap_or_default();
        let words: Vec<_> = listing.split_whitespace().collect();
        for (direction, key) in keys {
            let name = tap_name(direction, key);
            let found = words
                .windows(4)
                .find(|words| words[..3] == [&name, "{", "packets"]);
            let packets = found.and_then(|words| words[3].parse().ok());
            self.counter
                .add_premarked(key, direction, packets.unwrap_or(0));
        }
    }

    fn deletion(&self) -> String {
        format!("add table netdev {0}\ndelete table netdev {0}\n", self.name)
    }

    fn script(&self, tables: &Tables) -> String {
        let table = format!("netdev {}", self.name);
        let mut script = format!("add table {table}\n");
        let fill = |script: &mut String, chain: &str, hook: &str, rules: Vec<String>| {
            let _ = writeln!(
                script,
                "add chain {table} {chain} {hook}\nflush chain {table} {chain}"
            );
            for rule in rules {
                let _ = writeln!(script, "add rule {table} {chain} {rule}");
            }
        };
        for bank in Bank::BOTH {
            let is_used = tables.taps.values().any(|tap| paint_of(tap) == Some(bank));
            let rules = is_used.then(|| colour_rules::of_paint(self.colour, bank));
            fill(
                &mut script,
                &paint_name(bank),
                "",
                rules.unwrap_or_default(),
            );
        }
        for (&(direction, key), tap) in &tables.taps {
            if let Some(bank) = paint_of(tap) {
                let name = tap_name(direction, key);
                let _ = writeln!(script, "add counter {table} {name}");
                fill(
                    &mut script,
                    &name,
                    "",
                    colour_rules::of_tap(&name, tap, bank, self.colour),
                );
            }
        }
        for (&(direction, port), interface) in &self.interfaces {
            // Marking comes after the host's own rules, and clearing before them.
            let priority = if direction == Direction::Egress {
                1000
            } else {
                -1000
            };
            let hook = format!(
                "{{ type filter hook {direction} device \"{interface}\" priority {priority}; }}"
            );
            let rules = colour_rules::of_port(tables, &self.families, direction, port);
            fill(&mut script, &format!("{direction}_{port}"), &hook, rules);
        }
        script
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        // If this fails, the next tap on the same port replaces the table.
        let _ = nft(&self.deletion());
    }
}

/// Runs `script` as one transaction, and gives what it prints.
fn nft(script: &str) -> Result<String, SwitchError> {
    let run = || {
        let mut child = Command::new("nft")
            .args(["-f", "-"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        // If nft stops reading, its own message says why.
        let written = child
            .stdin
            .take()
            .map(|mut input| input.write_all(script.as_bytes()));
        let output = child.wait_with_output()?;
        if output.status.success() {
            written.transpose()?;
            return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
        }
        let message = String::from_utf8_lossy(&output.stderr);
        Err(io::Error::other(
            message.lines().next().unwrap_or("it failed"),
        ))
    };
    run().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => setup(
            "`nft` is not installed".into(),
            "install nftables, or leave out --nftables",
        ),
        _ => setup(
            format!("nft cannot set the colouring rules: {error}"),
            "colouring needs root or CAP_NET_ADMIN, and Linux 5.16 or later",
        ),
    })
}
