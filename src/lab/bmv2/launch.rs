//! BMv2's command line, and its start.

use std::fs::File;
use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::error::{Bmv2Error, PATIENCE};
use super::files::{self, Files};
use super::relay::{Relay, is_listening};
use super::system::{Process, in_namespace};
use crate::config::Protocol;

/// How long after its gRPC server `simple_switch_grpc` may start a Thrift one.
const THRIFT_DELAY: Duration = Duration::from_secs(2);
/// Another process can take a free port before the switch does, so a start is tried this often.
const ATTEMPTS: usize = 3;
const LOG: &str = "output.log";

/// How to start a switch. By default it has no program and no ports, and its CPU port is 255.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    pub(super) protocol: Protocol,
    program: Option<PathBuf>,
    files: Vec<u32>,
    interfaces: Vec<(u32, String)>,
    namespace: Option<String>,
    cpu_port: Option<u32>,
    swap: bool,
}

pub(super) struct Ports {
    pub thrift: u16,
    pub grpc: u16,
    _relays: Vec<Relay>,
}

/// One life of a switch. The process ends before its folder goes.
pub(super) struct Running {
    pub process: Process,
    pub files: Files,
    pub has_thrift: bool,
    pub exposed: bool,
    folder: TempDir,
}

impl Running {
    /// The last lines that the switch wrote.
    pub fn log_end(&self) -> String {
        let log = std::fs::read(self.folder.path().join(LOG)).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(8)..].join("\n")
    }
}

