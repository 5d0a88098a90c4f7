//! The lengths of the short loops in peeling, as constants where that pays.

use crate::sketch::Scheme;

#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// Arrays.
    pub d: usize,
    /// Slots in a bucket.
    pub k: usize,
    /// Cells in a slot.
    pub fields: usize,
    /// Words in a key.
    pub words: usize,
}

impl Shape {
    #[inline(always)]
    fn new(d: usize, k: usize, fields: usize, words: usize) -> Self {
        Self {
            d,
            k,
            fields,
            words,
        }
    }

    pub fn of(scheme: &Scheme) -> Self {
        let params = scheme.params();
        Self::new(params.d, params.k, scheme.fields(), scheme.words())
    }

    /// Cells in a bucket.
    #[inline(always)]
    pub fn size(self) -> usize {
        self.k * self.fields
    }

    /// Calls `inlined` with this shape, from a separate place for each of a few small ones: keys
    /// of one word, and IPv4 five-tuples. Loops of a known length cost them about half as much.
    /// Larger shapes spend their time forming candidates.
    #[inline(always)]
    pub fn specialise<T>(self, mut inlined: impl FnMut(Self) -> T) -> T {
        // The copies take long to compile, which a debug build does not repay.
        if cfg!(debug_assertions) {
            return inlined(self);
        }
        match (self.d, self.k, self.fields, self.words) {
            (3, 1, 2, 1) => inlined(Self::new(3, 1, 2, 1)),
            (3, 1, 3, 1) => inlined(Self::new(3, 1, 3, 1)),
            (3, 2, 2, 1) => inlined(Self::new(3, 2, 2, 1)),
            (3, 2, 3, 1) => inlined(Self::new(3, 2, 3, 1)),
            (3, 2, 5, 4) => inlined(Self::new(3, 2, 5, 4)),
            _ => inlined(self),
        }
    }
}
