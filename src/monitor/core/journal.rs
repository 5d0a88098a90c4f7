//! Saving what is known of a segment and delivering its records, in an order that survives a kill.
//!
//! A record is saved together with the state that it leads to, and is only then delivered. A kill
//! before the save leaves its loss to the next report. A kill after the save replays the record.

use std::collections::VecDeque;
use std::io;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::action::File;
use super::context::Context;
use super::promise::Promise;
use super::roll::Roll;
use super::state_file;
use super::sums::Sums;
use crate::monitor::record::{Fault, Finding, Record, State};

/// With more segments than this, a report of no loss is not worth a synced write every epoch.
const MOST_SEGMENTS_SAVED_ALWAYS: usize = 256;
/// Such reports are then saved once in this many epochs.
const QUIET_EPOCHS_A_SAVE: u64 = 64;

/// A segment's state file. `T` is what its method knows of it.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Saved<T> {
    /// The last epoch that was read.
    epoch: u64,
    /// That epoch's record, until it is known to have been dealt with.
    undelivered: Option<Map<String, Value>>,
    /// The last epoch that may be reported without being saved, or 0 if each one is saved.
    #[serde(default)]
    reserved: u64,
    #[serde(default)]
    sums: Sums,
    #[serde(flatten)]
    state: T,
}

/// A new state, and the record that goes with it.
pub(crate) struct Commit<T> {
    pub epoch: u64,
    pub state: T,
    pub record: Option<Record>,
    /// Whether the state must be saved even if the record is no news.
    pub is_vital: bool,
}

enum Entry<T> {
    Commit(Commit<T>),
    /// A record that changes no state.
    Say(Record),
    /// A save of the state as it is.
    Save,
}

enum Step<T> {
    Idle,
    /// With a commit, what becomes true once the save has succeeded.
    Saving(
        Promise<io::Result<()>>,
        Option<Box<(Saved<T>, Option<Record>)>>,
    ),
    Delivering(Promise<()>),
}

/// A state file that is being loaded.
pub(crate) struct Opened(String, Promise<io::Result<Option<Vec<u8>>>>);

/// The state of one segment, and the records that wait to be saved and delivered.
pub(crate) struct Journal<T> {
    segment: String,
    saved: Saved<T>,
    queue: VecDeque<Entry<T>>,
    step: Step<T>,
    /// The last record of [`remark`](Self::remark).
    remark: Option<Promise<()>>,
    has_failed: bool,
    has_file: bool,
}

impl Opened {
    pub fn new(cx: &mut Context, segment: &str) -> Self {
        let loading = cx.load(File::Segment(segment.to_owned()));
        Self(segment.to_owned(), loading)
    }

    pub fn segment(&self) -> &str {
        &self.0
    }

    pub fn is_ready(&self) -> bool {
        self.1.is_ready()
    }

    /// The journal of a file that [is ready](Self::is_ready). If the segment has lost its state,
    /// the journal is empty and the text says why.
    pub fn into_journal<T>(self, cx: &Context, roll: &Roll) -> (Journal<T>, Option<String>)
    where
        T: Default + DeserializeOwned,
    {
        let Self(segment, loading) = self;
        let loaded = loading.take().expect("the file has been loaded");
        let (saved, trouble) = match state_file::contents::<Saved<T>>(loaded) {
            Ok(None) if roll.may_have(&segment) => (None, Some("there is none".to_owned())),
            Ok(saved) => (saved, None),
            Err(error) => (None, Some(error.to_string())),
        };
        let has_file = saved.is_some();
        let mut saved = saved.unwrap_or_default();
        if trouble.is_some() {
            saved.epoch = roll.last_epoch(cx.wall());
        }
        saved.sums = saved.sums.resumed(saved.reserved == 0);
        let replay = saved.undelivered.clone().map(|line| {
            Entry::Say(Record {
                finding: Finding::Replayed(line),
                ..Record::pending(&segment, saved.epoch, cx.wall())
            })
        });
        let journal = Journal {
            segment,
            saved,
            queue: replay.into_iter().collect(),
            step: Step::Idle,
            remark: None,
            has_failed: false,
            has_file,
        };
        (journal, trouble)
    }
}

