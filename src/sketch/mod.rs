//! The linear sketch: field arithmetic, hashes, coefficients, addition and extraction.
//!
//! The method is that of Tantiameorn, Nuntasombat and Fakcharoenphol, *An Improved Linear
//! Extractable Sketch Data Structure for Flow Count Statistics*. It extends FermatSketch (Yang et
//! al., *ChameleMon*, SIGCOMM 2023), which is the case k = 1.

mod cells;
pub mod coefficients;
pub mod crc;
mod extract;
mod field;
mod key;
pub mod limbs;
pub mod murmur;
mod params;
mod random;
mod scheme;

pub use cells::{CellsError, Sketch};
pub use extract::{Estimate, ExtractOptions, Extraction, Shortfall};
pub use field::{Field, is_prime};
pub use key::Key;
pub use params::{Coefficients, Columns, HashKind, Mismatch, Params, ParamsError};
pub use random::Random;
pub use scheme::{Hashes, Lane, Placement, Scheme};
