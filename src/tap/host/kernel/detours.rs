//! Finding out what becomes of leaving packets after the tap has seen them.
//!
//! The tap comes first on its hook, so `tc` filters and other eBPF programs can still send a packet
//! elsewhere. An ifb device hands it back, and the program then knows it and does not count it again.
//! From any other place it may come back, go on in a tunnel, or go on as it is. No count is right for
//! all of those, so the hook is then *diverted*, and its packets count as missed.

use std::collections::BTreeSet;
use std::io;

use super::unsent::{Look, Unsent};
use crate::switch::survey::{Flaw, FlawKind};
use crate::tap::host::interface::Interface;
use crate::tap::host::links::Link;
use crate::tap::host::netlink::Netlink;
use crate::tap::host::traffic_control::{Filters, Queue};

/// The detours of one interface.
#[derive(Default)]
pub(super) struct Detours {
    /// Every ifb device to which its filters have redirected. One may hold packets after its filter
    /// has gone, so none is forgotten.
    pub ifbs: BTreeSet<u32>,
    /// The name of another interface to which a filter has redirected packets.
    redirected_to: Option<String>,
    /// Whether a filter would redirect to such an interface, but has not had a packet yet.
    pub has_unused_redirect: bool,
    has_filters: bool,
    pub has_later_programs: bool,
    unsent: Unsent,
    has_unsent: bool,
}

impl Detours {
    /// Whether anything comes after the tap, so that the program must look out for detours.
    pub fn are_possible(&self) -> bool {
        self.has_filters || self.has_later_programs || !self.ifbs.is_empty()
    }

    /// Reads the filters of `interface` anew. `queues` has its queues.
    pub fn read_filters(
        &mut self,
        netlink: &Netlink,
        interface: u32,
        queues: &[Queue],
    ) -> io::Result<()> {
        let filters = Filters::of(netlink, interface, queues)?;
        (self.has_filters, self.has_unused_redirect) = (filters.are_any, false);
        self.redirected_to = None;
        for redirect in filters.redirects {
            // A redirect to an interface that is gone drops its packets, which is real loss.
            match Link::get(netlink, redirect.to) {
                Ok(link) if link.kind == "ifb" => drop(self.ifbs.insert(link.index)),
                Ok(link) if redirect.is_used => self.redirected_to = Some(link.name),
                Ok(_) => self.has_unused_redirect = true,
                Err(_) => {}
            }
        }
        self.forget_unsent_if_needless();
        Ok(())
    }

    /// Compares the frames that the tap has `handed_on` with those that `interface` has sent. Call it
    /// once a second.
    pub fn count_unsent(
        &mut self,
        netlink: &Netlink,
        interface: u32,
        handed_on: u64,
    ) -> io::Result<()> {
        if self.forget_unsent_if_needless() {
            return Ok(());
        }
        let is_passed = |index| index == interface || self.ifbs.contains(&index);
        let mut queues = Queue::all(netlink)?;
        queues.retain(|queue| is_passed(queue.interface));
        let link = Link::get(netlink, interface)?;
        self.has_unsent = self.unsent.look(Look {
            handed_on,
            gone: link.sent + link.dropped + queues.iter().map(|it| it.dropped).sum::<u64>(),
            waiting: queues.iter().map(|queue| queue.waiting).sum(),
            carrier_changes: link.carrier_changes,
        });
        Ok(())
    }

    /// The counters have nothing to add if nothing comes after the tap, or if the redirect is known.
    fn forget_unsent_if_needless(&mut self) -> bool {
        let is_last = !self.has_filters && !self.has_later_programs;
        let is_needless = is_last || self.redirected_to.is_some();
        if is_needless {
            (self.unsent, self.has_unsent) = Default::default();
        }
        is_needless
    }

    /// Why the hook of `interface` is diverted, if it is.
    pub fn diversion(&self, Interface { name, .. }: &Interface) -> Option<Flaw> {
        let (cause, place) = match &self.redirected_to {
            Some(to) => (
                format!("a tc filter on {name} redirects leaving packets to {to}"),
                &**to,
            ),
            None if self.has_unsent => (
                format!(
                    "an eBPF program or a tc filter on {name} redirects or drops leaving packets"
                ),
                "the interface that gets them",
            ),
            None => return None,
        };
        Some(Flaw::new(
            FlawKind::Diverted,
            format!(
                "{cause} after the tap has seen them, so the tap cannot tell which leave, and counts all as missed"
            ),
            format!(
                "tap {place} in place of {name}, or run the tap with `--packet-socket --nftables`, which counts after the redirect"
            ),
        ))
    }
}
