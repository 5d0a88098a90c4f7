//! Throwaway networks on this machine, for the demo and for tests.

#[cfg(target_os = "linux")]
pub mod bmv2;
mod embedded;

pub use embedded::Embedded;
