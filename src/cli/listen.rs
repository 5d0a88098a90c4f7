//! The listening socket of `watch` and `tap`.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use tokio::net::TcpListener;

/// The first address for `text` that this kernel has sockets for, or else the first of all.
pub fn resolve(text: &str) -> Option<SocketAddr> {
    let all = Vec::from_iter(text.to_socket_addrs().ok()?);
    let usable = all.iter().find(|it| it.is_ipv4() || has_ipv6());
    usable.or(all.first()).copied()
}

/// Listens on `address`. `[::]` stands for every address, so without IPv6 it is `0.0.0.0`.
pub async fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    if address.is_ipv4() || has_ipv6() {
        TcpListener::bind(address).await
    } else if address.ip() == Ipv6Addr::UNSPECIFIED {
        TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port())).await
    } else {
        Err(io::Error::other("IPv6 is turned off on this machine"))
    }
}

/// A kernel that was started with `ipv6.disable=1` makes no IPv6 socket at all.
fn has_ipv6() -> bool {
    socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::STREAM, None).is_ok()
}
