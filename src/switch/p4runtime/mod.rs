//! The P4Runtime client.

pub(crate) mod grpc;
pub(crate) mod wire;
