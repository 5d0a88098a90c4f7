//! A way from our loopback to the loopback of a network namespace.

use std::io;
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::thread;

use super::system::{enter_namespace, in_namespace};

/// Passes each connection on to the same port in the namespace, until it is dropped.
pub(super) struct Relay(TcpListener);

impl Relay {
    pub fn start(listener: TcpListener, namespace: &str) -> io::Result<Self> {
        let relay = Self(listener.try_clone()?);
        let (namespace, port) = (namespace.to_owned(), listener.local_addr()?.port());
        thread::Builder::new().spawn(move || {
            enter_namespace(&namespace)?;
            while let Ok((outer, _)) = listener.accept() {
                // If the switch is down, the client sees its connection close.
                if let Ok(inner) = TcpStream::connect((Ipv4Addr::LOCALHOST, port)) {
                    copy(outer.try_clone()?, inner.try_clone()?)?;
                    copy(inner, outer)?;
                }
            }
            io::Result::Ok(())
        })?;
        Ok(relay)
    }
}

fn copy(mut from: TcpStream, mut to: TcpStream) -> io::Result<()> {
    to.set_nodelay(true)?;
    thread::Builder::new().spawn(move || {
        // However one side ends, the other is closed.
        let _ = io::copy(&mut from, &mut to);
        let _ = to.shutdown(Shutdown::Both);
    })?;
    Ok(())
}

impl Drop for Relay {
    fn drop(&mut self) {
        // This makes the waiting accept fail.
        let _ = socket2::SockRef::from(&self.0).shutdown(Shutdown::Both);
    }
}

/// Whether something accepts connections on the loopback `port` of `namespace`, or of our own.
pub(super) fn is_listening(namespace: Option<&str>, port: u16) -> bool {
    in_namespace(namespace, || {
        TcpStream::connect((Ipv4Addr::LOCALHOST, port))
    })
    .is_ok()
}
