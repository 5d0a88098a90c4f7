//! Refusing a tap on a pipe of a Tofino where it would seem to see nothing.

use super::SwitchError;
use crate::config::{Config, Protocol, TapConfig};

/// Tofino numbers its ports with the pipe above this many bits.
const PORT_BITS_IN_PIPE: u32 = 7;

/// Checks that a program that runs on `pipes`, or on all, sees `port`. `tap` is for the message.
pub(super) fn check_runs_on(
    pipes: Option<&[u32]>,
    tap: &str,
    port: u32,
) -> Result<(), SwitchError> {
    let pipe = port >> PORT_BITS_IN_PIPE;
    match pipes.filter(|pipes| !pipes.contains(&pipe)) {
        None => Ok(()),
        Some(pipes) => Err(SwitchError::Setup {
            problem: format!(
                "{tap} is on port {port}, in pipe {pipe}, but the program runs only on pipes {pipes:?}"
            ),
            fix: "correct the port, or add its pipe to the program's `pipe_scope`".into(),
        }),
    }
}

/// Stratum answers a register read with the first pipe alone, so loss on another would be hidden.
pub(super) fn check_readable(config: &Config, name: &str) -> Result<(), SwitchError> {
    let switch = config.switches.get(name);
    if switch.is_none_or(|switch| switch.address.protocol != Protocol::P4Runtime) {
        return Ok(());
    }
    let mut taps = config.taps_of(name);
    match taps.find(|(_, tap)| tap.port >> PORT_BITS_IN_PIPE != 0) {
        Some((tap, TapConfig { port, .. })) => Err(SwitchError::Setup {
            problem: format!(
                "tap {tap} is on port {port}, in pipe {}, but P4Runtime on Tofino reads only pipe 0",
                port >> PORT_BITS_IN_PIPE
            ),
            fix: "reach this switch over BF Runtime, with a bfrt:// address".into(),
        }),
        None if config.profile.params.is_compact() => Err(SwitchError::Setup {
            problem: "P4Runtime on Tofino cannot read the pairs of cells of the compact layout".into(),
            fix: "reach this switch over BF Runtime, with a bfrt:// address, or use `layout: standard`".into(),
        }),
        None => Ok(()),
    }
}
