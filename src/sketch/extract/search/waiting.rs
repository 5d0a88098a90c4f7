//! The buckets that wait for a search.

const LEVELS: usize = 128;

const NOT_WAITING: u8 = u8::MAX;

/// Smallest count first, to within a quarter. A small count suggests few flows, so this order
/// about halves the searches that fail. Every bucket gets its turn, whatever its count.
pub(super) struct Waiting {
    /// The level of each bucket. An entry at any other level is out of date.
    pub levels: Vec<u8>,
    /// A bucket, and the entry below it in the same level's stack. Entry 0 ends every stack.
    entries: Vec<(u32, u32)>,
    tops: [u32; LEVELS],
    /// The levels that have entries.
    used: u128,
    len: usize,
}

impl Waiting {
    pub fn new(buckets: usize) -> Self {
        let mut entries = Vec::with_capacity(4 * buckets + 1);
        entries.push((0, 0));
        Self {
            levels: vec![NOT_WAITING; buckets],
            entries,
            tops: [0; LEVELS],
            used: 0,
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Adds the bucket, or moves it to the level of its new count.
    #[inline]
    pub fn push(&mut self, bucket: u32, count: u32) {
        // The exponent of a float and two bits more make four levels to each power of two.
        let magnitude = (count.max(1) as f32).to_bits() - 1_f32.to_bits();
        let level = (magnitude as usize >> 21).min(LEVELS - 1);
        let old = std::mem::replace(&mut self.levels[bucket as usize], level as u8);
        self.len += usize::from(old == NOT_WAITING);
        let below = std::mem::replace(&mut self.tops[level], self.entries.len() as u32);
        self.entries.push((bucket, below));
        self.used |= 1 << level;
    }

    #[inline]
    pub fn remove(&mut self, bucket: u32) {
        if let Some(level) = self.levels.get_mut(bucket as usize) {
            self.len -= usize::from(std::mem::replace(level, NOT_WAITING) != NOT_WAITING);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<u32> {
        while self.len > 0 {
            let level = self.used.trailing_zeros() as usize;
            let (bucket, below) = self.entries[self.tops[level] as usize];
            self.tops[level] = below;
            self.used ^= u128::from(below == 0) << level;
            if usize::from(self.levels[bucket as usize]) == level {
                self.remove(bucket);
                return Some(bucket);
            }
        }
        None
    }
}
