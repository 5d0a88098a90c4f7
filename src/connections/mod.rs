//! Accepts connections for the tap's server and for the page, and closes those that are not used.
//!
//! Left alone, idle connections would take all the descriptors of the process. It could then neither
//! save its state nor be reached. Only the server can tell that a request has come, so it says so
//! through [`Client::call`].

mod connection;
mod limits;

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::time::{Instant, sleep, timeout};

use connection::Shared;
pub(crate) use connection::{Call, Client, Connection};
use limits::Limits;

/// How often deadlines are checked.
const TICK: Duration = Duration::from_secs(1);
/// The pause while there is no room, or after a failed accept.
const PAUSE: Duration = Duration::from_millis(20);
/// The connections that wait in the kernel meanwhile. They take none of our descriptors.
const BACKLOG: i32 = 4096;

/// The open connections of a server, oldest first, or `None` once it has stopped.
#[derive(Clone)]
pub(crate) struct Connections(Arc<Mutex<Option<Vec<Weak<Shared>>>>>);

impl Connections {
    fn lock(&self) -> MutexGuard<'_, Option<Vec<Weak<Shared>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Closes all, and any that come later. An open stream would otherwise outlive its server.
    pub fn close(&self) {
        let open = self.lock().take().unwrap_or_default();
        (open.iter().filter_map(Weak::upgrade)).for_each(|shared| shared.close());
    }
}

/// A listener that keeps its connections within [`Limits`] for as long as it is asked for the next.
pub(crate) struct Listener {
    socket: TcpListener,
    limits: Limits,
    open: Connections,
}

impl Listener {
    /// With `quiet`, a connection is also closed after so long without a request or a reply.
    pub fn new(socket: TcpListener, quiet: Option<Duration>) -> Self {
        // If this fails, the clients that find the backlog full only take longer to get in.
        let _ = socket2::SockRef::from(&socket).listen(BACKLOG);
        Self {
            socket,
            limits: Limits::new(quiet),
            open: Connections(Arc::new(Mutex::new(Some(Vec::new())))),
        }
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub fn connections(&self) -> Connections {
        self.open.clone()
    }

    /// The next connection. A failed accept is tried again. It is safe to cancel.
    pub async fn next(&self) -> (Connection, SocketAddr) {
        loop {
            if !self.make_room() {
                sleep(PAUSE).await;
                continue;
            }
            match timeout(TICK, self.socket.accept()).await {
                Ok(Ok((socket, peer))) => {
                    // It fails only if the peer has already gone.
                    let _ = socket.set_nodelay(true);
                    let connection = Connection::new(socket);
                    if let Some(open) = &mut *self.open.lock() {
                        open.push(Arc::downgrade(&connection.0));
                        return (connection, peer);
                    }
                }
                Ok(Err(_)) => sleep(PAUSE).await,
                Err(_tick) => {}
            }
        }
    }

    /// Closes what is over the limits, and says whether one more connection may be accepted.
    fn make_room(&self) -> bool {
        let Some(open) = &mut *self.open.lock() else {
            return true;
        };
        let all = Vec::from_iter(open.iter().filter_map(Weak::upgrade));
        let activities = Vec::from_iter(all.iter().map(|shared| *shared.activity()));
        let closing = self.limits.to_close(&activities, Instant::now());
        open.clear();
        let mut new = 0;
        for (at, shared) in all.iter().enumerate() {
            if closing.contains(&at) {
                shared.close();
            } else {
                open.push(Arc::downgrade(shared));
                new += usize::from(activities[at].last_request.is_none());
            }
        }
        // One more than fits is let in, and that pushes out the oldest.
        new <= self.limits.room
    }
}
