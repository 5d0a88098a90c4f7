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

mod error;
mod files;
mod launch;
mod relay;
mod system;

use std::net::Ipv4Addr;

use crate::config::{Address, Protocol, SwitchConfig};
use launch::{Ports, Running};

pub use error::Bmv2Error;
pub use launch::Builder;

/// Frames in the switch at once. Its egress queues drop packets beyond 64.
const BATCH: usize = 32;

/// A running `simple_switch` or `simple_switch_grpc`.
pub struct Bmv2 {
    running: Running,
    settings: Builder,
    ports: Ports,
}

impl Builder {
    /// Starts the switch, and waits until it listens.
    pub fn start(self) -> Result<Bmv2, Bmv2Error> {
        let (running, ports) = self.launch_anywhere()?;
        Ok(Bmv2 {
            running,
            settings: self,
            ports,
        })
    }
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
