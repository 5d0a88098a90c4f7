//! A file named on the command line, which is a snapshot or a capture and may be a pipe.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::path::{Path, PathBuf};

use dropsketch::capture::{self, CaptureError, Reader, Summary, Window};
use dropsketch::flow::{Flow, printable};
use dropsketch::snapshot::{self, Snapshot};
use miette::{Diagnostic, miette};

use crate::cli::console;

type Stream = Box<dyn Read + Send>;

pub struct Input {
    /// The path, safe to print.
    pub name: String,
    pub is_snapshot: bool,
    path: PathBuf,
    /// A pipe, which stays open and is read once. A regular file is opened for each reading.
    pipe: Option<Stream>,
}

/// Whether `path` stands for stdin or stdout.
pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether two input paths lead to one file, by any link.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    #[cfg(unix)]
    let identity = |path: &Path| {
        use std::os::unix::fs::MetadataExt;
        let path = if is_dash(path) {
            Path::new("/dev/stdin")
        } else {
            path
        };
        path.metadata().ok().map(|found| (found.dev(), found.ino()))
    };
    #[cfg(not(unix))]
    let identity = |path: &Path| path.canonicalize().ok();
    a == b || identity(a).is_some_and(|a| Some(a) == identity(b))
}

impl Input {
    /// Opens every path, so that a wrong one is named before any long work.
    pub fn open_all<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> miette::Result<Vec<Self>> {
        let mut inputs: Vec<Self> = Vec::new();
        for path in paths {
            if let Some(pipe) = inputs
                .iter()
                .find(|i| i.is_pipe() && is_same_file(&i.path, path))
            {
                let help = "save it to a file, or give it once";
                miette::bail!(
                    help = help,
                    "{} is given twice, but can be read only once",
                    pipe.name
                );
            }
            inputs.push(Self::open(path)?);
        }
        Ok(inputs)
    }

    pub fn open(path: &Path) -> miette::Result<Self> {
        let name = if is_dash(path) {
            "stdin".to_owned()
        } else {
            printable(&path.to_string_lossy())
        };
        let failed = |error: io::Error| miette!("cannot read {name}: {error}");
        let mut stream: Stream = if !is_dash(path) {
            Box::new(File::open(path).map_err(failed)?)
        } else if io::stdin().is_terminal() {
            miette::bail!(
                help = "pipe a capture or a snapshot in",
                "stdin is a terminal"
            );
        } else {
            Box::new(io::stdin())
        };
        let mut start = Vec::new();
        stream
            .by_ref()
            .take(8)
            .read_to_end(&mut start)
            .map_err(failed)?;
        // A file of no bytes is an empty capture, unless its name shows it to be a lost snapshot.
        let is_named = path
            .extension()
            .is_some_and(|extension| extension == snapshot::EXTENSION);
        let is_snapshot = snapshot::is_snapshot(&start) || start.is_empty() && is_named;
        // On some systems, opening /dev/stdin again continues where the first reading stopped.
        let is_pipe = is_dash(path)
            || path.starts_with("/dev/fd")
            || path == Path::new("/dev/stdin")
            || !path.is_file();
        Ok(Self {
            name,
            is_snapshot,
            path: path.to_owned(),
            pipe: is_pipe.then(|| Box::new(Cursor::new(start).chain(stream)) as Stream),
        })
    }

    /// Whether it is a pipe that is still to be read.
    pub fn is_pipe(&self) -> bool {
        self.pipe.is_some()
    }

    fn stream(&mut self) -> io::Result<Stream> {
        if let Some(pipe) = self.pipe.take() {
            let progress = super::spinner("{spinner} {msg} {bytes}", &self.name);
            return Ok(Box::new(progress.wrap_read(pipe)));
        }
        let file = File::open(&self.path)?;
        let progress = console::progress(self.name.clone(), file.metadata()?.len());
        Ok(Box::new(progress.wrap_read(file)))
    }

    pub fn snapshot(&mut self) -> miette::Result<Snapshot> {
        let read = self.stream().map_err(Into::into).and_then(Snapshot::read);
        read.map_err(|error| self.error(&error))
    }

    /// Counts the capture into `snapshot`, as [`capture::encode_with`] does.
    pub fn encode(
        &mut self,
        window: Window,
        snapshot: &mut Snapshot,
        observe: impl FnMut(&Flow, u32),
    ) -> miette::Result<Summary> {
        let reader = self.stream().map_err(Into::into).and_then(Reader::new);
        let summary =
            reader.and_then(|reader| capture::encode_with(reader, window, snapshot, observe));
        summary.map_err(|error| match error {
            CaptureError::NotACapture => miette!(
                help = "a config goes after -c; `editcap -F pcap IN OUT` converts other capture formats",
                "cannot read {}: it is neither a pcap or pcapng capture nor a snapshot",
                self.name
            ),
            error => self.error(&error),
        })
    }

    pub fn warn(&self, warnings: impl IntoIterator<Item = String>) {
        for warning in warnings {
            console::warn(format_args!("{}: {warning}", self.name));
        }
    }

    /// Warns that it holds the same as `earlier`. [`warn_of_repeats`] covers the very same file.
    pub fn warn_of_copy(&self, earlier: &Self) {
        if !is_same_file(&self.path, &earlier.path) {
            let (name, earlier) = (&self.name, &earlier.name);
            console::warn(format_args!(
                "{name} is a copy of {earlier}, so its packets count twice"
            ));
        }
    }

    fn error(&self, error: &dyn Diagnostic) -> miette::Report {
        let message = format!("cannot read {}: {error}", self.name);
        match error.help() {
            Some(help) => miette!(help = help.to_string(), "{message}"),
            None => miette!("{message}"),
        }
    }
}

/// Warns of each file that is in `paths` again.
pub fn warn_of_repeats(paths: &[PathBuf], place: &str) {
    for (index, path) in paths.iter().enumerate() {
        if paths[..index]
            .iter()
            .any(|earlier| is_same_file(earlier, path))
        {
            let name = printable(&path.to_string_lossy());
            console::warn(format_args!(
                "{name} is given twice{place}, so its packets count twice"
            ));
        }
    }
}
