//! A config to P4, and P4 to a pipeline that a switch can load.
//!
//! ```
//! use dropsketch::config::Config;
//!
//! let config = Config::parse("example.yaml", "sketch: {d: 3, m: 26, k: 2}")?;
//! let generated = dropsketch::codegen::generate(&config)?;
//! assert!(generated.include.contains("control DropsketchIngress"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

/// A template that reads the fields and methods of a `$context`.
macro_rules! template {
    ($context:ty, $name:ident, $path:literal) => {
        #[derive(askama::Template)]
        #[template(path = $path, escape = "none")]
        pub(super) struct $name<'a>(pub &'a $context);

        impl<'a> std::ops::Deref for $name<'a> {
            type Target = $context;

            fn deref(&self) -> &$context {
                self.0
            }
        }
    };
}

mod compile;
mod instrument;
mod key;
mod lane;
mod pipeline;
mod program;
mod tables;

use std::path::{Path, PathBuf};

use askama::Template;

pub use compile::compile;
pub use instrument::{Instrumented, instrument};
pub use pipeline::Pipeline;

use crate::atomic::{self, WriteError};
use crate::config::{Config, Target};
use crate::sketch::ParamsError;
use crate::target::{Cost, DoesNotFit};
use program::Program;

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
    target: Target,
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

    fn write_only(&self, folder: &Path, wanted: impl Fn(&str) -> bool) -> Result<(), WriteError> {
        std::fs::create_dir_all(folder).map_err(|cause| WriteError {
            path: folder.to_owned(),
            cause,
        })?;
        let write = |(name, text): (&str, &str)| atomic::write(&folder.join(name), text.as_bytes());
        let mut files = self.files().into_iter().filter(|(name, _)| wanted(name));
        files.try_for_each(write)
    }
}

const SWITCH: &str = "switch.p4";

/// Why there is no P4, or no pipeline.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum CodegenError {
    /// The parameters are not those of any sketch.
    #[error(transparent)]
    Params(#[from] ParamsError),
    /// The target has no room for the sketch.
    #[error(transparent)]
    DoesNotFit(#[from] DoesNotFit),
    /// A file could not be written.
    #[error(transparent)]
    #[diagnostic(transparent)]
    Write(#[from] WriteError),
    /// The compiler could not be started.
    #[error("cannot run p4c, the P4 compiler: {0}")]
    #[diagnostic(help(
        "install it and put it on PATH: https://github.com/p4lang/p4c#installing-p4c"
    ))]
    NoCompiler(std::io::Error),
    /// The compiler refused the program.
    #[error("p4c could not compile {}:\n{output}", program.display())]
    Refused {
        /// The program.
        program: PathBuf,
        /// What the compiler printed.
        output: String,
    },
    /// The taps cannot be added to a program without edits by hand.
    #[error("cannot instrument {}: {reason}", program.display())]
    #[diagnostic(help(
        "to add the taps by hand, include the file that `dropsketch generate` writes: see docs/include.md"
    ))]
    CannotInstrument {
        /// The program.
        program: PathBuf,
        /// What stands in the way.
        reason: String,
    },
    /// A program, or the compiler's output, could not be read.
    #[error("cannot read {}: {cause}", path.display())]
    Read {
        /// The file or folder.
        path: PathBuf,
        /// What the operating system said.
        cause: std::io::Error,
    },
    /// The Tofino back end wrote a parser that takes the first branch of every `select`.
    #[error("p4c left every condition out of the parser in {}", assembly.display())]
    #[diagnostic(help(
        "this is a fault of p4c 1.2.5.11 to 1.2.5.16, and the binary would misread packets; build \
         p4c from its tag v1.2.5.10, which does not have it"
    ))]
    BrokenParser {
        /// The assembly that it wrote.
        assembly: PathBuf,
        /// What the compiler warned of, if it has just run.
        warnings: String,
    },
    /// A folder does not hold exactly one compiled program.
    #[error("{} {problem}", folder.display())]
    #[diagnostic(help("`dropsketch generate --compile` fills a folder with all that is needed"))]
    NotCompiled {
        /// The folder.
        folder: PathBuf,
        /// What it lacks.
        problem: String,
    },
}

/// The P4 for `config`.
///
/// For Tofino it counts only in the directions that the config's taps have, or in ingress if there
/// are none. [`for_switch`] narrows that to one switch.
pub fn generate(config: &Config) -> Result<Generated, CodegenError> {
    config.profile.params.validate()?;
    Cost::of(config)?;
    generate_unchecked(config)
}

/// [`generate`] without the check that the sketch fits, so that the compiler can be asked instead.
#[doc(hidden)]
pub fn generate_unchecked(config: &Config) -> Result<Generated, CodegenError> {
    let program = Program::new(config)?;
    let text = |rendered: askama::Result<String>| {
        rendered.expect("the templates format only numbers and text") + "\n"
    };
    Ok(Generated {
        include: text(program::Include(&program).render()),
        tables: text(program::Tables(&program).render()),
        switch: text(program::Switch(&program).render()),
        entries: program.entries,
        target: config.target,
    })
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
