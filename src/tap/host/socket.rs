//! An AF_PACKET socket for one direction of one interface.

use std::io;
use std::mem::{size_of, zeroed};
use std::os::fd::AsRawFd;
use std::time::Duration;

use libc::c_int;
use socket2::{Domain, SockFilter, Socket, Type};

use super::interface::check;
use crate::config::Direction;

/// Frames taken in one call.
const BATCH: usize = 64;
/// The kernel's queue, which holds the packets of a pause in counting. Linux doubles it.
const QUEUE_BYTES: c_int = 16 << 20;

/// A frame as the kernel shows it.
pub(super) struct Seen<'a> {
    /// Its start.
    pub bytes: &'a [u8],
    /// Its whole length.
    pub length: usize,
    /// Whether its outer VLAN tag is held apart, and so is not in `bytes`.
    pub untagged: bool,
}

/// The one control message of a frame.
#[repr(C)]
#[derive(Clone, Copy)]
struct Control {
    header: libc::cmsghdr,
    data: libc::tpacket_auxdata,
}

pub(super) struct PacketSocket {
    socket: Socket,
    /// The bytes kept of each frame.
    kept: usize,
}

impl PacketSocket {
    pub fn open(index: u32, direction: Direction, kept: usize) -> io::Result<Self> {
        // With no protocol it receives nothing until it is bound, by when it has its filter.
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        socket.attach_filter(&filter(direction, kept as u32))?;
        let this = Self { socket, kept };
        this.set(libc::SOL_PACKET, libc::PACKET_AUXDATA, 1)?;
        // Without CAP_NET_ADMIN, the queue is limited to net.core.rmem_max.
        this.set(libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, QUEUE_BYTES)
            .or_else(|_| this.set(libc::SOL_SOCKET, libc::SO_RCVBUF, QUEUE_BYTES))?;
        // SAFETY: zero is valid for every field.
        let mut address: libc::sockaddr_ll = unsafe { zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = (libc::ETH_P_ALL as u16).to_be();
        address.sll_ifindex = index as c_int;
        let size = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the address has the size that is given.
        check(unsafe { libc::bind(this.socket.as_raw_fd(), (&raw const address).cast(), size) })?;
        Ok(this)
    }

    fn set(&self, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
        let (fd, size) = (
            self.socket.as_raw_fd(),
            size_of::<c_int>() as libc::socklen_t,
        );
        // SAFETY: the value has the size that is given.
        check(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), size) })
            .map(drop)
    }

    fn address(&self) -> io::Result<libc::sockaddr_ll> {
        // SAFETY: zero is valid for every field.
        let mut address: libc::sockaddr_ll = unsafe { zeroed() };
        let (fd, mut size) = (
            self.socket.as_raw_fd(),
            size_of_val(&address) as libc::socklen_t,
        );
        // SAFETY: the kernel writes at most `size` bytes.
        check(unsafe { libc::getsockname(fd, (&raw mut address).cast(), &raw mut size) })?;
        Ok(address)
    }

    /// Whether the interface has been deleted, or moved to another namespace.
    pub fn is_orphaned(&self) -> io::Result<bool> {
        Ok(self.address()?.sll_ifindex <= 0)
    }

    /// How many packets were queued, and how many dropped, since the last call.
    pub fn statistics(&self) -> io::Result<(u32, u32)> {
        // SAFETY: zero is valid for every field.
        let mut counts: libc::tpacket_stats = unsafe { zeroed() };
        let (fd, mut size) = (
            self.socket.as_raw_fd(),
            size_of_val(&counts) as libc::socklen_t,
        );
        let (level, name) = (libc::SOL_PACKET, libc::PACKET_STATISTICS);
        // SAFETY: the kernel writes at most `size` bytes.
        check(unsafe {
            libc::getsockopt(fd, level, name, (&raw mut counts).cast(), &raw mut size)
        })?;
        Ok((
            counts.tp_packets.wrapping_sub(counts.tp_drops),
            counts.tp_drops,
        ))
    }

    /// Waits until there may be a frame, for at most `limit`.
    pub fn wait(&self, limit: Duration) {
        let mut wanted = libc::pollfd {
            fd: self.socket.as_raw_fd(),
            events: libc::POLLIN,
            revents: 0,
        };
        // SAFETY: there is one pollfd. A failure only ends the wait early.
        unsafe { libc::poll(&raw mut wanted, 1, limit.as_millis() as c_int) };
        if wanted.revents & libc::POLLERR != 0 {
            // The interface has gone down. Counting resumes by itself when it comes up.
            let _ = self.socket.take_error();
        }
    }

    /// Room for one call of [`receive`](Self::receive).
    pub fn buffer(&self) -> Vec<u8> {
        vec![0; BATCH * self.kept]
    }

    /// Hands some of the queued frames to `take`, at most `limit`, and says how many.
    pub fn receive(
        &self,
        buffer: &mut [u8],
        limit: usize,
        mut take: impl FnMut(Seen<'_>),
    ) -> io::Result<usize> {
        // SAFETY: zero is valid for every field of all three.
        let (mut messages, mut pieces, mut controls): (
            [libc::mmsghdr; BATCH],
            [libc::iovec; BATCH],
            [Control; BATCH],
        ) = unsafe { zeroed() };
        let rooms = buffer.chunks_exact_mut(self.kept).take(limit);
        let slots = messages.iter_mut().zip(&mut pieces).zip(&mut controls);
        let mut wanted = 0;
        for (((message, piece), control), room) in slots.zip(rooms) {
            (piece.iov_base, piece.iov_len) = (room.as_mut_ptr().cast(), room.len());
            (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (piece, 1);
            message.msg_hdr.msg_control = std::ptr::from_mut(control).cast();
            message.msg_hdr.msg_controllen = size_of::<Control>() as _;
            wanted += 1;
        }
        let (fd, flags) = (self.socket.as_raw_fd(), libc::MSG_DONTWAIT as _);
        let count = loop {
            // SAFETY: each of the first `wanted` messages points to its own room and control.
            match check(unsafe {
                libc::recvmmsg(
                    fd,
                    messages.as_mut_ptr(),
                    wanted,
                    flags,
                    std::ptr::null_mut(),
                )
            }) {
                Ok(count) => break count as usize,
                Err(error) => match error.kind() {
                    io::ErrorKind::WouldBlock => break 0,
                    io::ErrorKind::Interrupted | io::ErrorKind::NetworkDown => {}
                    _ => return Err(error),
                },
            }
        };
        for ((message, control), room) in messages[..count]
            .iter()
            .zip(&controls)
            .zip(buffer.chunks(self.kept))
        {
            take(Seen {
                bytes: &room[..message.msg_len as usize],
                length: control.data.tp_len as usize,
                untagged: control.data.tp_status & libc::TP_STATUS_VLAN_VALID != 0,
            });
        }
        Ok(count)
    }
}

/// A socket filter that keeps `kept` bytes of the frames in `direction`.
///
/// So each direction has its own count of drops, and a loopback packet, which is seen both leaving
/// and arriving, counts once in each.
fn filter(direction: Direction, kept: u32) -> [SockFilter; 4] {
    let (outgoing, incoming) = match direction {
        Direction::Egress => (kept, 0),
        Direction::Ingress => (0, kept),
    };
    let step = |code: u32, skip, value| SockFilter::new(code as u16, 0, skip, value);
    let packet_type = (libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE) as u32;
    [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, packet_type),
        step(
            libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K,
            1,
            libc::PACKET_OUTGOING.into(),
        ),
        step(libc::BPF_RET | libc::BPF_K, 0, outgoing),
        step(libc::BPF_RET | libc::BPF_K, 0, incoming),
    ]
}
