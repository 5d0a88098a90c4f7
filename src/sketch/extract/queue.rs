//! The queue of buckets that have changed.

/// First in, first out. Each bucket is in it at most once.
pub(super) struct Queue {
    items: Vec<u32>,
    head: usize,
    tail: usize,
}

impl Queue {
    /// A queue with room for every bucket, which holds those that are `wanted`.
    pub fn of(wanted: impl ExactSizeIterator<Item = bool>) -> Self {
        let items = vec![0; (wanted.len() + 1).next_power_of_two()];
        let mut queue = Self {
            items,
            head: 0,
            tail: 0,
        };
        for (wanted, bucket) in wanted.zip(0..) {
            queue.push_if(bucket, wanted);
        }
        queue
    }

    pub fn len(&self) -> usize {
        self.tail - self.head
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head == self.tail
    }

    /// Appends the bucket if `wanted`, without branching on that: it is as good as random.
    #[inline(always)]
    pub fn push_if(&mut self, bucket: u32, wanted: bool) {
        let at = self.tail & (self.items.len() - 1);
        self.items[at] = bucket;
        self.tail += usize::from(wanted);
    }

    /// Takes up to `most` buckets, and at least one if there are any.
    #[inline(always)]
    pub fn take(&mut self, most: usize) -> &[u32] {
        let start = self.head & (self.items.len() - 1);
        let count = most.min(self.len()).min(self.items.len() - start);
        self.head += count;
        &self.items[start..start + count]
    }
}
