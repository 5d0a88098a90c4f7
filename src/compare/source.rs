//! The files of one side, and the frames in them that belong to it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use tempfile::{NamedTempFile, TempPath};

use super::error::CompareError;
use super::paths::{
    display_name, expand, is_pipe, is_same_file, open_stream, second_series, split_at_sign,
};
use super::time::{Nanos, nanos};
use crate::capture::{CaptureError, Origin, Reader};
use crate::flow::printable;

/// One side of a comparison: a capture, its rotated files, or a part of either.
#[derive(Clone, Debug)]
pub struct Source {
    /// In the order of their first frames.
    pub(super) files: Vec<Part>,
    pub(super) pick: Pick,
}

/// One file of a side.
#[derive(Clone, Debug)]
pub(super) struct Part {
    /// The path as it was given, safe to print.
    pub name: String,
    pub path: PathBuf,
    pub start: Nanos,
    /// Keeps the copy of a pipe, which could not be read twice.
    _copy: Option<Arc<TempPath>>,
}

/// The frames of a file that belong to a side. The default is all of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Pick {
    /// Names or numbers. If there is none, every interface is picked.
    interfaces: Vec<String>,
    pub outbound: Option<bool>,
}

impl Source {
    /// The side that `paths` make up.
    ///
    /// A path is a capture, `-` for stdin, a folder of captures, a name with `*` in it, or the
    /// name that tcpdump numbered its rotated files after. It may end in `@` and a list of what to
    /// pick from it: `in`, `out`, or the names or numbers of interfaces, as in `any.pcap@eth0,in`.
    pub fn open(paths: &[impl AsRef<Path>]) -> Result<Self, CompareError> {
        let (mut files, mut picks) = (Vec::<Part>::new(), Vec::new());
        for path in paths {
            let (path, pick) = split_pick(path.as_ref());
            picks.extend(pick);
            for path in expand(&path) {
                let part = Part::open(&path)?;
                if files.iter().all(|known| known.path != part.path) {
                    files.push(part);
                }
            }
        }
        picks.dedup();
        if files.is_empty() || picks.len() > 1 {
            let help = "give at least one file, and the same @ to all that have one";
            return Err(CompareError::new("the files do not make up one side", help));
        }
        files.sort_by_key(|part| part.start);
        let pick = picks.pop().unwrap_or_default();
        Ok(Self { files, pick })
    }

    /// The two sides in a list of paths, as [`open`](Self::open) takes them.
    ///
    /// One path is split by its two interfaces or directions. More than two are told apart by
    /// their names less the numbers.
    #[doc(hidden)]
    pub fn pair(paths: &[impl AsRef<Path>]) -> Result<[Self; 2], CompareError> {
        let paths: Vec<&Path> = paths.iter().map(AsRef::as_ref).collect();
        let (a, b) = match paths[..] {
            [only] => return Self::open(&[only])?.halves(),
            [a, b] if a == b => return Self::open(&[a])?.halves(),
            [_, _] => paths.split_at(1),
            _ => paths.split_at(second_series(&paths).ok_or_else(|| {
                let help = "name each side's files, as in `compare -a a1.pcap a2.pcap -b b.pcap`";
                CompareError::new("cannot tell which files belong to which side", help)
            })?),
        };
        if let ([a], [b]) = (a, b)
            && let ((a, a_pick), (b, b_pick)) = (split_pick(a), split_pick(b))
            && a == b
        {
            // A pipe can be opened only once.
            let files = Self::open(&[a])?.files;
            return Ok([a_pick, b_pick].map(|pick| Self {
                files: files.clone(),
                pick: pick.unwrap_or_default(),
            }));
        }
        Ok([Self::open(a)?, Self::open(b)?])
    }

    /// Whether `path` leads to one of its files.
    #[doc(hidden)]
    pub fn reads(&self, path: &Path) -> bool {
        self.files.iter().any(|part| is_same_file(&part.path, path))
    }

    /// Whether both are picked from the same files, and so have one clock.
    pub(super) fn shares_files_with(&self, other: &Self) -> bool {
        self.files.len() == other.files.len()
            && other.files.iter().all(|part| self.reads(&part.path))
    }

