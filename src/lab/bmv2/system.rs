//! What the launcher needs from Linux.

use std::ffi::CString;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::sync::mpsc;

fn check(result: impl Into<i64>) -> io::Result<i32> {
    match result.into() {
        ..0 => Err(io::Error::last_os_error()),
        value => Ok(value as i32),
    }
}

pub(super) fn make_fifo(path: &Path) -> io::Result<()> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    // SAFETY: the path is a C string.
    check(unsafe { libc::mkfifo(path.as_ptr(), 0o600) }).map(drop)
}

pub(super) fn unread_bytes(fifo: &File) -> io::Result<usize> {
    let mut bytes: libc::c_int = 0;
    // SAFETY: FIONREAD writes one int.
    check(unsafe { libc::ioctl(fifo.as_raw_fd(), libc::FIONREAD, &raw mut bytes) })?;
    Ok(bytes as usize)
}

/// Moves the calling thread into a network namespace, given by its path or its name in `ip netns`.
pub(super) fn enter_namespace(name: &str) -> io::Result<()> {
    let namespace = File::open(Path::new("/var/run/netns").join(name))?;
    // SAFETY: the call takes only integers.
    check(unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) }).map(drop)
}

/// Does `work` on a thread in the network namespace `name`, or in our own.
pub(super) fn in_namespace<T: Send>(
    name: Option<&str>,
    work: impl FnOnce() -> io::Result<T> + Send,
) -> io::Result<T> {
    let inside = || name.map_or(Ok(()), enter_namespace).and_then(|()| work());
    let ended = std::thread::scope(|scope| scope.spawn(inside).join());
    ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// A child that is killed when this is dropped, and also when our process dies.
pub(super) struct Process {
    pub child: Child,
    /// Linux ties a child's life to the thread that started it, and this keeps that thread alive.
    _parent: mpsc::Sender<()>,
}

impl Process {
    pub fn spawn(mut command: Command) -> io::Result<Self> {
        // SAFETY: prctl is safe between fork and exec.
        unsafe {
            command
                .pre_exec(|| check(libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL)).map(drop));
        }
        let (parent, dropped) = mpsc::channel();
        let (send, started) = mpsc::channel();
        std::thread::Builder::new().spawn(move || {
            if send.send(command.spawn()).is_ok() {
                let _closed = dropped.recv();
            }
        })?;
        Ok(Self {
            child: started.recv().map_err(io::Error::other)??,
            _parent: parent,
        })
    }

    pub fn kill(&mut self) {
        // Either fails only if the child has already gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Whether there was an instant just now at which every thread slept.
    pub fn is_idle(&self) -> bool {
        let first = self.sleeping_threads();
        first.is_some() && first == self.sleeping_threads()
    }

    /// How often each thread has been switched out, unless one is awake.
    fn sleeping_threads(&self) -> Option<Vec<String>> {
        let mut switches = Vec::new();
        for thread in fs::read_dir(format!("/proc/{}/task", self.child.id())).ok()? {
            let status = fs::read_to_string(thread.ok()?.path().join("status")).ok()?;
            if !status.contains("State:\tS") {
                return None;
            }
            let counts = status.lines().filter(|line| line.contains("ctxt_switches"));
            switches.extend(counts.map(str::to_owned));
        }
        Some(switches)
    }

    /// Binds the child's listener on `port` to the loopback device. It needs Linux 5.7.
    pub fn confine_listener(&self, port: u16) -> io::Result<()> {
        let own = |descriptor: libc::c_long| {
            // SAFETY: both calls below return a new descriptor that nothing else owns.
            check(descriptor).map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) })
        };
        // SAFETY: the call takes only integers.
        let child = own(unsafe { libc::syscall(libc::SYS_pidfd_open, self.child.id(), 0) })?;
        for entry in fs::read_dir(format!("/proc/{}/fd", self.child.id()))? {
            let Ok(number) = entry?.file_name().to_string_lossy().parse::<i32>() else {
                continue;
            };
            // SAFETY: the call takes only integers.
            let copy =
                own(unsafe { libc::syscall(libc::SYS_pidfd_getfd, child.as_raw_fd(), number, 0) });
            let Ok(socket) = copy.map(socket2::Socket::from) else {
                continue;
            };
            let address = socket
                .local_addr()
                .ok()
                .and_then(|address| address.as_socket());
            if address.is_some_and(|address| address.port() == port) && socket.is_listener()? {
                return socket.bind_device(Some(b"lo"));
            }
        }
        Err(io::ErrorKind::NotFound.into())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
