//! A file to count, which is a snapshot or a capture and may be a pipe.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use crate::capture::{self, CaptureError, Reach, Reader, Summary, Window};
use crate::compare::error::CompareError;
use crate::compare::paths::{display_name, is_pipe, is_same_file, open_stream};
use crate::config::Config;
use crate::flow::{Flow, KeyKind, Scope, printable};
use crate::snapshot::{self, Snapshot};

type Stream = Box<dyn Read + Send>;

/// Wraps each stream that is read, to show progress. It gets the name, and the length of a file.
#[doc(hidden)]
pub type Progress = fn(&str, Option<u64>, Box<dyn Read + Send>) -> Box<dyn Read + Send>;

/// How [`decode`](super::decode()) and [`encode`](super::encode) count files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CountOptions {
    /// Packets of captures outside it are left out.
    pub window: Window,
    /// The segment of the config in whose scope captures are counted.
    pub segment: Option<String>,
    /// The fields that tell flows apart, if no config or snapshot fixes them.
    pub key: Option<KeyKind>,
    /// Whether to combine taps that did not start from zero together.
    pub ignore_deployment: bool,
    /// The default shows none.
    #[doc(hidden)]
    pub progress: Progress,
}

impl Default for CountOptions {
    fn default() -> Self {
        Self {
            window: Window::default(),
            segment: None,
            key: None,
            ignore_deployment: false,
            progress: |_, _, stream| stream,
        }
    }
}

impl CountOptions {
    /// The scope that `config` has for captures, or an error that asks for the segment.
    pub(super) fn scope(&self, config: &Config, tap: Option<&str>) -> Result<Scope, CompareError> {
        let segment = self.segment.as_deref();
        config.capture_scope(segment, tap).ok_or_else(|| {
            let names: Vec<_> = config.segments.keys().map(|name| printable(name)).collect();
            let problem = match segment {
                Some(name) => format!("the config has no segment {}", printable(name)),
                None => "the segments of the config differ in scope".into(),
            };
            CompareError::new(
                problem,
                format!("pass --segment with one of: {}", names.join(", ")),
            )
        })
    }
}

pub(crate) struct Input {
    /// The path, safe to print.
    pub name: String,
    pub path: PathBuf,
    pub is_snapshot: bool,
    /// A pipe, which stays open and is read once. A regular file is opened for each reading.
    pipe: Option<Stream>,
    progress: Progress,
}

impl Input {
    /// Opens every path, so that a wrong one is named before any long work.
    pub fn open_all<'a>(
        paths: impl IntoIterator<Item = &'a PathBuf>,
        progress: Progress,
    ) -> Result<Vec<Self>, CompareError> {
        let mut inputs: Vec<Self> = Vec::new();
        for path in paths {
            if let Some(pipe) = inputs
                .iter()
                .find(|i| i.is_pipe() && is_same_file(&i.path, path))
            {
                let problem = format!("{} is given twice, but can be read only once", pipe.name);
                return Err(CompareError::new(
                    problem,
                    "save it to a file, or give it once",
                ));
            }
            inputs.push(Self::open(path, progress)?);
        }
        Ok(inputs)
    }

    fn open(path: &Path, progress: Progress) -> Result<Self, CompareError> {
        let name = display_name(path);
        let failed = |error: io::Error| CompareError::reading(&name, &CaptureError::Io(error));
        let mut stream = open_stream(path).map_err(failed)?;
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
        Ok(Self {
            name,
            path: path.to_owned(),
            is_snapshot: snapshot::is_snapshot(&start) || start.is_empty() && is_named,
            pipe: is_pipe(path).then(|| Box::new(Cursor::new(start).chain(stream)) as Stream),
            progress,
        })
    }

    /// Whether it is a pipe that is still to be read.
    pub fn is_pipe(&self) -> bool {
        self.pipe.is_some()
    }

    fn stream(&mut self) -> io::Result<Stream> {
        if let Some(pipe) = self.pipe.take() {
            return Ok((self.progress)(&self.name, None, pipe));
        }
        let file = File::open(&self.path)?;
        Ok((self.progress)(
            &self.name,
            Some(file.metadata()?.len()),
            Box::new(file),
        ))
    }

    pub fn snapshot(&mut self) -> Result<Snapshot, CompareError> {
        let read = self.stream().map_err(Into::into).and_then(Snapshot::read);
        read.map_err(|error| CompareError::reading(&self.name, &error))
    }

    /// Counts the capture into `snapshot`, and shows `observe` each flow and count that it adds.
    pub fn count(
        &mut self,
        window: Window,
        reach: Reach,
        snapshot: &mut Snapshot,
        observe: impl FnMut(&Flow, u32),
    ) -> Result<Summary, CompareError> {
        let reader = self.stream().map_err(Into::into).and_then(Reader::new);
        let summary =
            reader.and_then(|reader| capture::count(reader, window, reach, snapshot, observe));
        summary.map_err(|error| match error {
            CaptureError::NotACapture => CompareError::new(
                format!(
                    "cannot read {}: it is neither a pcap or pcapng capture nor a snapshot",
                    self.name
                ),
                "a config goes after -c; `editcap -F pcap IN OUT` converts other capture formats",
            ),
            error => CompareError::reading(&self.name, &error),
        })
    }

    /// The sentences, each after its name.
    pub fn named(
        &self,
        sentences: impl IntoIterator<Item = String>,
    ) -> impl Iterator<Item = String> {
        sentences
            .into_iter()
            .map(|sentence| format!("{}: {sentence}", self.name))
    }
}

/// A warning for each file that is in `paths` again.
pub(crate) fn repeats(paths: &[PathBuf], place: &str) -> Vec<String> {
    let is_repeat = |&index: &usize| {
        paths[..index]
            .iter()
            .any(|earlier| is_same_file(earlier, &paths[index]))
    };
    let warning = |index: usize| {
        format!(
            "{} is given twice{place}, so its packets count twice",
            display_name(&paths[index])
        )
    };
    (0..paths.len()).filter(is_repeat).map(warning).collect()
}
