//! `protocol://host:port`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::error::{Fault, quote};
use super::fields::{Item, suggest};
use super::{Address, Protocol};

fn usual_port(protocol: Protocol) -> u16 {
    match protocol {
        Protocol::P4Runtime => 9559,
        Protocol::Thrift => 9090,
        Protocol::BfRuntime => 50052,
    }
}

pub(super) fn read(item: Item) -> Result<Address, Fault> {
    let bad = |fix: &str| item.is_not("a switch's address", fix);
    let Some((scheme, rest)) = item.text()?.split_once("://") else {
        return Err(bad("start it with p4runtime://, thrift:// or bfrt://"));
    };
    let protocol = Protocol::from_name(scheme).ok_or_else(|| {
        let fix = suggest(scheme, "protocols", Protocol::ALL.iter().map(|p| p.name()));
        item.value
            .fault(format!("unknown protocol {}", quote(scheme)), fix)
    })?;
    let rest = rest.trim_end_matches('/');
    let (host, port) = match rest.rsplit_once(':') {
        Some((host, port)) if !rest.ends_with(']') => (host, Some(port)),
        _ => (rest, None),
    };
    let host = if let Some(inner) = host.strip_prefix('[').and_then(|h| h.strip_suffix(']')) {
        let fix = "put an IPv6 address with no zone between the brackets, such as [2001:db8::1]";
        inner.parse::<Ipv6Addr>().map_err(|_| bad(fix))?.to_string()
    } else if host.contains(':') && !host.contains('@') {
        return Err(bad(&format!(
            "put an IPv6 address in brackets: \"{protocol}://[2001:db8::1]:{}\"",
            usual_port(protocol)
        )));
    } else if host.chars().all(|c| c.is_ascii_digit() || c == '.') {
        let fix = "give a host name, or four numbers from 0 to 255 with no leading zeros";
        host.parse::<Ipv4Addr>().map_err(|_| bad(fix))?.to_string()
    } else if is_host_name(host) {
        host.to_ascii_lowercase()
    } else {
        return Err(bad(
            "write protocol://host:port, where the host has only ASCII letters, digits, dots and dashes",
        ));
    };
    let port = match port {
        None => usual_port(protocol),
        Some(port) => (port.parse().ok().filter(|&port| port != 0))
            .ok_or_else(|| bad("end it with a TCP port from 1 to 65535"))?,
    };
    Ok(Address {
        protocol,
        host,
        port,
    })
}

fn is_host_name(host: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    let label = |label: &str| (1..=63).contains(&label.len()) && label.chars().all(allowed);
    host.len() <= 254 && host.strip_suffix('.').unwrap_or(host).split('.').all(label)
}

/// One spelling for the hosts that are known, without a name lookup, to be the same.
pub(super) fn canonical_host(address: &Address) -> String {
    let host = address.host.trim_end_matches('.');
    match host.parse::<IpAddr>() {
        Ok(ip) => ip.to_canonical().to_string(),
        Err(_) if host == "localhost" => Ipv4Addr::LOCALHOST.to_string(),
        Err(_) => host.to_owned(),
    }
}
