//! The errors of a host that cannot be set up.

use crate::switch::SwitchError;

pub(super) fn setup(problem: String, fix: &str) -> SwitchError {
    SwitchError::Setup {
        problem,
        fix: fix.to_owned(),
    }
}

pub(super) fn cannot_start(error: std::io::Error) -> SwitchError {
    let problem = format!("cannot start: {error}");
    setup(problem, "check the process's limits")
}
