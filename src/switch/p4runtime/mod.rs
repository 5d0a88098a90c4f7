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
pub(crate) mod tap_list;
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

/// Whether the message of `status` has these lower-case words, in any case.
fn says(status: &Status, words: &str) -> bool {
    status.message().to_lowercase().contains(words)
}

/// What the failure of a call to `device_id` means, which may be that there is no such device.
fn error_of_device(status: &Status, device_id: u64) -> SwitchError {
    let is_refused = matches!(status.code(), Code::InvalidArgument | Code::NotFound);
    if !(is_refused && (says(status, "device") || says(status, "node"))) {
        return error(status);
    }
    SwitchError::Setup {
        problem: format!(
            "it has no device {device_id}: {}",
            grpc::quote(status.message())
        ),
        fix: "set `device_id` in the config; Stratum has no device 0, and its first is usually 1"
            .into(),
    }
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
