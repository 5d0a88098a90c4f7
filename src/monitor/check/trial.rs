//! Marking the traffic for a moment, and listing the flows that each side of a segment saw.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::sleep;

use super::finding::{Remark, Subject};
use super::taps::Network;
use crate::config::{Config, Direction, Segment};
use crate::flow::{FlowSketch, Report, SampleLevel};
use crate::monitor::topology;
use crate::switch::{Device, SwitchError, Totals};
use crate::target::{Bank, Mode, TapState};

/// How often a bank is read in the hope that no packet is counted meanwhile.
const ATTEMPTS: usize = 3;

/// What the taps of one segment saw in a trial. Each report lists packets, but the last lists loss.
#[derive(Clone, Debug)]
pub(super) struct Seen {
    pub level: SampleLevel,
    /// All the packets of each tap.
    pub packets: BTreeMap<String, u64>,
    /// The taps whose offloads join packets, and those that missed some.
    pub offloaded: Vec<String>,
    pub dropping: Vec<String>,
    /// Packets that came to be marked with the bit already set.
    pub premarked: u64,
    /// What arrived downstream in colour 0, before colour 1 was tried.
    pub earlier: Report,
    /// What passed upstream in colour 1, and what arrived so.
    pub sent: Report,
    pub arrived: Report,
    /// What arrived in colour 0 meanwhile.
    pub strays: Report,
    /// `sent` less `arrived`.
    pub difference: Report,
}

impl Seen {
    fn lists(&self) -> [&Report; 3] {
        [&self.sent, &self.arrived, &self.strays]
    }

    /// Whether every flow of the sample is listed.
    pub fn is_listed(&self) -> bool {
        self.lists().iter().all(|list| list.decoded())
    }

    /// The sample level at which that should be so, in sketches that hold `capacity` flows.
    pub fn level_to_list(&self, capacity: u64) -> SampleLevel {
        let level = |list: &Report| {
            // There are no more flows than packets.
            let most = list.lost_packets.unsigned_abs() >> self.level.level();
            let is_unbounded = list.families.iter().any(|family| family.lower_bound);
            let flows = if is_unbounded {
                most.min(16 * list.load())
            } else {
                list.load()
            };
            (2 * flows)
                .div_ceil(capacity)
                .max(2)
                .next_power_of_two()
                .ilog2() as u8
        };
        let steps = self
            .lists()
            .into_iter()
            .filter(|list| !list.decoded())
            .map(level)
            .max();
        SampleLevel::new(self.level.level() + steps.unwrap_or(0)).unwrap_or(SampleLevel::MAX)
    }
}

/// One bank of each tap at one moment, with the tap's totals.
type Moment = BTreeMap<String, (FlowSketch, Totals)>;

