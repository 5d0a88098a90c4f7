//! The roll: one file that lists the segments which a state folder has served.
//!
//! A segment without a usable state file may be new, or may have lost its file. Only the roll tells
//! which. It also bounds the epoch numbers that have been used, so that none is used again.

use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::action::File;
use super::context::Context;
use super::promise::Promise;
use super::state_file;

/// A bound on epoch numbers that holds without being saved again: they were at most `number` at
/// `time`, and grow by at most one in each `length`.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Numbering {
    number: u64,
    time: SystemTime,
    length: Duration,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Contents {
    segments: BTreeSet<String>,
    numbering: Option<Numbering>,
}

pub(crate) struct Roll {
    loading: Option<Promise<io::Result<Option<Vec<u8>>>>>,
    contents: Contents,
    is_damaged: bool,
}

impl Roll {
    /// A chain's first epoch is short, and its number is one more than the last.
    const EXTRA_EPOCHS: u64 = 3;

    pub fn open(cx: &mut Context) -> Self {
        Self {
            loading: Some(cx.load(File::Roll)),
            contents: Contents::default(),
            is_damaged: false,
        }
    }

    /// Whether the file has been read, so that the roll can be used.
    pub fn is_open(&mut self) -> bool {
        if let Some(loaded) = self.loading.as_ref().and_then(Promise::take) {
            let contents = state_file::contents(loaded);
            self.is_damaged = contents.is_err();
            self.contents = contents.ok().flatten().unwrap_or_default();
            self.loading = None;
        }
        self.loading.is_none()
    }

    /// Whether `segment` may have been watched before.
    pub(super) fn may_have(&self, segment: &str) -> bool {
        self.is_damaged || self.contents.segments.contains(segment)
    }

    /// A number that no epoch has exceeded by `now`.
    pub(super) fn last_epoch(&self, now: SystemTime) -> u64 {
        let since = |time| now.duration_since(time).unwrap_or_default();
        match self.contents.numbering {
            Some(it) => {
                let epochs = since(it.time).as_nanos() / it.length.as_nanos().max(1);
                it.number + epochs as u64 + Self::EXTRA_EPOCHS
            }
            // Nothing is left to go by, but no epoch is shorter than a millisecond.
            None => since(UNIX_EPOCH).as_millis() as u64,
        }
    }

    /// Adds `segments`, each with its last epoch, and saves the roll. Epochs now last `length`.
    pub fn enrol<'a>(
        &mut self,
        cx: &mut Context,
        segments: impl Iterator<Item = (&'a str, u64)>,
        length: Duration,
    ) -> Promise<io::Result<()>> {
        let time = cx.wall();
        let mut number = (self.contents.numbering).map_or(0, |_| self.last_epoch(time));
        for (segment, epoch) in segments {
            self.contents.segments.insert(segment.to_owned());
            number = number.max(epoch);
        }
        self.contents.numbering = Some(Numbering {
            number,
            time,
            length,
        });
        self.is_damaged = false;
        cx.save(File::Roll, self.contents.clone())
    }
}
