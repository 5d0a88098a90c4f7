//! Why there is no P4, or no pipeline.

use std::path::PathBuf;

use crate::atomic::WriteError;
use crate::sketch::ParamsError;
use crate::target::DoesNotFit;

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
