//! One trait for a switch, with P4Runtime, Thrift and BF Runtime behind it.

pub mod bfrt;
mod connector;
mod deploy;
mod device;
pub(crate) mod drops;
mod error;
mod fetch;
mod fleet;
pub(crate) mod grpc;
pub mod p4runtime;
mod pipes;
mod protocol;
pub(crate) mod schema;
mod scopes;
pub mod selftest;
pub(crate) mod survey;
pub mod thrift;
mod totals;
mod unmark;
pub(crate) mod wire;

pub use connector::{ByAddress, Connector};
pub use deploy::{Deployed, Deployment, deploy};
pub use device::Device;
#[doc(hidden)]
pub use drops::DropsSeen;
pub use drops::KernelDrop;
pub(crate) use drops::Passage;
pub use error::SwitchError;
pub use fetch::{Fetched, fetch};
pub use fleet::FleetError;
pub use protocol::Switch;
pub use survey::Survey;
pub use totals::Totals;
pub use unmark::unmark;
