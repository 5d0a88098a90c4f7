//! Packet sockets, which send and receive whole frames.

use std::time::Duration;

use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

/// A socket that sends frames out of `interface`, and receives those that pass it.
pub fn wire(interface: &str) -> Socket {
    wire_for(interface, libc::ETH_P_ALL)
}

/// The same, but it receives only the frames of `ether_type` that arrive.
pub fn wire_for(interface: &str, ether_type: libc::c_int) -> Socket {
    let name = std::ffi::CString::new(interface).unwrap();
    let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: the storage is large enough for any address, and is filled in as the one it is called.
    let address = unsafe {
        let link = storage.view_as::<libc::sockaddr_ll>();
        link.sll_family = libc::AF_PACKET as u16;
        link.sll_protocol = (ether_type as u16).to_be();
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
