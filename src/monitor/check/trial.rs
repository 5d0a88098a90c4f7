//! Marking the traffic for a moment, and listing the flows that each side of a segment saw.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::sleep;

use super::finding::{Remark, Subject};
use super::seen::{Moment, Readings, Seen};
use super::taps::Network;
use crate::config::{Config, Direction, Segment};
use crate::flow::{FlowSketch, SampleLevel};
use crate::monitor::topology;
use crate::switch::{Device, SwitchError};
use crate::target::{Bank, Mode, TapState};

/// How often a bank is read in the hope that no packet is counted meanwhile.
const ATTEMPTS: usize = 3;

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
    let survey = async |network: &mut Network<'_>| {
        let survey = async |_: &str, device: &Device| device.switch().survey().await;
        network.step(survey).await
    };
    let network = &mut network;
    mark(network, Bank::Zero).await;
    // A survey covers the time since the one before, so this one only starts the next.
    survey(network).await;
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
    let readings = Readings {
        level,
        unmarked,
        unsent,
        idle,
        still_idle,
        sent,
        surveys: survey(network).await,
    };

    let see = |segment: &Segment| {
        let mut switches = segment.taps().map(|tap| &config.taps[tap].switch);
        if let Some((switch, error)) =
            switches.find_map(|name| Some((name, network.devices[name].as_ref().err()?)))
        {
            return Err(failure(config, segment, switch, error));
        }
        Ok(Seen::new(config, segment, empty, &readings))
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
    let mut remark = Remark::of_switch(config, switch, error);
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
