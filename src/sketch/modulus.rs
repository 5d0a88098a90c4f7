//! The arithmetic of cells, in either layout.

use super::Field;

/// What cells are counted modulo.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Modulus {
    /// A prime, in the standard layout.
    Prime(Field),
    /// 2^32, in the compact layout.
    Word,
}

impl Modulus {
    /// The number of values that a cell takes.
    pub fn size(self) -> u64 {
        match self {
            Self::Prime(field) => field.p().into(),
            Self::Word => 1 << 32,
        }
    }

    /// The cell that a sum of cells stands for.
    #[inline]
    pub fn reduce(self, sum: u64) -> u32 {
        match self {
            Self::Prime(field) => field.reduce(sum),
            Self::Word => sum as u32,
        }
    }

    #[inline]
    pub fn add(self, a: u32, b: u32) -> u32 {
        match self {
            Self::Prime(field) => field.add(a, b),
            Self::Word => a.wrapping_add(b),
        }
    }

    #[inline]
    pub fn sub(self, a: u32, b: u32) -> u32 {
        match self {
            Self::Prime(field) => field.sub(a, b),
            Self::Word => a.wrapping_sub(b),
        }
    }

    #[inline]
    pub fn mul(self, a: u32, b: u32) -> u32 {
        self.reduce(u64::from(a) * u64::from(b))
    }

    /// The cell that stands for a signed integer.
    #[inline]
    pub fn residue(self, x: i64) -> u32 {
        match self {
            Self::Prime(field) => field.residue(x),
            Self::Word => x as u32,
        }
    }

    /// The integer nearest to zero that `cell` stands for.
    #[inline]
    pub fn signed(self, cell: u32) -> i64 {
        match self {
            Self::Prime(field) => field.signed(cell),
            Self::Word => i64::from(cell as i32),
        }
    }
}
