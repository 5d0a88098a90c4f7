//! Sockets in network namespaces, and a router that counts what it drops.

use std::collections::BTreeMap;
use std::os::fd::AsRawFd;
use std::time::Duration;

use dropsketch::flow::Flow;
use serde_json::Value;
use socket2::{Domain, Protocol, SockAddr, SockAddrStorage, Socket, Type};

/// What `open` makes in the namespace called `name`, such as a socket.
pub fn inside<T: Send>(name: &str, open: impl FnOnce() -> T + Send) -> T {
    let namespace = std::fs::File::open(format!("/run/netns/{name}")).unwrap();
    let enter = || {
        // SAFETY: the call takes only integers, and changes only this short-lived thread.
        assert_eq!(
            unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) },
            0
        );
        open()
    };
    std::thread::scope(|scope| scope.spawn(enter).join().unwrap())
}

/// A socket that sends frames out of `interface`, and receives those that pass it.
pub fn wire(interface: &str) -> Socket {
    let name = std::ffi::CString::new(interface).unwrap();
    let every = (libc::ETH_P_ALL as u16).to_be();
    let socket = Socket::new(Domain::PACKET, Type::RAW, Some(Protocol::from(0))).unwrap();
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: the storage is large enough for any address, and is filled in as the one it is called.
    let address = unsafe {
        let link = storage.view_as::<libc::sockaddr_ll>();
        (link.sll_family, link.sll_protocol) = (libc::AF_PACKET as u16, every);
        link.sll_ifindex = libc::if_nametoindex(name.as_ptr()) as i32;
        assert_ne!(link.sll_ifindex, 0, "{interface}");
        SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as u32)
    };
    socket.bind(&address).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    socket
}

/// An nftables script that gives the table `r` of `family` these `rules` at `hook`, in place of any
/// others. A rule that ends in `jump lose` drops a packet, and counts it for [`dropped`].
pub fn dropping(family: &str, hook: &str, rules: &str) -> String {
    let key = |ip| format!("{ip} saddr . {ip} daddr . meta l4proto . th sport . th dport");
    let (ipv4, ipv6) = (key("ip"), key("ip6"));
    format!(
        "table {family} r {{
            set ipv4 {{ typeof {ipv4}; flags dynamic; }}
            set ipv6 {{ typeof {ipv6}; flags dynamic; }}
            chain lose {{ }}
            chain pass {{ type filter hook {hook} priority 0; }}
         }}
         flush chain {family} r lose
         flush chain {family} r pass
         table {family} r {{
            chain lose {{ update @ipv4 {{ {ipv4} counter }}; update @ipv6 {{ {ipv6} counter }}; drop; }}
            chain pass {{\n{rules}\n}}
         }}\n"
    )
}

/// The TCP and UDP packets that such a table has dropped, from `nft -j list ruleset`.
pub fn dropped(listing: &str) -> BTreeMap<Flow, i64> {
    let listing: Value = serde_json::from_str(listing).unwrap();
    let sets = listing["nftables"].as_array().unwrap().iter();
    let elements = sets
        .filter_map(|item| item["set"]["elem"].as_array())
        .flatten();
    let victim = |element: &Value| {
        let key = &element["elem"]["val"]["concat"];
        let [src, dst] = [0, 1].map(|at| key[at].as_str().unwrap().parse().unwrap());
        let [sport, dport] = [3, 4].map(|at| key[at].as_u64().unwrap() as u16);
        let proto = if key[2] == "tcp" || key[2] == 6 {
            6
        } else {
            17
        };
        (
            Flow {
                src,
                dst,
                proto,
                sport,
                dport,
            },
            element["elem"]["counter"]["packets"].as_i64().unwrap(),
        )
    };
    elements.map(victim).collect()
}
