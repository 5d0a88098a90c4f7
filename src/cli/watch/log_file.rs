//! Keeps the records whole when stdout is a file, whose disk may fill in the middle of one.
//!
//! Half a JSON line stops a parser, and half a CSV row may give a wrong count. Neither is worth
//! keeping, since the next `watch` gives a record that was not written whole again.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use serde::de::IgnoredAny;

use crate::cli::console;

/// How every JSON record starts, and every CSV file.
const JSON_START: &[u8] = br#"{"type":""#;
const CSV_START: &[u8] = b"src,dst,proto,sport,dport,lost,";
/// The most that is read to find the start of the last line.
const LONGEST_LINE: u64 = 64 << 20;

/// Stdout, for writing whole records.
pub struct Log {
    file: Option<File>,
    /// The CSV header that the file has from an earlier run, until the first record is written.
    header: Option<Vec<u8>>,
}

impl Log {
    pub fn open() -> Self {
        let file = appended_file();
        let start = file.as_ref().and_then(|_| read(0, 1024).ok());
        let line = start.and_then(|start| {
            let end = start.iter().position(|&byte| byte == b'\n')?;
            Some(start[..=end].to_vec())
        });
        let header = line.filter(|line| line.starts_with(CSV_START));
        Self { file, header }
    }

    /// Writes `record`, and into a file either all of it or none. Returns false if nobody reads.
    pub fn write(&mut self, record: &[u8]) -> miette::Result<bool> {
        let Some(file) = &mut self.file else {
            return console::print(|out| out.write_all(record));
        };
        // A second header would be read as a row.
        let header = self.header.take().unwrap_or_default();
        let record = record.strip_prefix(&*header).unwrap_or(record);
        console::is_read(append(file, record))
    }
}

fn append(file: &mut File, record: &[u8]) -> io::Result<()> {
    let mut written = 0;
    while written < record.len() {
        let error = match file.write(&record[written..]) {
            Ok(0) => io::ErrorKind::WriteZero.into(),
            Ok(more) => {
                written += more;
                continue;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => error,
        };
        if written > 0 {
            // If this fails too, the next `watch` finds the torn line.
            let _ = (file.stream_position()).and_then(|end| cut(file, end - written as u64, end));
        }
        return Err(error);
    }
    Ok(())
}

/// Removes the bytes from `start` to `end`, unless another program has written after them.
fn cut(file: &mut File, start: u64, end: u64) -> io::Result<bool> {
    if file.metadata()?.len() != end {
        return Ok(false);
    }
    file.set_len(start)?;
    file.seek(SeekFrom::Start(start))?;
    Ok(true)
}

/// Has the file on stdout end in a whole line, and gives a warning if that removed something.
///
/// Only half a record of `watch` is removed. Any other line is ended, and stays.
pub fn mend_end() -> Option<String> {
    let mut file = appended_file()?;
    let end = file.metadata().ok()?.len();
    if read(end.checked_sub(1)?, 1).ok()? == b"\n" {
        return None;
    }
    let tail = read(end.saturating_sub(LONGEST_LINE), end.min(LONGEST_LINE)).ok()?;
    let line = tail.rsplit(|&byte| byte == b'\n').next()?;
    let starts_as = |text: &[u8], start: &[u8]| text.iter().zip(start).all(|(a, b)| a == b);
    let is_torn_json = starts_as(line, JSON_START)
        && serde_json::from_slice::<IgnoredAny>(line).is_err_and(|error| error.is_eof());
    let is_torn_csv = starts_as(&read(0, CSV_START.len() as u64).ok()?, CSV_START);
    // If another `watch` is just now writing that line, this waits for it, and nothing is cut.
    let end_now = end + u64::from(file.write_all(b"\n").is_ok());
    let start = end - line.len() as u64;
    ((is_torn_json || is_torn_csv) && cut(&mut file, start, end_now).ok()?).then(|| {
        let bytes = line.len();
        format!(
            "the output file ended in {bytes} bytes of an unfinished record, which were removed"
        )
    })
}

/// Up to `length` bytes of the file on stdout. That is open only for writing, so it is opened again.
fn read(start: u64, length: u64) -> io::Result<Vec<u8>> {
    let (mut file, mut bytes) = (File::open("/proc/self/fd/1")?, Vec::new());
    file.seek(SeekFrom::Start(start))?;
    file.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Stdout, if it is a regular file that is written at its end.
#[cfg(unix)]
fn appended_file() -> Option<File> {
    use std::os::fd::AsFd;

    let mut file = File::from(io::stdout().as_fd().try_clone_to_owned().ok()?);
    let about = file.metadata().ok().filter(|about| about.is_file())?;
    // SAFETY: the calls take only integers.
    let flags = unsafe {
        // A limit on the size of files is then an error like a full disk, and does not kill us.
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        libc::fcntl(libc::STDOUT_FILENO, libc::F_GETFL)
    };
    (flags & libc::O_APPEND != 0 || file.stream_position().ok()? == about.len()).then_some(file)
}

#[cfg(not(unix))]
fn appended_file() -> Option<File> {
    None
}
