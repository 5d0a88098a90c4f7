//! What the paths on a command line stand for.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use crate::flow::printable;

fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

/// The path, safe to print.
pub(super) fn display_name(path: &Path) -> String {
    if is_dash(path) {
        return "stdin".to_owned();
    }
    printable(&path.to_string_lossy())
}

/// Whether `path` can be read only once.
pub(super) fn is_pipe(path: &Path) -> bool {
    // On some systems, opening /dev/stdin again continues where the first reading stopped.
    is_dash(path)
        || path.starts_with("/dev/fd")
        || path == Path::new("/dev/stdin")
        || !path.is_file()
}

pub(super) fn open_stream(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    if !is_dash(path) {
        Ok(Box::new(File::open(path)?))
    } else if io::stdin().is_terminal() {
        Err(io::Error::other("stdin is a terminal; pipe a file in"))
    } else {
        Ok(Box::new(io::stdin()))
    }
}

/// Whether two input paths lead to one file, by any link. `-` is stdin.
#[doc(hidden)]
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

/// The path before the last `@` of its file name and what follows, unless a file has the whole name.
pub(super) fn split_at_sign(path: &Path) -> (&Path, Option<&str>) {
    match path.to_str().and_then(|text| text.rsplit_once('@')) {
        Some((file, list)) if !path.exists() && !list.contains('/') => {
            (Path::new(file), Some(list))
        }
        _ => (path, None),
    }
}

/// The files that `path` stands for, which is itself if it stands for no others.
pub(super) fn expand(path: &Path) -> Vec<PathBuf> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let folder = path.parent().unwrap_or(path);
    let found = if path.is_dir() {
        files_in(path, |other| !other.starts_with('.'))
    } else if path.exists() || is_dash(path) {
        Vec::new()
    } else if name.contains('*') {
        files_in(folder, |other| fits(&name, other))
    } else {
        let is_number = |rest: &str| rest.starts_with(|c: char| c.is_ascii_digit());
        files_in(folder, |other| {
            other.strip_prefix(&*name).is_some_and(is_number)
        })
    };
    if found.is_empty() {
        vec![path.to_owned()]
    } else {
        found
    }
}

fn files_in(folder: &Path, is_wanted: impl Fn(&str) -> bool) -> Vec<PathBuf> {
    let entries = Path::new(".")
        .join(folder)
        .read_dir()
        .into_iter()
        .flatten()
        .flatten();
    let wanted = entries.filter(|entry| is_wanted(&entry.file_name().to_string_lossy()));
    let mut files: Vec<_> = wanted.map(|entry| folder.join(entry.file_name())).collect();
    files.retain(|file| file.is_file());
    files.sort();
    files
}

/// Whether `name` is `pattern` with any text in the place of each `*`.
fn fits(pattern: &str, name: &str) -> bool {
    let mut pieces = pattern.split('*');
    let (first, last) = (
        pieces.next().unwrap_or(""),
        pieces.next_back().unwrap_or(""),
    );
    let middle = name
        .strip_prefix(first)
        .and_then(|rest| rest.strip_suffix(last));
    let skip = |rest: &'_ str, piece: &str| rest.find(piece).map(|at| at + piece.len());
    middle.is_some_and(|middle| {
        pieces
            .try_fold(0, |at, piece| Some(at + skip(&middle[at..], piece)?))
            .is_some()
    })
}

/// Where the second side starts, if the paths are two series of numbered names.
pub(super) fn second_series(paths: &[&Path]) -> Option<usize> {
    let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
    // A side's own name may have a number in it, so as few numbers as will do are left out.
    (0..=6).find_map(|numbers| {
        let stems: Vec<_> = names.iter().map(|name| stem(name, numbers)).collect();
        let mut series = stems.chunk_by(|a, b| a == b);
        let first = series.next()?.len();
        (series.count() == 1).then_some(first)
    })
}

/// `name` without its extension, what follows that, and the last few numbers before it.
fn stem(name: &str, numbers: usize) -> &str {
    let is_digit = |c: char| c.is_ascii_digit();
    let start = name.rfind(['/', '\\']).map_or(0, |at| at + 1);
    let extension = [".pcap", ".cap"]
        .iter()
        .find_map(|dot| name[start..].rfind(dot));
    let mut stem = &name[..extension.map_or(name.len(), |at| start + at)];
    for _ in 0..numbers {
        stem = stem
            .trim_end_matches(is_digit)
            .trim_end_matches(['_', '-', '.', ':', 'T']);
    }
    stem
}

/// Whether the counters in the names of two files of a series leave out a number.
pub(super) fn skips_a_number(earlier: &str, later: &str) -> bool {
    let numbers = |name: &str| -> Vec<String> {
        let runs = name.split(|c: char| !c.is_ascii_digit());
        runs.filter(|run| !run.is_empty())
            .map(String::from)
            .collect()
    };
    let differing = numbers(earlier)
        .into_iter()
        .zip(numbers(later))
        .find(|(a, b)| a != b);
    // Longer numbers are times.
    let counter = |digits: String| digits.parse::<u32>().ok().filter(|_| digits.len() <= 5);
    differing
        .and_then(|(a, b)| counter(a).zip(counter(b)))
        .is_some_and(|(a, b)| b > a + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotated_files_are_told_apart_by_their_names() {
        for (names, second) in [
            ("a.pcap b.pcap0 b.pcap2", Some(1)),
            ("host1.pcap host1.pcap1.gz host2.pcap host2.pcap1", Some(2)),
            (
                "h1_00001_20260801.pcapng h1_00002_20260802.pcapng h2.pcapng",
                Some(2),
            ),
            ("x/1.pcap x/2.pcap y/1.pcap", Some(2)),
            ("a.pcap b.pcap c.pcap", None),
            ("a.pcap0 b.pcap0 a.pcap1", None),
        ] {
            let paths: Vec<_> = names.split(' ').map(Path::new).collect();
            assert_eq!(second_series(&paths), second, "{names}");
        }
    }

    #[test]
    fn a_star_stands_for_any_text() {
        assert!(fits("b*.pcap*", "b_1.pcap.gz") && fits("b*", "b"));
        assert!(!fits("b*.pcap*", "b_1.txt") && !fits("ab*ba", "aba"));
    }
}
