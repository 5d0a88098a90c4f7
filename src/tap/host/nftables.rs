//! The nftables rules that colour packets, which a packet socket cannot do.
//!
//! Linux runs netdev egress chains before a packet socket sees a frame, and ingress chains after.
//! So a host can mark what leaves, and clear what arrives.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, Write as _};
use std::process::{Command, Stdio};

use super::setup;
use crate::config::registers::Bank;
use crate::config::{Colour, Direction};
use crate::switch::SwitchError;

/// The colour that packets get, by the direction and port of their tap.
pub(super) type Paint = BTreeMap<(Direction, u32), Bank>;

/// A table of ours, with a chain for each tap. It is deleted on drop.
pub(super) struct Table {
    name: String,
    colour: Colour,
    interfaces: BTreeMap<(Direction, u32), String>,
    paint: Paint,
}

impl Table {
    /// Makes the table, with no rules even if a tap that was killed has left some.
    pub fn create(
        name: String,
        colour: Colour,
        interfaces: BTreeMap<(Direction, u32), String>,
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
            colour,
            interfaces,
            paint: Paint::new(),
        };
        nft(&(table.deletion() + &table.script(&table.paint)))?;
        Ok(table)
    }

    /// Replaces the rules in one step. That also restores a table that a firewall reload removed.
    pub fn set(&mut self, paint: Paint) -> Result<(), SwitchError> {
        if !(paint.is_empty() && self.paint.is_empty()) {
            nft(&self.script(&paint))?;
            self.paint = paint;
        }
        Ok(())
    }

    fn deletion(&self) -> String {
        format!("add table netdev {0}\ndelete table netdev {0}\n", self.name)
    }

    fn script(&self, paint: &Paint) -> String {
        let mut script = format!("add table netdev {}\n", self.name);
        for (key @ (direction, port), interface) in &self.interfaces {
            let chain = format!("netdev {} {direction}_{port}", self.name);
            // Marking comes after the host's own rules, and clearing before them.
            let priority = if *direction == Direction::Egress {
                1000
            } else {
                -1000
            };
            let hook =
                format!("type filter hook {direction} device \"{interface}\" priority {priority};");
            let _ = writeln!(
                script,
                "add chain {chain} {{ {hook} }}\nflush chain {chain}"
            );
            for rule in paint
                .get(key)
                .map_or(Vec::new(), |&bank| rules(self.colour, bank))
            {
                let _ = writeln!(script, "add rule {chain} {rule}");
            }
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

/// One rule for each DSCP that has to change: nft 1.0.6 cannot set a single bit of a field.
fn rules(colour: Colour, bank: Bank) -> Vec<String> {
    let bit = 1_u8 << colour.dscp_bit;
    let mut rules = Vec::new();
    for dscp in 0..64 {
        let wanted = dscp & !bit | if bank == Bank::One { bit } else { 0 };
        for ip in ["ip", "ip6"] {
            if wanted != dscp {
                rules.push(format!("{ip} dscp {dscp} {ip} dscp set {wanted} accept"));
            } else if dscp == 0 {
                // Most packets have this one, and need not try the rest.
                rules.push(format!("{ip} dscp 0 accept"));
            }
        }
    }
    rules
}

/// Runs `script` as one transaction.
fn nft(script: &str) -> Result<(), SwitchError> {
    let run = || {
        let mut child = Command::new("nft")
            .args(["-f", "-"])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()?;
        // If nft stops reading, its own message says why.
        let written = child
            .stdin
            .take()
            .map(|mut input| input.write_all(script.as_bytes()));
        let output = child.wait_with_output()?;
        if output.status.success() {
            return written.unwrap_or(Ok(()));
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
