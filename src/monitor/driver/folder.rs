//! The state folder, which has a file for each segment.

use std::fs::{self, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::monitor::core::File;
use crate::monitor::error::MonitorError;

/// A folder that one monitor at a time can use.
pub(crate) struct Folder {
    path: PathBuf,
    _lock: fs::File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, MonitorError> {
        let unusable = |error: io::Error| MonitorError {
            problem: format!("cannot keep state in {}: {error}", path.display()),
            fix: "name a writable folder with --state, or pass --no-state".into(),
        };
        fs::create_dir_all(path).map_err(unusable)?;
        let lock = fs::File::create(path.join("lock")).map_err(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self {
                path: path.to_owned(),
                _lock: lock,
            }),
            Err(TryLockError::Error(error)) => Err(unusable(error)),
            Err(TryLockError::WouldBlock) => Err(MonitorError {
                problem: format!("another `watch` is using {}", path.display()),
                fix: "stop it first: two would flip the same colours".into(),
            }),
        }
    }

    /// A segment's name is any text, so its file has the first letters and a checksum of all of it.
    fn path_of(&self, file: &File) -> PathBuf {
        let File::Segment(name) = file else {
            return self.path.join("segments");
        };
        let letters = name.chars().filter(char::is_ascii_alphanumeric).take(64);
        let checksum = crc32fast::hash(name.as_bytes());
        (self.path).join(format!(
            "{}-{checksum:08x}.state",
            String::from_iter(letters)
        ))
    }

    pub fn load(&self, file: &File) -> io::Result<Option<Vec<u8>>> {
        match fs::read(self.path_of(file)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some),
        }
    }

    /// Replaces the file, whole or not at all.
    pub fn save(&self, file: &File, bytes: &[u8]) -> io::Result<()> {
        crate::atomic::write(&self.path_of(file), bytes).map_err(io::Error::other)?;
        // Without this, a power cut could bring the old file back and repeat a report.
        #[cfg(unix)]
        fs::File::open(&self.path)?.sync_all()?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_serves_one_monitor_and_any_segment_name() {
        let temporary = tempfile::tempdir().unwrap();
        let folder = Folder::open(temporary.path()).unwrap();
        let second = Folder::open(temporary.path()).err().unwrap();
        assert!(second.problem.contains("another `watch`"));
        folder.save(&File::Roll, b"roll").unwrap();
        for name in ["../a", "a", "A", "/", "segments"] {
            let file = File::Segment(name.into());
            assert_eq!(folder.load(&file).unwrap(), None);
            folder.save(&file, name.as_bytes()).unwrap();
            assert_eq!(folder.load(&file).unwrap().unwrap(), name.as_bytes());
        }
        assert_eq!(temporary.path().read_dir().unwrap().count(), 7);
    }
}
