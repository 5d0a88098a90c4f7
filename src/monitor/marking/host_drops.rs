//! Fetching what the kernels of hosts have dropped, and handing it to their segments.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use crate::config::{Config, Segment};
use crate::monitor::core::{All, Call, Context, Time};
use crate::monitor::drops::SegmentDrops;
use crate::switch::{KernelDrop, SwitchError};

/// Calls for drops, each with its host and the time at which it was made.
pub(super) type Asking = All<(String, Time), Result<Arc<Mutex<Vec<KernelDrop>>>, SwitchError>>;

#[derive(Default)]
pub(super) struct HostDrops {
    of_segment: BTreeMap<String, SegmentDrops>,
    /// For each host, its segments and the time of the last call that it has answered.
    hosts: BTreeMap<String, (Vec<String>, Time)>,
}

fn hosts_of<'a>(config: &'a Config, segment: &Segment) -> BTreeSet<&'a String> {
    let taps = segment.taps().map(|tap| &config.taps[tap]);
    let on_hosts = taps.filter(|tap| tap.interface.is_some());
    on_hosts.map(|tap| &tap.switch).collect()
}

impl HostDrops {
    pub fn configure(&mut self, config: &Config) {
        self.of_segment
            .retain(|name, _| config.segments.contains_key(name));
        self.hosts.clear();
        for (name, segment) in &config.segments {
            for host in hosts_of(config, segment) {
                let (segments, _) = self.hosts.entry(host.clone()).or_default();
                segments.push(name.clone());
            }
        }
    }

    pub fn of(&mut self, segment: &str) -> &mut SegmentDrops {
        self.of_segment.entry(segment.to_owned()).or_default()
    }

    /// Asks the hosts of `segment`, whose bank was at rest by `rested`. A call that another segment
    /// has made since then serves this one too.
    pub fn ask(
        &self,
        cx: &mut Context,
        config: &Config,
        segment: &Segment,
        rested: Time,
    ) -> Asking {
        let hosts = hosts_of(config, segment).into_iter();
        let stale = hosts.filter(|&host| self.hosts[host].1 < rested);
        stale
            .map(|host| ((host.clone(), cx.now()), cx.call(host, Call::Drops)))
            .collect()
    }

    /// Hands out the answers once all have come, and tells whether they have.
    pub fn receive(&mut self, config: &Config, asking: &mut Asking) -> bool {
        let Some(answers) = asking.take() else {
            return false;
        };
        for ((host, asked), answer) in answers {
            // A host that fails here shows that in the next reading.
            let (Ok(drops), Some((segments, last))) = (answer, self.hosts.get_mut(&host)) else {
                continue;
            };
            *last = asked.max(*last);
            let drops = std::mem::take(&mut *drops.lock().unwrap_or_else(PoisonError::into_inner));
            for name in segments.iter().filter(|_| !drops.is_empty()) {
                let its = self.of_segment.entry(name.clone()).or_default();
                for drop in &drops {
                    its.note(config, &config.segments[name], &host, drop);
                }
            }
        }
        true
    }
}
