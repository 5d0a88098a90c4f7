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
mod limits;
mod pcap;
mod pcapng;
mod reader;
mod record;
mod summary;
mod time;
mod writer;

pub use disparity::Disparity;
pub(crate) use encode::{Reach, count};
pub use encode::{Window, encode, encode_with};
pub use error::CaptureError;
pub use grow::{first_profile, grown};
pub use limits::{MAX_BLOCK_BYTES, MAX_INTERFACES, MAX_PACKET_BYTES};
pub use reader::Reader;
pub(crate) use record::Origin;
pub use record::Record;
pub use summary::Summary;
pub use time::{parse_time, time_text};
pub use writer::Writer;
