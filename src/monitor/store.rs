//! Keeping each segment's state file across restarts.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::MonitorError;

/// Bytes by segment name. A save is whole or not at all.
#[async_trait::async_trait]
pub(super) trait Store: Send + Sync {
    async fn load(&self, segment: &str) -> io::Result<Option<Vec<u8>>>;
    async fn save(&self, segment: &str, bytes: Vec<u8>) -> io::Result<()>;
}

/// A folder with one file a segment, which one monitor at a time can use.
pub(super) struct Folder {
    path: PathBuf,
    /// A save that outlives its monitor keeps the lock until it ends.
    lock: Arc<File>,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, MonitorError> {
        let unusable = |error: io::Error| MonitorError {
            problem: format!("cannot keep state in {}: {error}", path.display()),
            fix: "name a writable folder with --state, or pass --no-state".into(),
        };
        std::fs::create_dir_all(path).map_err(unusable)?;
        let lock = File::create(path.join("lock")).map_err(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self {
                path: path.to_owned(),
                lock: Arc::new(lock),
            }),
            Err(TryLockError::Error(error)) => Err(unusable(error)),
            Err(TryLockError::WouldBlock) => Err(MonitorError {
                problem: format!("another `watch` is using {}", path.display()),
                fix: "stop it first: two would flip the same colours".into(),
            }),
        }
    }

    /// A name is any text, so the file has its first letters and a checksum of all of it.
    fn file(&self, segment: &str) -> PathBuf {
        let letters: String = segment
            .chars()
            .filter(char::is_ascii_alphanumeric)
            .take(64)
            .collect();
        self.path.join(format!(
            "{letters}-{:08x}.state",
            crc32fast::hash(segment.as_bytes())
        ))
    }
}

#[async_trait::async_trait]
impl Store for Folder {
    async fn load(&self, segment: &str) -> io::Result<Option<Vec<u8>>> {
        match std::fs::read(self.file(segment)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some),
        }
    }

    async fn save(&self, segment: &str, bytes: Vec<u8>) -> io::Result<()> {
        let (file, lock) = (self.file(segment), self.lock.clone());
        let write = move || {
            let _held = lock;
            crate::atomic::write(&file, &bytes).map_err(io::Error::other)?;
            // Without this, a power cut could bring the old file back and repeat a report.
            #[cfg(unix)]
            File::open(file.with_file_name("."))?.sync_all()?;
            Ok(())
        };
        tokio::task::spawn_blocking(write).await?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_folder_serves_one_monitor_and_any_segment_name() {
        let temporary = tempfile::tempdir().unwrap();
        let folder = Folder::open(temporary.path()).unwrap();
        assert!(
            Folder::open(temporary.path())
                .err()
                .unwrap()
                .problem
                .contains("another `watch`")
        );
        for name in ["../a", "a", "A", "/"] {
            assert_eq!(folder.load(name).await.unwrap(), None);
            folder.save(name, name.into()).await.unwrap();
            assert_eq!(folder.load(name).await.unwrap().unwrap(), name.as_bytes());
        }
        assert_eq!(temporary.path().read_dir().unwrap().count(), 5);
    }
}
