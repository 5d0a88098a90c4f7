//! The place where an outcome waits until the method that asked for it is polled.

use std::any::Any;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// The lock is never contended. It only lets the core move from one thread to another.
type Slot = Mutex<Option<Box<dyn Any + Send>>>;

fn lock(slot: &Slot) -> MutexGuard<'_, Option<Box<dyn Any + Send>>> {
    slot.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The result of a task that has been started. Drop it to say that the result is no longer wanted.
pub(crate) struct Promise<T> {
    slot: Arc<Slot>,
    convert: fn(Box<dyn Any + Send>) -> T,
}

/// The core's end of a [`Promise`].
pub(super) struct Resolver(Weak<Slot>);

impl<T> Promise<T> {
    /// A promise whose result `convert` makes from what its resolver is given.
    pub(super) fn new(convert: fn(Box<dyn Any + Send>) -> T) -> (Self, Resolver) {
        let slot = Arc::default();
        let resolver = Resolver(Arc::downgrade(&slot));
        (Self { slot, convert }, resolver)
    }

    pub fn is_ready(&self) -> bool {
        lock(&self.slot).is_some()
    }

    /// The result, once it has come. It is given only once.
    pub fn take(&self) -> Option<T> {
        lock(&self.slot).take().map(self.convert)
    }
}

impl Resolver {
    pub fn is_wanted(&self) -> bool {
        self.0.strong_count() > 0
    }

    pub fn resolve(self, value: impl Any + Send) {
        if let Some(slot) = self.0.upgrade() {
            *lock(&slot) = Some(Box::new(value));
        }
    }
}

/// Tasks that run side by side, each under a key that tells what it was for.
pub(crate) struct All<K, T>(Vec<(K, Promise<T>)>);

impl<K, T> All<K, T> {
    pub fn is_ready(&self) -> bool {
        self.0.iter().all(|(_, promise)| promise.is_ready())
    }

    /// Every result in order, once the last has come.
    pub fn take(&mut self) -> Option<Vec<(K, T)>> {
        if !self.is_ready() {
            return None;
        }
        let results = self.0.drain(..);
        results.map(|(key, it)| Some((key, it.take()?))).collect()
    }
}

impl<K, T> FromIterator<(K, Promise<T>)> for All<K, T> {
    fn from_iter<I: IntoIterator<Item = (K, Promise<T>)>>(promises: I) -> Self {
        Self(promises.into_iter().collect())
    }
}
