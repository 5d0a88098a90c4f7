//! The packets of dropsketch's own connections to its switches, which no tap counts.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::Config;
use crate::flow::Scope;
use crate::flow::scope::{Field, Rule};

const TCP: u128 = 6;
/// With more addresses than this, the port alone tells a connection, so that the rules stay few.
const MOST_ADDRESSES: usize = 16;

impl Config {
    /// The rules for TCP to and from the address of each switch.
    ///
    /// A name stands for any address, since taps must agree whatever it resolves to. Connections
    /// over loopback pass no other interface, so they get rules only `with_loopback`.
    pub(crate) fn own_connections(&self, with_loopback: bool) -> Vec<Rule> {
        let (mut local, mut remote) = (BTreeSet::new(), BTreeSet::new());
        for address in self.switches.values().map(|switch| &switch.address) {
            let port = address.port;
            match address
                .host
                .parse()
                .ok()
                .map(|ip: IpAddr| ip.to_canonical())
            {
                Some(ip) if ip.is_loopback() => local.extend([(Some(ip), port)]),
                None if address.host.eq_ignore_ascii_case("localhost") => local.extend(
                    [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
                        .map(|ip| (Some(ip), port)),
                ),
                ip => remote.extend([(ip, port)]),
            }
        }
        if remote.len() > MOST_ADDRESSES {
            remote = remote.into_iter().map(|(_, port)| (None, port)).collect();
        }
        let mut rules = Vec::new();
        for (ip, port) in remote
            .into_iter()
            .chain(local.into_iter().filter(|_| with_loopback))
        {
            for (address, ports) in [(Field::Src, Field::Sport), (Field::Dst, Field::Dport)] {
                let ends = ip.map_or(Scope::everything(), |ip| {
                    vec![Rule::of_address(address, ip)]
                });
                rules.extend(ends.into_iter().map(|rule| {
                    let port = u128::from(port);
                    rule.with(Field::Proto, (TCP, TCP))
                        .with(ports, (port, port))
                }));
            }
        }
        rules
    }

    /// The scope in which to count a capture that was made at `tap`, or anywhere in `segment`.
    ///
    /// With neither name known, it is the scope that all segments share. There is none if they
    /// differ. The result leaves out dropsketch's own connections too.
    pub(crate) fn capture_scope(&self, segment: Option<&str>, tap: Option<&str>) -> Option<Scope> {
        let tap = match segment {
            Some(name) => Some(self.segments.get(name)?.taps().next()?.as_str()),
            None => tap,
        };
        let scope = match tap.and_then(|name| self.taps.get(name)) {
            Some(tap) => tap.scope.clone(),
            None => {
                let taps = self.segments.values().filter_map(|s| s.taps().next());
                let mut scopes = taps.filter_map(|name| Some(&self.taps.get(name)?.scope));
                let first = scopes.next().cloned().unwrap_or_default();
                scopes.all(|scope| scope.is_same(&first)).then_some(first)?
            }
        };
        let own = self.own_connections(true).into();
        Some(Scope { own, ..scope })
    }
}