impl<T: Clone + Serialize + Send + 'static> Journal<T> {
    /// The state as of the last commit that has succeeded.
    pub fn state(&self) -> &T {
        &self.saved.state
    }

    /// The state, for a change that no record tells of. It is saved with the next commit.
    pub fn state_mut(&mut self) -> &mut T {
        &mut self.saved.state
    }

    /// The last epoch number that a record may have had.
    pub fn last_epoch(&self) -> u64 {
        self.saved.epoch.max(self.saved.reserved)
    }

    pub fn commit(&mut self, commit: Commit<T>) {
        self.queue.push_back(Entry::Commit(commit));
    }

    /// Delivers a record that changes no state, after all that is waiting.
    pub fn say(&mut self, record: Record) {
        self.queue.push_back(Entry::Say(record));
    }

    /// Delivers a record of something that goes on, unless earlier records are still unread. So
    /// such records do not pile up while nobody reads them.
    pub fn remark(&mut self, cx: &mut Context, record: Record) {
        let is_read = self.remark.as_ref().is_none_or(Promise::is_ready);
        if is_read && !matches!(self.step, Step::Delivering(_)) {
            self.remark = Some(cx.deliver(record));
        }
    }

    pub fn save(&mut self) {
        self.queue.push_back(Entry::Save);
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && matches!(self.step, Step::Idle)
    }

    /// Whether the last save failed.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Gives up what has not been saved, and tells whether the file is as it should be left.
    ///
    /// A record that was saved but not dealt with is replayed by the next monitor.
    pub fn close(&mut self, cx: &mut Context) -> bool {
        self.queue.clear();
        if matches!(&self.step, Step::Delivering(delivery) if delivery.is_ready()) {
            self.poll(cx, 0);
        }
        !matches!(&self.step, Step::Saving(saving, _) if !saving.is_ready())
    }

    /// Goes on with what is waiting. The monitor has `segments` segments in all.
    pub fn poll(&mut self, cx: &mut Context, segments: usize) {
        loop {
            self.step = match &mut self.step {
                Step::Idle => match self.queue.pop_front() {
                    None => return,
                    Some(Entry::Commit(commit)) => self.begin(cx, commit, segments),
                    Some(Entry::Say(record)) => Step::Delivering(cx.deliver(record)),
                    Some(Entry::Save) => Step::Saving(self.write(cx, &self.saved), None),
                },
                Step::Saving(saving, next) => {
                    let Some(result) = saving.take() else { return };
                    self.has_failed = result.is_err();
                    self.has_file |= result.is_ok();
                    match (result, next.take().map(|next| *next)) {
                        (_, None) => Step::Idle,
                        (Ok(()), Some((saved, record))) => self.accept(cx, saved, record),
                        (Err(error), Some((saved, _))) => self.refuse(cx, saved.epoch, &error),
                    }
                }
                Step::Delivering(delivery) => {
                    let Some(()) = delivery.take() else { return };
                    match self.saved.undelivered.take() {
                        // If this fails, a restart replays the record once more, and says so.
                        Some(_) => Step::Saving(self.write(cx, &self.saved), None),
                        None => Step::Idle,
                    }
                }
            };
        }
    }

    fn begin(&mut self, cx: &mut Context, commit: Commit<T>, segments: usize) -> Step<T> {
        let Commit { epoch, record, .. } = commit;
        let mut next = Saved {
            epoch,
            state: commit.state,
            undelivered: None,
            reserved: self.saved.reserved,
            sums: self.saved.sums.clone(),
        };
        record.iter().for_each(|record| next.sums.add(record));
        let news = record.as_ref().filter(|record| record.is_news());
        let is_crowded = segments > MOST_SEGMENTS_SAVED_ALWAYS;
        // The name spreads the saves of quiet segments over the epochs.
        let turn = epoch + u64::from(crc32fast::hash(self.segment.as_bytes()));
        // A state that is not saved only makes the next monitor's first report cover more. Epoch
        // numbers stay unique by `reserved`, or by the roll for a segment that has no file yet.
        if is_crowded
            && !commit.is_vital
            && news.is_none_or(|news| news.state == State::Starting)
            && !turn.is_multiple_of(QUIET_EPOCHS_A_SAVE)
            && (epoch <= next.reserved || !self.has_file)
        {
            return self.accept(cx, next, record);
        }
        next.reserved = u64::from(is_crowded) * (epoch + QUIET_EPOCHS_A_SAVE);
        if let Some(Value::Object(line)) = news.map(Record::to_json) {
            next.undelivered = Some(line);
        }
        Step::Saving(self.write(cx, &next), Some((next, record).into()))
    }

    fn accept(&mut self, cx: &mut Context, saved: Saved<T>, record: Option<Record>) -> Step<T> {
        self.saved = saved;
        record.map_or(Step::Idle, |record| Step::Delivering(cx.deliver(record)))
    }

    /// Gives up the commits that wait, which all build on one that could not be saved. The state
    /// stays as it was, so a later report has their loss.
    fn refuse(&mut self, cx: &mut Context, epoch: u64, error: &io::Error) -> Step<T> {
        self.queue.clear();
        let fault = Fault::new(State::Error, format!("reports are held back: {error}"), []);
        let record = Record::pending(&self.segment, epoch, cx.wall());
        Step::Delivering(cx.deliver(record.because(Some(fault))))
    }

    fn write(&self, cx: &mut Context, saved: &Saved<T>) -> Promise<io::Result<()>> {
        let file = File::Segment(self.segment.clone());
        cx.save(file, saved.clone())
    }
}
