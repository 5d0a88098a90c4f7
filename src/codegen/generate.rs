//! A config to the text of its P4 files.

use std::path::Path;

use askama::Template;

use super::error::CodegenError;
use super::program::{self, Program};
use crate::atomic::{self, WriteError};
use crate::config::{Config, Target};
use crate::target::Cost;

/// The P4 for one config. The same config always gives the same text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Generated {
    /// `dropsketch.p4`, for a program to include.
    pub include: String,
    /// `dropsketch_tables.p4`: the hash and coefficient tables, which `dropsketch.p4` includes.
    pub tables: String,
    /// `dropsketch_entries.txt`: the entries of the hash tables, which only CRC hashes have.
    pub entries: String,
    /// `switch.p4`: a complete switch around the include.
    pub switch: String,
    pub(super) target: Target,
}

impl Generated {
    /// Each file's name and text.
    pub fn files(&self) -> Vec<(&'static str, &str)> {
        let mut files = vec![
            ("dropsketch.p4", self.include.as_str()),
            ("dropsketch_tables.p4", &self.tables),
            ("dropsketch_entries.txt", &self.entries),
            (SWITCH, &self.switch),
        ];
        files.retain(|(_, text)| !text.is_empty());
        files
    }

    /// A CRC-32 of the code, which stays the same when only comments or spacing change.
    pub fn fingerprint(&self) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        for (_, text) in self.files() {
            let body = text.split_once("*/").map_or(text, |(_heading, body)| body);
            let code = body.lines().filter_map(|line| line.split("//").next());
            code.flat_map(str::split_whitespace)
                .for_each(|word| crc.update(word.as_bytes()));
        }
        crc.finalize()
    }

    /// Writes the files into `folder`, which is made if need be.
    pub fn write(&self, folder: &Path) -> Result<(), WriteError> {
        self.write_only(folder, |_| true)
    }

    pub(super) fn write_only(
        &self,
        folder: &Path,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<(), WriteError> {
        std::fs::create_dir_all(folder).map_err(|cause| WriteError {
            path: folder.to_owned(),
            cause,
        })?;
        let write = |(name, text): (&str, &str)| atomic::write(&folder.join(name), text.as_bytes());
        let mut files = self.files().into_iter().filter(|(name, _)| wanted(name));
        files.try_for_each(write)
    }
}

pub(super) const SWITCH: &str = "switch.p4";

/// The P4 for `config`.
///
/// For Tofino it counts only in the directions that the config's taps have, or in ingress if there
/// are none. [`for_switch`] narrows that to one switch.
pub fn generate(config: &Config) -> Result<Generated, CodegenError> {
    Ok(render(checked(config)?))
}

fn checked(config: &Config) -> Result<Program, CodegenError> {
    config.profile.params.validate()?;
    Cost::of(config)?;
    Program::new(config)
}

/// [`generate`] without the check that the sketch fits, so that the compiler can be asked instead.
#[doc(hidden)]
pub fn generate_unchecked(config: &Config) -> Result<Generated, CodegenError> {
    Ok(render(Program::new(config)?))
}

/// The P4 for an instrumented program, which needs the probe only for P4Runtime.
pub(super) fn for_instrumented(
    config: &Config,
    has_probe: bool,
) -> Result<Generated, CodegenError> {
    let mut program = checked(config)?;
    (program.is_instrumented, program.has_probe) = (true, has_probe);
    Ok(render(program))
}

fn render(program: Program) -> Generated {
    let text = |rendered: askama::Result<String>| {
        rendered.expect("the templates format only numbers and text") + "\n"
    };
    Generated {
        include: text(program::Include(&program).render()),
        tables: text(program::Tables(&program).render()),
        switch: text(program::Switch(&program).render()),
        entries: program.entries,
        target: program.target,
    }
}

/// `config` with only the taps of `switch`, and no segments.
///
/// Tofino has room for more in one direction than in two, so each switch gets the program that its
/// own taps need. All of them count into sketches that can be combined.
pub fn for_switch(config: &Config, switch: &str) -> Config {
    let mut config = config.clone();
    config.switches.retain(|name, _| name == switch);
    config.taps.retain(|_, tap| tap.switch == switch);
    config.segments.clear();
    config
}
