//! The traffic from the first host to the second.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};

use crate::namespaces::{Network, addresses};

/// The second host has all of these addresses too.
pub const MANY: &str = "10.200.0.0/16";
const WRITE_BYTES: usize = 60_000;
/// Datagrams that are sent before they are received.
const BURST: usize = 50;

#[derive(Clone, Copy, PartialEq)]
pub enum Load {
    Tcp,
    Udp,
    Udp6,
    NewFlows,
}

impl Load {
    pub const ALL: [Self; 4] = [Self::Tcp, Self::Udp, Self::Udp6, Self::NewFlows];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tcp => "TCP with default offloads, in writes of 60 kB",
            Self::Udp => "UDP datagrams of 18 bytes",
            Self::Udp6 => "The same over IPv6",
            Self::NewFlows => "The same over IPv4, to 65,536 addresses in turn",
        }
    }

    /// The writes or datagrams of a turn.
    pub fn units(self) -> usize {
        if self == Self::Tcp { 500 } else { 5000 }
    }
}

pub enum Traffic {
    Tcp([TcpStream; 2]),
    /// The sender, the receiver, and the destinations in turn.
    Udp([UdpSocket; 2], Box<dyn FnMut() -> SocketAddr>),
}

impl Traffic {
    pub fn new(load: Load, network: &Network) -> Self {
        let family = usize::from(load == Load::Udp6);
        let ([from, to], hosts) = ([0, 1].map(|host| addresses(host)[family]), &network.hosts);
        if load == Load::Tcp {
            let listener = hosts[1].within(|| TcpListener::bind((to, 5001))).unwrap();
            let client = hosts[0].within(|| TcpStream::connect((to, 5001))).unwrap();
            client.set_nodelay(true).unwrap();
            socket2::SockRef::from(&client)
                .set_send_buffer_size(200_000)
                .unwrap();
            return Self::Tcp([client, listener.accept().unwrap().0]);
        }
        let any = if load == Load::NewFlows {
            [0; 4].into()
        } else {
            to
        };
        let sender = hosts[0].within(|| UdpSocket::bind((from, 0))).unwrap();
        let receiver = hosts[1].within(|| UdpSocket::bind((any, 5001))).unwrap();
        let mut number = 0_u16;
        let next = move || {
            number = number.wrapping_add(1);
            let [high, low] = number.to_be_bytes();
            let one_of_many = IpAddr::from([10, 200, high, low]);
            SocketAddr::new(
                if load == Load::NewFlows {
                    one_of_many
                } else {
                    to
                },
                5001,
            )
        };
        Self::Udp([sender, receiver], Box::new(next))
    }

    pub fn turn(&mut self) {
        let mut bytes = [0; WRITE_BYTES];
        match self {
            Self::Tcp([client, server]) => {
                for _ in 0..Load::Tcp.units() {
                    client.write_all(&bytes).unwrap();
                    server.read_exact(&mut bytes).unwrap();
                }
            }
            Self::Udp([sender, receiver], next) => {
                for _ in 0..Load::Udp.units() / BURST {
                    for _ in 0..BURST {
                        sender.send_to(&bytes[..18], next()).unwrap();
                    }
                    for _ in 0..BURST {
                        receiver.recv(&mut bytes).unwrap();
                    }
                }
            }
        }
    }
}
