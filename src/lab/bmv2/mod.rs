//! A real BMv2 switch in a child process, on free ports, that is gone when it is dropped.
//!
//! Everything here blocks, and nothing needs an asynchronous runtime.
//!
//! ```no_run
//! use dropsketch::config::Protocol;
//! use dropsketch::lab::bmv2::Bmv2;
//!
//! let mut switch = Bmv2::builder(Protocol::Thrift).program("switch.json").files(&[1, 2]).start()?;
//! // Connect to `switch.config()` and write the tables. Then:
//! let sent = switch.send(&[(1, [0_u8; 60])])?;
//! # Ok::<(), dropsketch::lab::bmv2::Bmv2Error>(())
//! ```

mod files;
mod launch;
mod relay;
mod system;

use std::io;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use crate::config::{Address, Protocol, SwitchConfig};
pub use launch::Builder;
use launch::{Ports, Running};

/// Frames in the switch at once. Its egress queues drop packets beyond 64.
const BATCH: usize = 32;
/// The time that the switch gets to start, or to pass one batch.
const PATIENCE: Duration = Duration::from_secs(60);

/// BMv2 could not be started, or could not pass frames.
#[derive(Debug, thiserror::Error, miette::Diagnostic)]
#[non_exhaustive]
pub enum Bmv2Error {
    /// The program with this name is not on `PATH`.
    #[error("`{0}` is not installed")]
    #[diagnostic(help("install BMv2, from https://github.com/p4lang/behavioral-model"))]
    NotInstalled(&'static str),
    /// The switch ended. This is the end of its output.
    #[error("BMv2 has stopped: {0}")]
    Stopped(String),
    /// The switch did not do this in time.
    #[error("BMv2 did not {0} within {PATIENCE:?}")]
    Timeout(&'static str),
    /// What was asked for cannot be done.
    #[error("{0}")]
    Usage(String),
    /// A file, socket or process call failed.
    #[error("cannot run BMv2: {0}")]
    Io(#[from] io::Error),
}

/// A running `simple_switch` or `simple_switch_grpc`.
pub struct Bmv2 {
    running: Running,
    settings: Builder,
    ports: Ports,
}

impl Bmv2 {
    /// The settings for `simple_switch` (Thrift) or `simple_switch_grpc` (P4Runtime).
    pub fn builder(protocol: Protocol) -> Builder {
        Builder::new(protocol)
    }

    /// How to reach it, on our own loopback even if it is in a namespace.
    pub fn config(&self) -> SwitchConfig {
        match self.settings.protocol {
            Protocol::Thrift => config(Protocol::Thrift, self.ports.thrift),
            protocol => config(protocol, self.ports.grpc),
        }
    }

    /// How to reach its Thrift service, which `simple_switch_grpc` may have been built without.
    pub fn thrift_config(&self) -> Option<SwitchConfig> {
        let thrift = || config(Protocol::Thrift, self.ports.thrift);
        self.running.has_thrift.then(thrift)
    }

    /// Whether other machines can reach its Thrift service.
    ///
    /// BMv2 makes that listen on every address. On Linux 5.7 and later, the launcher binds it to the
    /// loopback device as soon as it is open.
    pub fn is_exposed(&self) -> bool {
        self.running.exposed
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.running.process.child.id()
    }

    /// Passes `frames` in order into their ports, which are [files](Builder::files), and waits
    /// until the switch is idle again. It needs a program.
    ///
    /// Returns each frame that has left a port since the last call, in order for each port.
    pub fn send<F: AsRef<[u8]>>(
        &mut self,
        frames: &[(u32, F)],
    ) -> Result<Vec<(u32, Vec<u8>)>, Bmv2Error> {
        let frames: Vec<_> = frames
            .iter()
            .map(|(port, frame)| (*port, frame.as_ref()))
            .collect();
        for &(port, frame) in &frames {
            if !self.running.files.has(port) {
                return Err(Bmv2Error::Usage(format!("port {port} is not a file")));
            }
            if !(1..=files::MAX_FRAME_BYTES).contains(&frame.len()) {
                return Err(Bmv2Error::Usage(format!(
                    "BMv2 takes no frame of {} bytes",
                    frame.len()
                )));
            }
        }
        for batch in frames.chunks(BATCH) {
            self.running.files.queue(batch);
            self.running.wait("take the frames", |running| {
                Ok(
                    running.files.flush()?
                        && running.files.is_taken()?
                        && running.process.is_idle(),
                )
            })?;
        }
        Ok(self.running.files.collect()?)
    }

    /// Ends the switch at once, as a crash would.
    pub fn kill(&mut self) {
        self.running.process.kill();
    }

    /// Ends the switch if it runs, and starts it as at first, at the same address.
    pub fn restart(&mut self) -> Result<(), Bmv2Error> {
        self.kill();
        self.running = self.settings.launch(&self.ports)?;
        Ok(())
    }
}

fn config(protocol: Protocol, port: u16) -> SwitchConfig {
    SwitchConfig::new(Address::of(protocol, (Ipv4Addr::LOCALHOST, port).into()))
}

impl Running {
    /// Waits until `is_done`, for as long as the switch lives.
    fn wait(
        &mut self,
        goal: &'static str,
        mut is_done: impl FnMut(&mut Self) -> io::Result<bool>,
    ) -> Result<(), Bmv2Error> {
        let start = Instant::now();
        loop {
            std::thread::sleep(
                (start.elapsed() / 4).clamp(Duration::from_millis(1), Duration::from_millis(50)),
            );
            if let Some(status) = self.process.child.try_wait()? {
                return Err(Bmv2Error::Stopped(format!("{status}\n{}", self.log_end())));
            }
            if is_done(self)? {
                return Ok(());
            }
            if start.elapsed() > PATIENCE {
                return Err(Bmv2Error::Timeout(goal));
            }
        }
    }
}