/// Runs a trial at `level`, with colour 1 for `time`. It leaves the taps marking with colour 0.
pub(super) async fn run(
    mut network: Network<'_>,
    empty: &FlowSketch,
    level: SampleLevel,
    time: Duration,
) -> BTreeMap<String, Result<Seen, Remark>> {
    let config = network.config;
    let groups = topology::groups(config).unwrap_or_default();
    let marks: BTreeMap<_, _> = groups.into_iter().flat_map(|group| group.taps).collect();
    let drain = config.timing.drain;
    let lease = 2 * time + 4 * config.timing.timeout;

    // Every tap follows before any marks, so that all put a packet in the same bank.
    let start = async |switch: &str, device: &Device| {
        start(config, switch, device, &marks, level, lease).await
    };
    let taps = network.step(start).await;
    let mark = async |network: &mut Network<'_>, bank| {
        let mark = async |switch: &str, device: &Device| {
            let state = |(tap, state): &(String, TapState)| {
                let mode = if marks[tap] {
                    Mode::Mark(bank)
                } else {
                    Mode::Follow
                };
                (
                    tap.clone(),
                    TapState {
                        mode,
                        clear: config.taps[tap].clear_colour,
                        ..*state
                    },
                )
            };
            device
                .update(&Vec::from_iter(taps[switch].iter().map(state)))
                .await
        };
        network.step(mark).await;
        sleep(2 * drain).await;
    };
    let read = async |network: &mut Network<'_>, bank| {
        let read = async |switch: &str, device: &Device| read(device, &taps[switch], bank).await;
        network
            .step(read)
            .await
            .into_values()
            .flatten()
            .collect::<Moment>()
    };
    let network = &mut network;
    mark(network, Bank::Zero).await;
    let (unmarked, unsent) = (
        read(network, Bank::Zero).await,
        read(network, Bank::One).await,
    );
    sleep(time / 2).await;
    mark(network, Bank::One).await;
    let idle = read(network, Bank::Zero).await;
    sleep(time).await;
    let still_idle = read(network, Bank::Zero).await;
    mark(network, Bank::Zero).await;
    let sent = read(network, Bank::One).await;

    let see = |segment: &Segment| {
        let mut switches = segment.taps().map(|tap| &config.taps[tap].switch);
        if let Some((switch, error)) =
            switches.find_map(|name| Some((name, network.devices[name].as_ref().err()?)))
        {
            return Err(failure(config, segment, switch, error));
        }
        let change = |side: &[String], from: &Moment, to: &Moment| {
            let mut sum = empty.clone();
            for tap in side {
                let added = sum
                    .add_sketch(&to[tap].0)
                    .and_then(|()| sum.subtract(&from[tap].0));
                added.expect("every bank has the config's profile");
            }
            sum
        };
        let (up, down) = (
            change(&segment.upstream, &unsent, &sent),
            change(&segment.downstream, &unsent, &sent),
        );
        let mut difference = up.clone();
        difference
            .subtract(&down)
            .expect("both have the config's profile");
        let totals = |tap: &String| (unmarked[tap].1, sent[tap].1);
        let grown = |count: fn(&Totals) -> u64| {
            let has_grown = |tap: &&String| count(&totals(tap).0) != count(&totals(tap).1);
            segment.taps().filter(has_grown).cloned().collect()
        };
        let packets = |(first, last): (Totals, Totals)| {
            Bank::BOTH
                .iter()
                .filter_map(|&bank| last.since(&first, bank))
                .sum()
        };
        Ok(Seen {
            level,
            packets: segment
                .taps()
                .map(|tap| (tap.clone(), packets(totals(tap))))
                .collect(),
            offloaded: grown(|totals| totals.offloaded),
            dropping: grown(|totals| totals.missed),
            premarked: segment
                .upstream
                .iter()
                .map(totals)
                .map(|(first, last)| last.premarked.saturating_sub(first.premarked))
                .sum(),
            earlier: Report::new(&change(&segment.downstream, &unmarked, &idle), level),
            sent: Report::new(&up, level),
            arrived: Report::new(&down, level),
            strays: Report::new(&change(&segment.downstream, &idle, &still_idle), level),
            difference: Report::new(&difference, level),
        })
    };
    config
        .segments
        .iter()
        .map(|(name, segment)| (name.clone(), see(segment)))
        .collect()
}

/// Makes the taps in `marks` that `device` has follow the colour, at `level`.
async fn start(
    config: &Config,
    switch: &str,
    device: &Device,
    marks: &BTreeMap<String, bool>,
    level: SampleLevel,
    lease: Duration,
) -> Result<Vec<(String, TapState)>, SwitchError> {
    device.set_scopes().await?;
    device.set_lease(Some(lease)).await?;
    let found = device.states().await?;
    let (mut kept, mut new) = (Vec::new(), Vec::new());
    for (tap, _) in config
        .taps_of(switch)
        .filter(|(tap, _)| marks.contains_key(*tap))
    {
        let old = found.get(tap).filter(|old| old.sample == [level; 2]);
        let state = TapState {
            mode: Mode::Follow,
            clear: false,
            sample: [level; 2],
            ..old.copied().unwrap_or_default()
        };
        if old.is_some() { &mut kept } else { &mut new }.push((tap.clone(), state));
    }
    device.update(&kept).await?;
    if !new.is_empty() {
        device.install(&mut new).await?;
    }
    Ok([kept, new].concat())
}

async fn read(
    device: &Device,
    taps: &[(String, TapState)],
    bank: Bank,
) -> Result<Moment, SwitchError> {
    let mut moment = Moment::new();
    for (tap, state) in taps {
        for _ in 0..ATTEMPTS {
            let before = device.totals(tap, state).await?;
            let sketch = device.bank(tap, state, bank).await?;
            let after = device.totals(tap, state).await?;
            moment.insert(tap.clone(), (sketch, after));
            if after.since(&before, bank) == Some(0) {
                break;
            }
        }
    }
    Ok(moment)
}

/// The problem of a segment whose `switch` has failed. A host may refuse to colour what arrives.
fn failure(config: &Config, segment: &Segment, switch: &str, error: &SwitchError) -> Remark {
    let mut remark = Remark::of_switch(switch, error);
    if matches!(error, SwitchError::Refused(_)) && looks_swapped(config, segment) {
        remark.subject = Subject::Direction;
        remark.fix = Some("`upstream` and `downstream` look swapped: the upstream tap is where packets leave their sender".into());
    }
    remark
}

/// Whether the segment starts where packets arrive at one device, and ends where they leave another.
pub(super) fn looks_swapped(config: &Config, segment: &Segment) -> bool {
    let [first, last] = [&segment.upstream, &segment.downstream].map(|side| &config.taps[&side[0]]);
    (first.direction, last.direction) == (Direction::Ingress, Direction::Egress)
        && first.switch != last.switch
}
