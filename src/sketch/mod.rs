//! The linear sketch: field arithmetic, hashes, coefficients, addition and extraction.
//!
//! The method is that of Tantiameorn, Nuntasombat and Fakcharoenphol, *An Improved Linear
//! Extractable Sketch Data Structure for Flow Count Statistics*. It extends FermatSketch (Yang et
//! al., *ChameleMon*, SIGCOMM 2023), which is the case k = 1.
//!
//! A [`Sketch`] holds counts by key. Sketches of one [`Scheme`] subtract, so the difference of two
//! holds only the keys whose counts differ, and [`Sketch::extract`] lists those.
//!
//! ```
//! use dropsketch::sketch::{Params, Scheme, Sketch};
//!
//! // 3 arrays of 26 buckets with 2 slots hold about 100 victims. The ids have 32 bits.
//! let scheme = Scheme::new(Params::new(3, 26, 2), 32)?;
//! let mut upstream = Sketch::new(scheme.clone());
//! let mut downstream = Sketch::new(scheme);
//! for id in 0..10_000_u64 {
//!     upstream.add(id, 50);
//!     downstream.add(id, if id == 4242 { 47 } else { 50 });
//! }
//!
//! // Ten thousand flows are too many to list, but the total is exact.
//! let all = upstream.extract();
//! assert!(!all.complete);
//! assert_eq!(all.total, 500_000);
//! assert!((5_000..20_000).contains(&all.estimate.unwrap().victims));
//!
//! upstream.subtract(&downstream)?;
//! let lost = upstream.extract();
//! assert!(lost.complete);
//! assert_eq!(lost.flows, [(4242.into(), 3)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cells;
pub mod coefficients;
mod compact;
pub mod crc;
mod extract;
mod field;
mod key;
pub mod limbs;
mod modulus;
pub mod murmur;
mod params;
mod random;
mod scheme;
mod validate;

pub use cells::{CellsError, Sketch};
pub(crate) use compact::CompactWords;
pub use extract::{Estimate, ExtractOptions, Extraction, Shortfall};
pub use field::{Field, is_prime};
pub use key::Key;
pub(crate) use modulus::Modulus;
pub use params::{CellLayout, Coefficients, Columns, HashKind, Mismatch, Params, ParamsError};
pub use random::Random;
pub use scheme::{Hashes, Lane, Placement, Scheme};
