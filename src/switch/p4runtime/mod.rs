//! The P4Runtime client, for `simple_switch_grpc`, Stratum and software taps.
//!
//! Registers are read as `RegisterEntry` where the server has that, and otherwise in band. Only
//! writes and in-band reads make the client bid for mastership, and without an `election_id` its
//! bid displaces nobody.

mod client;
mod in_band;
pub(crate) mod program;
pub(crate) mod registers;
mod session;
#[cfg(test)]
mod tests;

use tonic::{Code, Status};

pub(crate) use client::new_cookie;
pub use client::{Client, connect};
pub use in_band::Reply;

use super::wire::p4::v1 as p4;
use super::{SwitchError, grpc};

type Stub = p4::p4_runtime_client::P4RuntimeClient<tonic::transport::Channel>;

/// The code and message of each update or entity of a failed batch. Empty if it failed as a whole.
fn outcomes(status: &Status) -> Vec<(Code, String)> {
    let errors = grpc::details::<p4::Error>(status).into_iter();
    errors
        .map(|error| (error.canonical_code.into(), error.message))
        .collect()
}

/// What a failed call means.
fn error(status: &Status) -> SwitchError {
    let mut outcomes = outcomes(status).into_iter();
    if let Some((code, message)) = outcomes.find(|(code, _)| *code != Code::Ok) {
        return grpc::refusal(code, &message);
    }
    match status.code() {
        Code::FailedPrecondition => SwitchError::NoPipeline,
        Code::PermissionDenied => SwitchError::NotPrimary,
        Code::Aborted => SwitchError::Reloaded,
        _ => grpc::error(status),
    }
}