    /// The interfaces and the directions that its frames have.
    pub(super) fn choices(&self) -> Result<[BTreeSet<String>; 2], CompareError> {
        let mut found = BTreeSet::new();
        for part in &self.files {
            let mut reader = part.reader()?;
            while let Some(record) = reader.next_record().map_err(|error| part.error(error))? {
                let origin = record.origin();
                found.insert((interface_name(&origin), origin.outbound));
            }
        }
        let directions = found
            .iter()
            .filter_map(|(_, outbound)| *outbound)
            .map(direction_name);
        let directions = directions.map(String::from).collect();
        Ok([
            found.into_iter().map(|(name, _)| name).collect(),
            directions,
        ])
    }

    /// Splits a capture of both sides of a router.
    fn halves(self) -> Result<[Self; 2], CompareError> {
        let [interfaces, directions] = self.choices()?;
        // With traffic both ways, directions tell what a router dropped however many ports it has.
        let halves = match (interfaces.len(), directions.len()) {
            (_, 2) => directions,
            (2, _) => interfaces.clone(),
            _ => BTreeSet::new(),
        };
        let picked = halves.iter().map(|word| Self {
            files: self.files.clone(),
            pick: Pick::parse(word),
        });
        let picked = picked.filter(|_| self.pick == Pick::default());
        <[Self; 2]>::try_from(picked.collect::<Vec<_>>()).map_err(|_| {
            let names = Vec::from_iter(interfaces).join(", ");
            CompareError::new(
                format!("{self} does not hold exactly two sides"),
                format!("give a second capture, or pick each side as FILE@INTERFACE from: {names}"),
            )
        })
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.files[0].name)?;
        if let [_, .., last] = &self.files[..] {
            write!(f, " to {}", last.name)?;
        }
        let interfaces = self.pick.interfaces.iter().map(String::as_str);
        let words: Vec<_> = interfaces
            .chain(self.pick.outbound.map(direction_name))
            .collect();
        match words[..] {
            [] => Ok(()),
            _ => write!(f, "@{}", printable(&words.join(","))),
        }
    }
}

impl Part {
    fn open(path: &Path) -> Result<Self, CompareError> {
        let name = display_name(path);
        let failed = |error: io::Error| CompareError::reading(&name, &CaptureError::Io(error));
        let mut copy = None;
        if is_pipe(path) {
            let mut pipe = open_stream(path).map_err(failed)?;
            let mut file = NamedTempFile::new().map_err(CompareError::temporary_file)?;
            io::copy(&mut pipe, &mut file).map_err(failed)?;
            copy = Some(Arc::new(file.into_temp_path()));
        }
        let path = copy.as_ref().map_or(path, |copy| copy.as_ref()).to_owned();
        let mut part = Self {
            name,
            path,
            start: 0,
            _copy: copy,
        };
        let mut reader = part.reader()?;
        let first = reader.next_record().map_err(|error| part.error(error))?;
        part.start = first.and_then(|record| record.time).map_or(0, nanos);
        Ok(part)
    }

    pub fn reader(&self) -> Result<Reader<'static>, CompareError> {
        Reader::open(&self.path).map_err(|error| self.error(error))
    }

    pub fn error(&self, cause: CaptureError) -> CompareError {
        CompareError::reading(&self.name, &cause)
    }
}

impl Pick {
    fn parse(list: &str) -> Self {
        let mut pick = Self::default();
        for word in list.split(',') {
            match word {
                "in" | "out" => pick.outbound = Some(word == "out"),
                _ => pick.interfaces.push(word.to_owned()),
            }
        }
        pick
    }

    #[inline]
    pub fn takes(&self, origin: &Origin) -> bool {
        let is_named =
            |word: &String| word.as_bytes() == origin.name || word.parse() == Ok(origin.interface);
        (self.outbound.is_none() || self.outbound == origin.outbound)
            && (self.interfaces.is_empty() || self.interfaces.iter().any(is_named))
    }
}

fn split_pick(path: &Path) -> (PathBuf, Option<Pick>) {
    let (path, list) = split_at_sign(path);
    (path.to_owned(), list.map(Pick::parse))
}

fn direction_name<'a>(outbound: bool) -> &'a str {
    if outbound { "out" } else { "in" }
}

fn interface_name(origin: &Origin) -> String {
    match std::str::from_utf8(origin.name) {
        Ok(name) if !name.is_empty() && !name.contains(',') && printable(name) == name => {
            name.into()
        }
        _ => origin.interface.to_string(),
    }
}
