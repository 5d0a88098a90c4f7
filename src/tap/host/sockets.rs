//! Counting through packet sockets and colouring with nftables, where eBPF cannot be had.
//!
//! A packet is counted by the colour that it really carries. Each read first takes in the packets
//! that the kernel still holds, and those that the kernel had to drop count as missed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::errors::{cannot_start, setup};
use super::events::Events;
use super::feed::Feed;
use super::interface::Hook;
use super::nftables::Table;
use super::survey::Surveyor;
use super::watched::Watched;
use crate::config::registers::{Mode, TapState};
use crate::config::{Config, Direction};
use crate::switch::{Survey, SwitchError};
use crate::tap::Counter;
use crate::tap::counter::Tables;
use crate::tap::source::Source;

pub(super) struct Sockets {
    feeds: Vec<Feed>,
    table: Mutex<Option<Table>>,
    stopped: AtomicBool,
    surveyor: Surveyor,
}

impl Sockets {
    /// Starts a thread for each of `hooks`. With a `table` name, it may colour packets.
    pub fn start(
        (config, switch): (&Config, &str),
        hooks: &[Hook],
        table: Option<String>,
        counter: &Counter,
        events: &Events,
        surveyor: Surveyor,
    ) -> Result<Arc<Self>, SwitchError> {
        for (name, tap) in config.taps_of(switch).filter(|(_, tap)| tap.clear_colour) {
            can_clear(tap.direction, table.is_some()).map_err(|problem| {
                let fix = match tap.direction {
                    Direction::Ingress => "run with --nftables",
                    Direction::Egress => {
                        "use `clear_colour` on an ingress tap, and run with --nftables"
                    }
                };
                setup(
                    format!("tap {name:?} cannot clear the colour: {problem}"),
                    fix,
                )
            })?;
        }
        let feeds = hooks.iter().map(|hook| Feed::open(hook, counter, events));
        let chain = |hook: &Hook| ((hook.direction, hook.port), hook.interface.name.clone());
        let chains = hooks.iter().map(chain).collect();
        let create = |name| Table::create(name, config, chains, counter.clone());
        let sockets = Arc::new(Self {
            feeds: feeds.collect::<Result<_, _>>()?,
            table: Mutex::new(table.map(create).transpose()?),
            stopped: AtomicBool::new(false),
            surveyor,
        });
        for index in 0..hooks.len() {
            let shared = sockets.clone();
            let count = move || shared.feeds[index].run(&shared.stopped);
            if let Err(error) = std::thread::Builder::new().spawn(count) {
                sockets.stop();
                return Err(cannot_start(error));
            }
        }
        Ok(sockets)
    }

    fn table(&self) -> MutexGuard<'_, Option<Table>> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn can_clear(direction: Direction, nftables: bool) -> Result<(), &'static str> {
    match direction {
        Direction::Egress => {
            Err("a leaving packet is counted after the last point where it can be changed")
        }
        Direction::Ingress if !nftables => {
            Err("`dropsketch tap` changes packets only with --nftables")
        }
        Direction::Ingress => Ok(()),
    }
}

impl Watched for Sockets {
    fn frames_out(&self) -> u64 {
        let leaving = (self.feeds.iter()).filter(|feed| feed.hook.direction == Direction::Egress);
        leaving
            .map(|feed| feed.frames.load(Ordering::Relaxed))
            .sum()
    }

    fn stop(&self) {
        self.stopped.store(true, Ordering::Relaxed);
        *self.table() = None;
    }
}

impl Source for Sockets {
    fn catch_up(&self) -> Result<(), String> {
        self.feeds
            .iter()
            .try_for_each(Feed::catch_up)
            .map_err(|error| error.to_string())
    }

    fn check(&self, direction: Direction, port: u32, tap: &TapState) -> Result<(), String> {
        let hooks = self.feeds.iter().map(|feed| &feed.hook);
        let interface = &Hook::find(hooks, direction, port)?.interface.name;
        let nftables = self.table().is_some();
        if let Mode::Mark(_) = tap.mode {
            if direction == Direction::Ingress {
                return Err(format!(
                    "without eBPF a host cannot colour what arrives on {interface}; make an egress tap the first upstream tap"
                ));
            }
            if !nftables {
                return Err(format!(
                    "without eBPF this host cannot colour what leaves {interface}; run `dropsketch tap` with --nftables"
                ));
            }
        }
        if tap.clear {
            can_clear(direction, nftables)
                .map_err(|why| format!("cannot clear the colour on {interface}: {why}"))?;
        }
        Ok(())
    }

    fn survey(&self) -> Result<Survey, String> {
        let seen_at = |number: usize| (self.feeds[number].take_uncounted(), None);
        Ok(self.surveyor.survey(seen_at))
    }

    fn colour(&self, tables: &Tables) -> Result<(), String> {
        let done = self
            .table()
            .as_mut()
            .map_or(Ok(()), |table| table.set(tables));
        done.map_err(|error| error.to_string())
    }
}
