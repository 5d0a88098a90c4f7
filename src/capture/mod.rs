//! Reading pcap and pcapng files, plain or compressed, in constant memory.
//!
//! ```
//! use std::time::Duration;
//!
//! use dropsketch::capture::{Reader, Writer};
//! use dropsketch::flow::{Flow, ParseLimits, frame};
//!
//! let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
//! let flow = Flow { src, dst, proto: 6, sport: 50000, dport: 443 };
//! let mut writer = Writer::new(Vec::new())?;
//! writer.write(Duration::from_secs(1), &frame::build(&flow, b""))?;
//! let file = writer.finish()?;
//!
//! let mut reader = Reader::new(&file[..])?;
//! while let Some(record) = reader.next_record()? {
//!     assert_eq!(frame::parse(record.data, ParseLimits::SOFTWARE)?.flow, flow);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cache;
mod decompress;
mod disparity;
mod encode;
mod error;
mod grow;
mod input;
mod pcap;
mod pcapng;
mod reader;
mod record;
mod summary;
mod writer;

pub use disparity::{Disparity, time_text};
pub(crate) use encode::{Reach, count};
pub use encode::{Window, encode, encode_with};
pub use error::CaptureError;
pub use grow::{first_profile, grown};
pub use reader::Reader;
pub(crate) use record::Origin;
pub use record::Record;
pub use summary::Summary;
pub use writer::Writer;

/// The most bytes in one captured packet: twice the largest that Linux builds with BIG TCP.
pub const MAX_PACKET_BYTES: usize = 1 << 20;
/// The most bytes in one pcapng block.
pub const MAX_BLOCK_BYTES: usize = 1 << 24;
/// The most interfaces in one pcapng section.
pub const MAX_INTERFACES: usize = 1 << 16;
