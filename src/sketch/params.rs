//! The parameters of a sketch.

use super::compact;
use super::limbs::Limbs;

choice! {
    /// The hash functions that pick buckets and columns.
    HashKind {
        /// MurmurHash3, which BMv2 computes in P4 arithmetic.
        Murmur3 = "murmur3",
        /// CRCs through shuffled tables, which Tofino can compute.
        Crc = "crc",
    }
}

choice! {
    /// The values that coefficients take.
    Coefficients {
        /// L distinct primes a slot, as in the paper.
        Primes = "primes",
        /// 1 in the first slot and ±2^s in the others, which need no multiplier.
        Rotations = "rotations",
    }
}

choice! {
    /// How many columns a flow has.
    Columns {
        /// The same column in every array, as in the paper.
        PerFlow = "per_flow",
        /// Its own column in each array, which d = 2 needs.
        PerArray = "per_array",
    }
}

choice! {
    /// What the cells of a bucket hold.
    CellLayout {
        /// Limbs of the key modulo a prime, as in the paper. Every count decodes.
        Standard = "standard",
        /// Whole words of the key and CRCs of it modulo 2^32, for k = 1. Tofino needs about half
        /// the stateful ALUs for it. A count that is a multiple of a large power of two does not
        /// decode: see [`Shortfall::RoundCount`](super::Shortfall::RoundCount).
        Compact = "compact",
    }
}

/// Everything but the key width that two sketches must share to be combined.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Params {
    /// Arrays.
    pub d: usize,
    /// Buckets in an array.
    pub m: usize,
    /// Slots in a bucket.
    pub k: usize,
    /// Coefficients that a slot can take: the paper's L.
    pub l: usize,
    /// The prime modulus. Counts within ±(p − 1)/2 decode.
    pub p: u32,
    /// Selects the hash functions.
    pub seed: u64,
    /// The least number of bits of check hash stored with each key.
    pub check_bits: u32,
    /// The hash functions.
    pub hash: HashKind,
    /// The coefficient values.
    pub coefficients: Coefficients,
    /// One column a flow, or one an array.
    pub columns: Columns,
    /// What the cells hold. In the compact layout only d, m and the seed can be chosen, so start
    /// from [`Params::compact`].
    pub layout: CellLayout,
}

/// A parameter that no sketch can have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}; {fix}")]
#[non_exhaustive]
pub struct ParamsError {
    /// The parameter at fault, as a config spells it.
    pub parameter: &'static str,
    /// What is wrong.
    pub problem: String,
    /// What would be right.
    pub fix: String,
}

impl ParamsError {
    pub(crate) fn new(parameter: &'static str, problem: String, fix: impl Into<String>) -> Self {
        Self {
            parameter,
            problem,
            fix: fix.into(),
        }
    }
}

/// Two sketches cannot be combined.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the sketches differ in {parameter}: {ours} against {theirs}; make both from one config")]
#[non_exhaustive]
pub struct Mismatch {
    /// The first parameter that differs, as a config spells it.
    pub parameter: &'static str,
    /// Its value in the first sketch.
    pub ours: String,
    /// Its value in the second.
    pub theirs: String,
}

const LAYOUT: &str = "layout";

