//! One accepted connection, and what its client has done with it.

use std::io;
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Instant;

#[derive(Clone, Copy, Debug)]
pub(super) struct Activity {
    pub accepted: Instant,
    /// When the head of a request last came whole, if one has.
    pub last_request: Option<Instant>,
    /// When we last sent it something, which a client that does not read prevents.
    pub last_write: Instant,
    /// The requests that are still being answered.
    pub open_calls: usize,
}

/// A socket, shared by the task that serves it and the listener that may close it.
pub(super) struct Shared {
    socket: TcpStream,
    activity: Mutex<Activity>,
}

impl Shared {
    pub fn activity(&self) -> MutexGuard<'_, Activity> {
        self.activity.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The task that serves it then reads the end of the stream, and frees the descriptor.
    pub fn close(&self) {
        // It fails only if the peer has already gone.
        let _ = socket2::SockRef::from(&self.socket).shutdown(Shutdown::Both);
    }
}

/// The byte stream that a server reads and writes.
pub(crate) struct Connection(pub(super) Arc<Shared>);

impl Connection {
    pub(super) fn new(socket: TcpStream) -> Self {
        let now = Instant::now();
        let activity = Mutex::new(Activity {
            accepted: now,
            last_request: None,
            last_write: now,
            open_calls: 0,
        });
        Self(Arc::new(Shared { socket, activity }))
    }

    pub fn client(&self) -> Client {
        Client(Arc::downgrade(&self.0))
    }
}

/// The connection that a request came by.
#[derive(Clone)]
pub(crate) struct Client(Weak<Shared>);

impl Client {
    /// Notes that a request has come. It is being answered until the result is dropped.
    pub fn call(&self) -> Call {
        if let Some(shared) = self.0.upgrade() {
            let mut activity = shared.activity();
            activity.last_request = Some(Instant::now());
            activity.open_calls += 1;
        }
        Call(self.0.clone())
    }
}

/// A request that is being answered. Its connection is the last to be closed for lack of room.
pub(crate) struct Call(Weak<Shared>);

impl Drop for Call {
    fn drop(&mut self) {
        if let Some(shared) = self.0.upgrade() {
            shared.activity().open_calls -= 1;
        }
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.0.socket.poll_read_ready(cx))?;
            match self.0.socket.try_read_buf(buf) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                done => return Poll::Ready(done.map(drop)),
            }
        }
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.0.socket.poll_write_ready(cx))?;
            match self.0.socket.try_write(buf) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                done => {
                    self.0.activity().last_write = Instant::now();
                    return Poll::Ready(done);
                }
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(socket2::SockRef::from(&self.0.socket).shutdown(Shutdown::Write))
    }
}
