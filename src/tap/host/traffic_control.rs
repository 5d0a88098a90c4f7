//! The queues and filters that `tc` puts after a tap's egress hook.

use std::io;

use super::netlink::{Attributes, Netlink, u32_at, u64_at};

/// The size of `struct tcmsg`.
const MESSAGE: usize = 20;
const KIND: u16 = 1;
const OPTIONS: u16 = 2;

/// A queueing discipline.
pub(super) struct Queue {
    pub interface: u32,
    handle: u32,
    kind: String,
    /// How cake sorts packets by their DSCP, as a `CAKE_DIFFSERV_` number.
    pub cake_mode: Option<u32>,
    /// The packets that it has dropped, and those that it holds now.
    pub dropped: u64,
    pub waiting: u64,
}

impl Queue {
    /// Those of every interface.
    pub fn all(netlink: &Netlink) -> io::Result<Vec<Self>> {
        const COUNTERS: u16 = 3;
        const CAKE_DIFFSERV_MODE: u16 = 3;
        let parse = |message: &Vec<u8>| {
            let all = Attributes::after(message, MESSAGE);
            let (kind, counters) = (all.text(KIND), all.get(COUNTERS).unwrap_or_default());
            // These are `drops` and `qlen` of `struct tc_stats`.
            let [dropped, waiting] = [12, 28].map(|at| u32_at(counters, at).unwrap_or(0).into());
            let options = (kind == "cake").then(|| all.nested(OPTIONS));
            Some(Self {
                interface: u32_at(message, 4)?,
                handle: u32_at(message, 8)?,
                cake_mode: options.and_then(|options| options.number(CAKE_DIFFSERV_MODE)),
                kind,
                dropped,
                waiting,
            })
        };
        let answers = netlink.dump(libc::RTM_GETQDISC, &[0; MESSAGE])?;
        Ok(answers.iter().filter_map(parse).collect())
    }

    /// The parent under which its filters for leaving packets are, if it can have any.
    fn filter_parent(&self) -> Option<u32> {
        const CLSACT_EGRESS: u32 = 0xffff_fff3;
        match &*self.kind {
            "clsact" => Some(CLSACT_EGRESS),
            "ingress" => None,
            _ => Some(self.handle).filter(|&handle| handle != 0),
        }
    }
}

/// A `mirred` action that redirects packets.
pub(super) struct Redirect {
    /// The index of the interface that gets them.
    pub to: u32,
    /// Whether it has had any.
    pub is_used: bool,
}

/// The filters for the packets that leave an interface.
#[derive(Default)]
pub(super) struct Filters {
    pub are_any: bool,
    pub redirects: Vec<Redirect>,
}

impl Filters {
    /// Those of `interface`. `queues` has its queues.
    pub fn of(netlink: &Netlink, interface: u32, queues: &[Queue]) -> io::Result<Self> {
        let mut filters = Self::default();
        let its = queues.iter().filter(|queue| queue.interface == interface);
        for parent in its.filter_map(Queue::filter_parent) {
            let question = [0, interface, 0, parent, 0].map(u32::to_ne_bytes);
            for message in netlink.dump(libc::RTM_GETTFILTER, question.as_flattened())? {
                let actions = actions(Attributes::after(&message, MESSAGE)).iter();
                let redirects = actions.filter_map(|(_, action)| redirect(Attributes(action)));
                filters.redirects.extend(redirects);
                filters.are_any = true;
            }
        }
        Ok(filters)
    }
}

/// The actions of a filter. Each kind of filter has them under another number.
fn actions(filter: Attributes<'_>) -> Attributes<'_> {
    let number = match &*filter.text(KIND) {
        "bpf" | "cgroup" => 1,
        "matchall" => 2,
        "basic" | "flower" => 3,
        "fw" => 4,
        "route" => 6,
        "u32" => 7,
        "flow" => 9,
        _ => return Attributes::default(),
    };
    filter.nested(OPTIONS).nested(number)
}

fn redirect(action: Attributes<'_>) -> Option<Redirect> {
    const COUNTERS: u16 = 4;
    const BYTES_AND_PACKETS: u16 = 1;
    const MIRRED_PARAMETERS: u16 = 2;
    /// To the other interface's egress, and to its ingress. The rest only make a copy.
    const REDIRECTS: [u32; 2] = [1, 3];
    // `struct tc_mirred` ends in what it does, and to which interface.
    let parameters = action.nested(OPTIONS).get(MIRRED_PARAMETERS)?;
    let (what, to) = (u32_at(parameters, 20)?, u32_at(parameters, 24)?);
    let counters = action.nested(COUNTERS).get(BYTES_AND_PACKETS);
    let is_used = counters.and_then(|it| u64_at(it, 0)) != Some(0);
    (action.text(KIND) == "mirred" && REDIRECTS.contains(&what)).then_some(Redirect { to, is_used })
}
