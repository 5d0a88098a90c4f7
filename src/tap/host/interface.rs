//! What Linux tells of a network interface.

use std::io;
use std::mem::zeroed;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use libc::c_int;
use socket2::{Domain, Socket, Type};

use super::errors::setup;
use crate::config::Direction;
use crate::flow::frame::Link;
use crate::switch::SwitchError;

pub(super) fn check(result: c_int) -> io::Result<c_int> {
    if result < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(result)
    }
}

#[derive(Clone)]
pub(super) struct Interface {
    pub name: String,
    pub index: u32,
    /// The header that its frames start with.
    pub link: Link,
    /// Any socket of its network namespace, to ask through.
    socket: Arc<Socket>,
}

impl Interface {
    pub fn open(name: &str) -> Result<Self, SwitchError> {
        const RAW_IP: u16 = 519;
        let failed = |error: io::Error| match error.raw_os_error() {
            Some(libc::ENODEV) => setup(
                format!("this host has no interface {name:?}"),
                "`ip link` lists the interfaces; `--switch` picks another host of the config",
            ),
            _ => setup(
                format!("cannot ask about {name:?}: {error}"),
                "check the interface with `ip link`",
            ),
        };
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).map_err(failed)?;
        let mut this = Self {
            name: name.to_owned(),
            index: 0,
            link: Link::Ethernet,
            socket: socket.into(),
        };
        let ask = |request| this.ask(request, |_| {}).map_err(failed);
        let (index, address) = (ask(libc::SIOCGIFINDEX)?, ask(libc::SIOCGIFHWADDR)?);
        // SAFETY: each request fills that member.
        let (index, kind) = unsafe {
            let kind = address.ifr_ifru.ifru_hwaddr.sa_family;
            (index.ifr_ifru.ifru_ifindex, kind)
        };
        this.index = index as u32;
        this.link = match kind {
            libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK => Link::Ethernet,
            libc::ARPHRD_NONE | RAW_IP => Link::RawIp,
            _ => {
                return Err(setup(
                    format!("{name:?} has link type {kind}, which is neither Ethernet nor raw IP"),
                    "put the tap on the Ethernet interface below it",
                ));
            }
        };
        Ok(this)
    }

    /// Makes an interface request, whose argument `fill` sets.
    fn ask(
        &self,
        request: libc::c_ulong,
        fill: impl FnOnce(&mut libc::ifreq),
    ) -> io::Result<libc::ifreq> {
        // SAFETY: zero is valid for every field.
        let mut argument: libc::ifreq = unsafe { zeroed() };
        for (to, &from) in argument.ifr_name[..libc::IFNAMSIZ - 1]
            .iter_mut()
            .zip(self.name.as_bytes())
        {
            *to = from as _;
        }
        fill(&mut argument);
        // SAFETY: each request that is made takes an ifreq.
        check(unsafe { libc::ioctl(self.socket.as_raw_fd(), request as _, &raw mut argument) })?;
        Ok(argument)
    }

    /// Fails if another interface has taken its name.
    ///
    /// A tap stays with the interface that it started on. It would miss all the new one's packets,
    /// which would look like loss.
    pub fn check_not_replaced(&self) -> Result<(), SwitchError> {
        match self.ask(libc::SIOCGIFINDEX, |_| {}) {
            // SAFETY: this request fills that member.
            Ok(now) if unsafe { now.ifr_ifru.ifru_ifindex } as u32 != self.index => Err(setup(
                format!(
                    "cannot count on {:?}: another interface has taken its name",
                    self.name
                ),
                "start the tap again, so that it counts on the new one",
            )),
            _ => Ok(()),
        }
    }

    pub fn mtu(&self) -> io::Result<usize> {
        // SAFETY: this request fills that member.
        Ok(unsafe { self.ask(libc::SIOCGIFMTU, |_| {})?.ifr_ifru.ifru_mtu } as usize)
    }

    /// The offloads that show several packets in `direction` as one, as `ethtool -K` names them.
    ///
    /// Generic segmentation is not among them: it is done before packet sockets see a frame.
    pub fn offloads(&self, direction: Direction) -> Vec<&'static str> {
        // ETHTOOL_GTSO, ETHTOOL_GGRO, and ETHTOOL_GFLAGS with ETH_FLAG_LRO.
        let known: &[(&str, u32, u32)] = match direction {
            Direction::Egress => &[("tso", 0x1e, 1)],
            Direction::Ingress => &[("gro", 0x2b, 1), ("lro", 0x25, 1 << 15)],
        };
        let is_on = |&&(_, command, mask): &&(&str, u32, u32)| {
            let mut value = [command, 0];
            let point = |argument: &mut libc::ifreq| {
                argument.ifr_ifru.ifru_data = value.as_mut_ptr().cast()
            };
            self.ask(libc::SIOCETHTOOL, point).is_ok() && value[1] & mask != 0
        };
        known
            .iter()
            .filter(is_on)
            .map(|offload| offload.0)
            .collect()
    }
}

/// One direction of an interface. The taps there share its packets.
#[derive(Clone)]
pub(super) struct Hook {
    pub interface: Interface,
    pub direction: Direction,
    pub port: u32,
}

impl Hook {
    /// The one of `hooks` that a controller means, or else what to tell it.
    pub fn find<'a>(
        hooks: impl IntoIterator<Item = &'a Self>,
        direction: Direction,
        port: u32,
    ) -> Result<&'a Self, String> {
        let mut hooks = hooks.into_iter();
        let found = hooks.find(|hook| (hook.direction, hook.port) == (direction, port));
        found.ok_or_else(|| {
            format!(
                "this host captures no {direction} on port {port}; restart `dropsketch tap` with the controller's config"
            )
        })
    }

    /// The ids of its tcx programs, in their order. aya's call for this needs CAP_SYS_ADMIN.
    pub fn programs(&self) -> io::Result<Vec<u32>> {
        const PROG_QUERY: c_int = 16;
        const TCX_INGRESS: u32 = 46;
        #[repr(C)]
        struct Query {
            target: u32,
            attach_type: u32,
            flags: [u32; 2],
            ids: u64,
            count: u32,
            rest: [u32; 9],
        }
        // tcx holds at most 64 programs.
        let mut ids = vec![0_u32; 64];
        let mut query = Query {
            target: self.interface.index,
            attach_type: TCX_INGRESS + self.direction as u32,
            flags: [0; 2],
            ids: ids.as_mut_ptr() as u64,
            count: ids.len() as u32,
            rest: [0; 9],
        };
        let size = size_of::<Query>();
        // SAFETY: the query has the size that is given, and room for `count` ids.
        check(unsafe { libc::syscall(libc::SYS_bpf, PROG_QUERY, &raw mut query, size) } as c_int)?;
        ids.truncate(query.count as usize);
        Ok(ids)
    }
}
