//! Connections that end when the server stops. Left alone, an open stream would keep one alive.

use std::io;
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

/// The pause after a failed accept, as when file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The open connections of a server, or `None` once it has stopped.
#[derive(Clone)]
pub(super) struct Connections(Arc<Mutex<Option<Vec<Weak<TcpStream>>>>>);

impl Connections {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Some(Vec::new()))))
    }

    pub fn accept(
        &self,
        listener: TcpListener,
    ) -> impl Stream<Item = io::Result<Connection>> + use<> {
        futures::stream::unfold((self.clone(), listener), |(all, listener)| async {
            let socket = loop {
                match listener.accept().await {
                    Ok((socket, _)) if socket.set_nodelay(true).is_ok() => break Arc::new(socket),
                    _ => tokio::time::sleep(ACCEPT_PAUSE).await,
                }
            };
            all.remember(&socket)?;
            Some((Ok(Connection(socket)), (all, listener)))
        })
    }

    fn remember(&self, socket: &Arc<TcpStream>) -> Option<()> {
        let mut open = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let open = open.as_mut()?;
        open.retain(|socket| socket.strong_count() > 0);
        open.push(Arc::downgrade(socket));
        Some(())
    }

    pub fn close(&self) {
        let open = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        for socket in open.iter().flatten().filter_map(Weak::upgrade) {
            // It fails only if the peer has already gone.
            let _ = socket2::SockRef::from(&*socket).shutdown(Shutdown::Both);
        }
    }
}

pub(super) struct Connection(Arc<TcpStream>);

impl tonic::transport::server::Connected for Connection {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl AsyncRead for Connection {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.0.poll_read_ready(cx))?;
            match self.0.try_read_buf(buf) {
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
            ready!(self.0.poll_write_ready(cx))?;
            match self.0.try_write(buf) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                done => return Poll::Ready(done),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(socket2::SockRef::from(&*self.0).shutdown(Shutdown::Write))
    }
}
