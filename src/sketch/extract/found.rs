//! A flow that has come out of a bucket, and the bucket that it came from.

use crate::sketch::{Key, Placement, Scheme};

/// A bucket, by its array and its place there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Home {
    pub array: u32,
    pub bucket: u32,
}

impl Home {
    /// Its number across all arrays.
    pub fn number(self, scheme: &Scheme) -> u32 {
        self.array * scheme.params().m as u32 + self.bucket
    }
}

/// A flow that a bucket gave up.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Found {
    pub key: Key,
    pub placement: Placement,
    /// Its count mod p.
    pub count: u32,
}

impl Found {
    #[inline]
    pub fn is_in(&self, home: Home) -> bool {
        self.placement.buckets[home.array as usize] == home.bucket
    }

    /// The number of its column in `array`.
    #[inline]
    pub fn column(&self, array: u32) -> usize {
        self.placement.columns[array as usize] as usize
    }
}
