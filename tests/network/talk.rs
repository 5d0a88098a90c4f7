//! Steady traffic between the hosts.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use socket2::SockRef;

use crate::rig::{Net, addresses};

/// The UDP flows each way, in each family.
const UDP_FLOWS: usize = 4;
/// Every flow sends a packet this often.
pub const PACE: Duration = Duration::from_millis(25);

/// Traffic, which ends when this is dropped.
pub struct Talk(Option<(Sender<()>, JoinHandle<()>)>);

impl Talk {
    /// UDP with this DSCP both ways between each two hosts in `pairs`, over IPv4 and IPv6.
    pub fn udp(net: &Net, pairs: &[[&str; 2]], dscp: u32) -> Self {
        let mut flows = Vec::new();
        for (pair, family) in each(pairs, UDP_FLOWS) {
            let [one, other] = pair.map(|host| {
                let socket = net.inside(host, || {
                    UdpSocket::bind((addresses(host)[family], 0)).unwrap()
                });
                match family {
                    0 => SockRef::from(&socket).set_tos_v4(dscp << 2).unwrap(),
                    _ => SockRef::from(&socket).set_tclass_v6(dscp << 2).unwrap(),
                }
                socket
            });
            let ends: [SocketAddr; 2] = [&other, &one].map(|socket| socket.local_addr().unwrap());
            flows.extend([one, other].into_iter().zip(ends));
        }
        Self::every(PACE, move || {
            for (socket, to) in &flows {
                socket.send_to(b"dropsketch", to).unwrap();
            }
        })
    }

    /// TCP in the same way, which sends `bytes` at a time.
    pub fn tcp(net: &Net, pairs: &[[&str; 2]], bytes: usize) -> Self {
        let mut streams = Vec::new();
        for ([client, server], family) in each(pairs, 1) {
            let listener = net.inside(server, || {
                TcpListener::bind((addresses(server)[family], 0)).unwrap()
            });
            streams.push(net.inside(client, || {
                TcpStream::connect(listener.local_addr().unwrap()).unwrap()
            }));
            streams.push(listener.accept().unwrap().0);
        }
        for stream in &streams {
            stream
                .set_nonblocking(true)
                .and(stream.set_nodelay(true))
                .unwrap();
        }
        let mut buffer = vec![0; 1 << 16];
        Self::every(PACE, move || {
            for stream in &mut streams {
                // A stream that waits for a lost packet takes and gives nothing this time.
                let _ = (stream.write(&buffer[..bytes]), stream.read(&mut buffer));
            }
        })
    }

    /// Calls `send` once in each `period`. A call that is late does not move the later ones.
    pub fn every(period: Duration, mut send: impl FnMut() + Send + 'static) -> Self {
        let (stop, stopped) = channel();
        let thread = std::thread::spawn(move || {
            let start = Instant::now();
            let into_period =
                || Duration::from_nanos((start.elapsed().as_nanos() % period.as_nanos()) as u64);
            while stopped.recv_timeout(period - into_period()) == Err(RecvTimeoutError::Timeout) {
                send();
            }
        });
        Self(Some((stop, thread)))
    }
}

/// Each pair with each family, so many `times`.
fn each<'a>(pairs: &[[&'a str; 2]], times: usize) -> impl Iterator<Item = ([&'a str; 2], usize)> {
    pairs
        .iter()
        .flat_map(move |&pair| (0..2 * times).map(move |n| (pair, n % 2)))
}

impl Drop for Talk {
    fn drop(&mut self) {
        let (stop, thread) = self.0.take().unwrap();
        drop(stop);
        assert!(thread.join().is_ok() || std::thread::panicking());
    }
}
