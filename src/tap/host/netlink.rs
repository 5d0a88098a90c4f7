//! Asking Linux about its links, routes and queues, over rtnetlink.

use std::io::{self, Read};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

/// The size of `struct nlmsghdr`.
const HEADER: usize = 16;
/// The kernel puts no more than this into one part of a dump.
const LARGEST_PART: usize = 64 << 10;
/// How long a question waits for each part of its answer.
const PATIENCE: Duration = Duration::from_secs(5);

/// A socket that belongs to the network namespace in which it was opened.
fn open() -> io::Result<Socket> {
    Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, None)
}

/// The number that starts at byte `at`, if `bytes` has it.
pub(super) fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub(super) fn u64_at(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// A list of attributes, each of which has a number and some bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    /// Those of a message whose fixed part has `size` bytes.
    pub fn after(message: &'a [u8], size: usize) -> Self {
        Self(message.get(size..).unwrap_or_default())
    }

    pub fn iter(self) -> impl Iterator<Item = (u16, &'a [u8])> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let &[a, b, c, d] = rest.first_chunk()?;
            let (size, number) = (
                u16::from_ne_bytes([a, b]).into(),
                u16::from_ne_bytes([c, d]),
            );
            let value = rest.get(4..size)?;
            rest = rest
                .get(usize::next_multiple_of(size, 4)..)
                .unwrap_or_default();
            // The top two bits are flags.
            Some((number & 0x3fff, value))
        })
    }

    pub fn get(self, wanted: u16) -> Option<&'a [u8]> {
        let mut all = self.iter();
        all.find_map(|(number, value)| (number == wanted).then_some(value))
    }

    pub fn number(self, wanted: u16) -> Option<u32> {
        u32_at(self.get(wanted)?, 0)
    }

    /// It is empty if there is no such attribute.
    pub fn text(self, wanted: u16) -> String {
        let bytes = self.get(wanted).unwrap_or_default();
        String::from_utf8_lossy(bytes.strip_suffix(&[0]).unwrap_or(bytes)).into_owned()
    }

    /// It is empty if there is no such attribute.
    pub fn nested(self, wanted: u16) -> Self {
        Self(self.get(wanted).unwrap_or_default())
    }
}

/// A socket for questions, with the number of the last.
pub(super) struct Netlink(Mutex<(Socket, u32)>);

impl Netlink {
    pub fn open() -> io::Result<Self> {
        let socket = open()?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(Mutex::new((socket, 0))))
    }

    /// The one object that `question` names.
    pub fn get(&self, kind: u16, question: &[u8]) -> io::Result<Vec<u8>> {
        Ok(self.ask(kind, 0, question)?.concat())
    }

    /// Every object that fits `question`.
    pub fn dump(&self, kind: u16, question: &[u8]) -> io::Result<Vec<Vec<u8>>> {
        self.ask(kind, libc::NLM_F_DUMP, question)
    }

    fn ask(&self, kind: u16, flags: i32, question: &[u8]) -> io::Result<Vec<Vec<u8>>> {
        let (socket, serial) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *serial = serial.wrapping_add(1);
        let request = [
            &((HEADER + question.len()) as u32).to_ne_bytes()[..],
            &kind.to_ne_bytes(),
            &((flags | libc::NLM_F_REQUEST) as u16).to_ne_bytes(),
            &serial.to_ne_bytes(),
            &[0; 4],
            question,
        ];
        socket.send(&request.concat())?;
        let (mut buffer, mut answers) = (vec![0; LARGEST_PART], Vec::new());
        loop {
            let size = match socket.read(&mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                size => size?,
            };
            let mut rest = &buffer[..size];
            while let Some(size) = u32_at(rest, 0).map(|size| size as usize) {
                let body = rest.get(HEADER..size).ok_or(io::ErrorKind::InvalidData)?;
                let kind = i32::from(u16::from_ne_bytes([rest[4], rest[5]]));
                // What is left of the answer to a question that timed out has another number.
                if u32_at(rest, 8) == Some(*serial) {
                    if kind == libc::NLMSG_DONE || kind == libc::NLMSG_ERROR {
                        return match u32_at(body, 0).unwrap_or(0) as i32 {
                            code @ ..0 => Err(io::Error::from_raw_os_error(-code)),
                            _ => Ok(answers),
                        };
                    }
                    answers.push(body.to_vec());
                    if flags == 0 {
                        return Ok(answers);
                    }
                }
                rest = rest.get(size.next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}

/// Hears of each change to a queue or a filter, so that nobody has to keep asking for them all.
pub(super) struct QueueChanges(Socket);

impl QueueChanges {
    pub fn open() -> io::Result<Self> {
        let (socket, mut storage) = (open()?, SockAddrStorage::zeroed());
        // SAFETY: the storage is large enough for any address, and is filled in as the one it is called.
        let address = unsafe {
            let address = storage.view_as::<libc::sockaddr_nl>();
            address.nl_family = libc::AF_NETLINK as u16;
            address.nl_groups = libc::RTMGRP_TC as u32;
            SockAddr::new(storage, size_of::<libc::sockaddr_nl>() as u32)
        };
        socket.bind(&address)?;
        socket.set_nonblocking(true)?;
        Ok(Self(socket))
    }

    /// Whether there has been one since the last call.
    pub fn any(&mut self) -> bool {
        let mut any = false;
        loop {
            match self.0.read(&mut [0; HEADER]) {
                // ENOBUFS says that there were more than the socket holds.
                Err(error) if error.raw_os_error() != Some(libc::ENOBUFS) => return any,
                _ => any = true,
            }
        }
    }
}