impl Builder {
    pub(super) fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            program: None,
            files: Vec::new(),
            interfaces: Vec::new(),
            namespace: None,
            cpu_port: Some(255),
            swap: true,
        }
    }

    /// Starts it with this BMv2 JSON. P4Runtime knows only of a program that was loaded through it.
    pub fn program(mut self, json: impl Into<PathBuf>) -> Self {
        self.program = Some(json.into());
        self
    }

    /// Gives it ports that are files, for [`Bmv2::send`](super::Bmv2::send). These need no root.
    pub fn files(mut self, ports: &[u32]) -> Self {
        self.files = ports.to_vec();
        self
    }

    /// Attaches a Linux interface as `port`. A switch has either interfaces or files.
    pub fn interface(mut self, port: u32, name: impl Into<String>) -> Self {
        self.interfaces.push((port, name.into()));
        self
    }

    /// Runs it in a network namespace, given by the path of its file or its name in `ip netns`.
    pub fn namespace(mut self, name: impl Into<String>) -> Self {
        self.namespace = Some(name.into());
        self
    }

    /// Sets the port of PacketIn and PacketOut on `simple_switch_grpc`, or leaves it without one.
    pub fn cpu_port(mut self, port: Option<u32>) -> Self {
        self.cpu_port = port;
        self
    }

    /// Starts it unable to replace its program, as `simple_switch` is by default.
    pub fn without_swap(mut self) -> Self {
        self.swap = false;
        self
    }

    /// Starts the switch on ports that are free.
    pub(super) fn launch_anywhere(&self) -> Result<(Running, Ports), Bmv2Error> {
        if self.protocol == Protocol::BfRuntime {
            return Err(Bmv2Error::Usage("BMv2 does not speak BF Runtime".into()));
        }
        if !self.files.is_empty() && !self.interfaces.is_empty() {
            return Err(Bmv2Error::Usage(
                "BMv2's ports are all files or all interfaces".into(),
            ));
        }
        let mut attempt = 1;
        loop {
            let ports = self.ports()?;
            match self.launch(&ports) {
                Err(Bmv2Error::Stopped(_)) if attempt < ATTEMPTS => attempt += 1,
                running => return Ok((running?, ports)),
            }
        }
    }

    fn ports(&self) -> io::Result<Ports> {
        let bind = || TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
        let listeners = [bind()?, bind()?];
        let (thrift, grpc) = (
            listeners[0].local_addr()?.port(),
            listeners[1].local_addr()?.port(),
        );
        let mut relays = Vec::new();
        if let Some(namespace) = &self.namespace {
            let mut ip = Command::new("ip");
            ip.args(["link", "set", "lo", "up"]);
            let loopback = in_namespace(Some(namespace), || ip.output())?;
            if !loopback.status.success() {
                return Err(io::Error::other(
                    String::from_utf8_lossy(&loopback.stderr).trim().to_owned(),
                ));
            }
            for listener in listeners {
                relays.push(Relay::start(listener, namespace)?);
            }
        }
        Ok(Ports {
            thrift,
            grpc,
            _relays: relays,
        })
    }

    fn command(&self, ports: &Ports) -> Result<Command, Bmv2Error> {
        let grpc = self.protocol == Protocol::P4Runtime;
        let tool = if grpc {
            "simple_switch_grpc"
        } else {
            "simple_switch"
        };
        // Which options exist depends on how BMv2 was built.
        let help = match Command::new(tool).arg("--help").output() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Err(Bmv2Error::NotInstalled(tool));
            }
            help => String::from_utf8_lossy(&help?.stdout).into_owned(),
        };
        let mut command = Command::new(tool);
        if help.contains("--thrift-port") {
            command.args(["--thrift-port", &ports.thrift.to_string()]);
        }
        if help.contains("--notifications-addr") {
            // By default all switches with one device id share a socket in /tmp.
            command.args(["--notifications-addr", "ipc://notifications"]);
        }
        if self.interfaces.is_empty() {
            command.args(["--use-files", "0"]);
        }
        let files = self.files.iter().map(|&port| (port, files::name(port)));
        for (port, name) in files.chain(self.interfaces.iter().cloned()) {
            command.args(["-i", &format!("{port}@{name}")]);
        }
        match &self.program {
            Some(json) => command.arg(std::path::absolute(json)?),
            None => command.arg("--no-p4"),
        };
        command.arg("--");
        if grpc {
            command.args(["--grpc-server-addr", &format!("127.0.0.1:{}", ports.grpc)]);
            command.args(
                self.cpu_port
                    .iter()
                    .flat_map(|port| ["--cpu-port".into(), port.to_string()]),
            );
            command.args((!self.swap).then_some("--disable-swap"));
        } else {
            command.args(self.swap.then_some("--enable-swap"));
        }
        Ok(command)
    }

    pub(super) fn launch(&self, ports: &Ports) -> Result<Running, Bmv2Error> {
        let folder = tempfile::Builder::new()
            .prefix("dropsketch-bmv2-")
            .tempdir()?;
        let files = Files::create(folder.path(), &self.files)?;
        let log = File::create(folder.path().join(LOG))?;
        let mut command = self.command(ports)?;
        command.current_dir(folder.path()).stdin(Stdio::null());
        command.stdout(log.try_clone()?).stderr(log);
        let namespace = self.namespace.as_deref();
        let mut running = Running {
            process: in_namespace(namespace, || Process::spawn(command))?,
            files,
            has_thrift: false,
            exposed: false,
            folder,
        };
        let mut grpc_since = None;
        running.wait("start", |running| {
            if !running.has_thrift && is_listening(namespace, ports.thrift) {
                running.has_thrift = true;
                running.exposed = running.process.confine_listener(ports.thrift).is_err();
            }
            if self.protocol == Protocol::Thrift {
                return Ok(running.has_thrift);
            }
            if grpc_since.is_none() && is_listening(namespace, ports.grpc) {
                grpc_since = Some(Instant::now());
            }
            Ok(
                grpc_since
                    .is_some_and(|since| running.has_thrift || since.elapsed() > THRIFT_DELAY),
            )
        })?;
        Ok(running)
    }
}

impl Running {
    /// Waits until `is_done`, for as long as the switch lives.
    pub fn wait(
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