impl Mismatch {
    /// Compares two lists of settings, such as [`Params::settings`] gives.
    pub fn between(
        ours: Vec<(&'static str, String)>,
        theirs: Vec<(&'static str, String)>,
    ) -> Result<(), Self> {
        // Only a layout other than the standard one is listed, and it explains any other difference.
        let [ours, theirs] = [ours, theirs].map(|mut settings| {
            if settings.first().is_some_and(|first| first.0 != LAYOUT) {
                settings.insert(0, (LAYOUT, CellLayout::Standard.to_string()));
            }
            settings
        });
        match ours.into_iter().zip(theirs).find(|(a, b)| a != b) {
            Some(((parameter, ours), (_, theirs))) => Err(Self {
                parameter,
                ours,
                theirs,
            }),
            None => Ok(()),
        }
    }
}

impl Params {
    /// 2^31 − 1, the default prime.
    pub const MERSENNE: u32 = 0x7fff_ffff;
    /// The most arrays.
    pub const MAX_D: usize = 8;
    /// The most slots in a bucket.
    pub const MAX_K: usize = 4;
    /// The most coefficients a slot can take.
    pub const MAX_L: usize = 256;
    /// The most slots, d·m·k: room for ten million victims.
    pub const MAX_SLOTS: usize = 1 << 24;
    /// The most cells, which is 1 GiB.
    pub const MAX_CELLS: usize = 1 << 28;
    /// The most [`guesses`](Self::guesses).
    pub const MAX_GUESSES: u64 = 50_000_000;

    /// The paper's sketch with default values for all else.
    ///
    /// L is 1, 10, 6 or 4 for k = 1 to 4. With fewer than three arrays, each has its own column.
    pub fn new(d: usize, m: usize, k: usize) -> Self {
        Self {
            d,
            m,
            k,
            l: match k {
                1 => 1,
                2 => 10,
                3 => 6,
                _ => 4,
            },
            p: Self::MERSENNE,
            seed: 1,
            check_bits: 16,
            hash: HashKind::Murmur3,
            coefficients: Coefficients::Primes,
            columns: if d < 3 {
                Columns::PerArray
            } else {
                Columns::PerFlow
            },
            layout: CellLayout::Standard,
        }
    }

    /// The sketch that Tofino can compute, with default values for all else.
    pub fn tofino(d: usize, m: usize, k: usize) -> Self {
        Self {
            l: match k {
                1 => 1,
                2 => 62,
                3 => 16,
                _ => 6,
            },
            hash: HashKind::Crc,
            coefficients: Coefficients::Rotations,
            ..Self::new(d, m, k)
        }
    }

    /// A sketch of the [compact layout](CellLayout::Compact), which every target can compute.
    pub fn compact(d: usize, m: usize) -> Self {
        Self {
            layout: CellLayout::Compact,
            columns: Columns::PerFlow,
            ..Self::tofino(d, m, 1)
        }
    }

    /// Whether the layout is the compact one.
    pub fn is_compact(&self) -> bool {
        self.layout == CellLayout::Compact
    }

    /// d·m·k, the measure of memory.
    pub fn slots(&self) -> usize {
        self.d.saturating_mul(self.m).saturating_mul(self.k)
    }

    /// Cells in a slot for `key_bits`-bit keys: one count, and one id a limb or word.
    pub fn fields(&self, key_bits: u32) -> usize {
        match self.layout {
            CellLayout::Standard => 1 + Limbs::new(key_bits, self.check_bits, self.p).count(),
            CellLayout::Compact => compact::cell_count(key_bits),
        }
    }

    /// The number of distinct columns, N.
    pub fn column_count(&self) -> u64 {
        let free = match self.coefficients {
            Coefficients::Primes => self.k,
            Coefficients::Rotations => self.k.saturating_sub(1),
        };
        (self.l as u64).saturating_pow(free as u32)
    }

    /// C(N, k − 1): the most guesses that solving one bucket takes.
    pub fn guesses(&self) -> u64 {
        let n = self.column_count();
        (1..self.k as u64).fold(1, |ways: u64, i| {
            ways.saturating_mul((n + 1).saturating_sub(i)) / i
        })
    }

    /// Each parameter's name and value, as a config spells them.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        let mut settings = self.standard_settings();
        if self.is_compact() {
            settings.retain(|(name, _)| ["d", "m", "k", "seed"].contains(name));
            settings.insert(0, (LAYOUT, self.layout.to_string()));
        }
        settings
    }

    pub(super) fn standard_settings(&self) -> Vec<(&'static str, String)> {
        vec![
            ("d", self.d.to_string()),
            ("m", self.m.to_string()),
            ("k", self.k.to_string()),
            ("L", self.l.to_string()),
            ("p", self.p.to_string()),
            ("seed", self.seed.to_string()),
            ("check_bits", self.check_bits.to_string()),
            ("hash", self.hash.to_string()),
            ("coefficients", self.coefficients.to_string()),
            ("columns", self.columns.to_string()),
        ]
    }
}
