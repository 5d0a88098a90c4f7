//! The CPU time and peak memory of a program.

use std::io;
use std::process::{Command, Stdio};

#[derive(Clone, Copy)]
pub struct Cost {
    /// CPU time, over all threads.
    pub seconds: f64,
    pub megabytes: f64,
}

/// Runs a program to its end. Its peak memory starts from ours, which is small.
pub fn cost(command: &mut Command, output: impl Into<Stdio>) -> io::Result<Cost> {
    let child = command.stdout(output).stderr(Stdio::null()).spawn()?;
    let mut status = 0;
    // SAFETY: `rusage` is plain integers, and both pointers are valid for the call.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (
            libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage),
            usage,
        )
    };
    if waited < 0 || status != 0 {
        return Err(io::Error::other(format!("{command:?} failed")));
    }
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let unit = if cfg!(target_os = "macos") {
        1.0
    } else {
        1024.0
    };
    Ok(Cost {
        seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        megabytes: usage.ru_maxrss as f64 * unit / 1e6,
    })
}
