//! Putting together what a host has noticed at its hooks, and what Linux says of their interfaces.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::events::Events;
use super::interface::Hook;
use super::links::{self, Link};
use super::netlink::Netlink;
use super::priority;
use super::traffic_control::{Filters, Queue};
use crate::config::{Config, Direction};
use crate::flow::Flow;
use crate::switch::Survey;
use crate::switch::survey::{Flaw, Noticed, Uncounted};

/// The most flows outside every scope that are kept for a survey.
pub(super) const MOST_UNCOUNTED: usize = 4096;

/// The packets of flows that no tap has in scope, by colour.
pub(super) type UncountedFlows = HashMap<Flow, [u64; 2]>;

#[derive(Clone)]
pub(super) struct Surveyor {
    /// There is none if the process may not open one.
    pub netlink: Option<Arc<Netlink>>,
    hooks: Vec<Hook>,
    /// The bit that has the colour, unless no counted family has that in its DSCP.
    dscp_bit: Option<u8>,
}

impl Surveyor {
    /// It warns at once of the queues that marking would disturb.
    pub fn new(config: &Config, hooks: &[Hook], events: &Events) -> Self {
        let netlink = Netlink::open().inspect_err(|error| {
            events.warn(format!(
                "cannot open a netlink socket ({error}), so redirects, cake and missing `owns` go unnoticed; \
                 under systemd, add AF_NETLINK to RestrictAddressFamilies"
            ));
        });
        let mut families = config.profile.families.iter();
        let is_in_dscp = families.any(|&family| !config.colour.is_in_flag(family));
        let this = Self {
            netlink: netlink.ok().map(Arc::new),
            hooks: hooks.to_vec(),
            dscp_bit: is_in_dscp.then_some(config.colour.dscp_bit),
        };
        let survey = this.survey(|_| Default::default());
        for flaw in survey.0.iter().flat_map(|noticed| &noticed.flaws) {
            events.warn(format!("{}; {}", flaw.text, flaw.fix));
        }
        this
    }

    /// The survey, with the uncounted flows and the flaw that `seen_at` gives for each hook's number.
    pub fn survey(
        &self,
        mut seen_at: impl FnMut(usize) -> (UncountedFlows, Option<Flaw>),
    ) -> Survey {
        // What Linux does not tell only leaves `check` with less to say.
        let netlink = self.netlink.as_deref();
        let links = (netlink.and_then(|it| Link::all(it).ok())).unwrap_or_default();
        let queues = (netlink.and_then(|it| Queue::all(it).ok())).unwrap_or_default();
        let tapped = Vec::from_iter(self.hooks.iter().map(|hook| hook.interface.index));
        let mut locals = BTreeMap::new();
        let noticed = |(number, hook): (usize, &Hook)| {
            let (flows, flaw) = seen_at(number);
            let uncounted = |(flow, packets): (Flow, _)| {
                let address = match hook.direction {
                    Direction::Ingress => flow.dst,
                    Direction::Egress => flow.src,
                };
                let ask = || netlink.is_some_and(|it| links::is_local(it, address, &tapped));
                let is_local = *locals.entry(address).or_insert_with(ask);
                (flow, Uncounted { packets, is_local })
            };
            let link = links.iter().find(|it| it.index == hook.interface.index);
            let beneath = link.map(|link| link.beneath(&links)).unwrap_or_default();
            let mut flaws = Vec::from_iter(flaw);
            if hook.direction == Direction::Egress {
                for passed in link.iter().chain(&beneath) {
                    flaws.extend(self.priority_flaws(passed, &links, &queues));
                }
            }
            Noticed {
                interface: hook.interface.name.clone(),
                direction: hook.direction,
                uncounted: flows.into_iter().map(uncounted).collect(),
                flaws,
                beneath: beneath.iter().map(|link| link.name.clone()).collect(),
                is_tunnel: link.is_some_and(Link::is_tunnel),
                tunnel_port: link.and_then(|link| link.tunnel_port),
            }
        };
        Survey(self.hooks.iter().enumerate().map(noticed).collect())
    }

    /// How marking disturbs the queues of `link`, and of the interfaces to which it redirects.
    fn priority_flaws(&self, link: &Link, links: &[Link], queues: &[Queue]) -> Vec<Flaw> {
        let (Some(bit), Some(netlink)) = (self.dscp_bit, &self.netlink) else {
            return Vec::new();
        };
        let filters = Filters::of(netlink, link.index, queues).unwrap_or_default();
        let is_passed = |other: &&Link| {
            other.index == link.index || filters.redirects.iter().any(|it| it.to == other.index)
        };
        let under_cake = |passed: &Link| {
            let mut its = queues.iter().filter(|it| it.interface == passed.index);
            its.find_map(|queue| priority::under_cake(&passed.name, queue.cake_mode?, bit))
        };
        let cakes = links.iter().filter(is_passed).filter_map(under_cake);
        cakes.chain(priority::over_wifi(&link.name, bit)).collect()
    }
}
