//! The network of the demo, in software or on BMv2.

use std::any::Any;

use dropsketch::config::{
    Address, Config, Direction, Protocol, Segment, SwitchConfig, TapConfig, Target,
};
use dropsketch::flow::{Profile, frame};
use dropsketch::lab::Embedded;
use dropsketch::sketch::Params;
use dropsketch::switch;

use super::traffic::{Fate, Traffic};
use crate::cli::console;

/// The downstream taps.
pub const EXITS: [&str; 3] = ["B", "C", "D"];

/// A network that the traffic has passed through.
pub struct Network {
    pub config: Config,
    /// Its switches, which stop when this is dropped.
    _switches: Box<dyn Any>,
}

/// The segment A − (B + C + D), with no taps yet.
fn fabric() -> Config {
    let mut config = Config::new(Target::Bmv2, Profile::new(Params::new(3, 26, 2)));
    config
        .segments
        .insert("fabric".into(), Segment::new(&["A"], &EXITS));
    config
}

/// The segment, with a switch for each of its taps and for each of `more`.
pub fn software_config(more: &[&str]) -> Config {
    let mut config = fabric();
    for &tap in ["A"].iter().chain(&EXITS).chain(more) {
        let unassigned = Address::of(Protocol::P4Runtime, ([127, 0, 0, 1], 0).into());
        config
            .switches
            .insert(tap.into(), SwitchConfig::new(unassigned));
        config
            .taps
            .insert(tap.into(), TapConfig::new(tap, 1, Direction::Ingress));
    }
    config
}

pub async fn through_software(traffic: &Traffic) -> miette::Result<Network> {
    let network = Embedded::start(software_config(&[])).await?;
    switch::deploy(network.config(), None).await?;
    console::note(
        "Four software taps serve P4Runtime on loopback. Sending packets, and dropping some after A.",
    );
    for (flow, fate) in traffic.packets() {
        let mut packet = frame::build(flow, b"demo");
        network.pass("A", &mut packet);
        if let Fate::Leaves(exit) = fate {
            network.pass(EXITS[exit], &mut packet);
        }
    }
    Ok(Network {
        config: network.config().clone(),
        _switches: Box::new(network),
    })
}

/// Tap A is the way out of one switch. B, C and D are three ways into another.
#[cfg(target_os = "linux")]
pub async fn through_bmv2(traffic: &Traffic) -> miette::Result<Network> {
    use dropsketch::lab::bmv2::{Bmv2, Bmv2Error};
    use miette::{bail, miette};

    let start = |ports: &[u32]| match Bmv2::builder(Protocol::P4Runtime).files(ports).start() {
        Err(Bmv2Error::NotInstalled(_)) => Bmv2::builder(Protocol::Thrift).files(ports).start(),
        started => started,
    };
    let (mut first, mut second) = (start(&[1, 2])?, start(&[1, 2, 3, 4])?);
    let mut config = fabric();
    for (name, switch, forward) in [
        ("s1", &first, &[(1, 2)][..]),
        ("s2", &second, &[(1, 4), (2, 4), (3, 4)]),
    ] {
        console::note(format_args!(
            "Started BMv2 switch {name} at {}.",
            switch.config().address
        ));
        if switch.is_exposed() {
            console::warn("its Thrift port is open to other machines until the demo ends");
        }
        config
            .switches
            .entry(name.into())
            .or_insert(switch.config())
            .forward
            .extend(forward.iter().copied());
    }
    config
        .taps
        .insert("A".into(), TapConfig::new("s1", 2, Direction::Egress));
    config.taps.extend(
        (1..)
            .zip(EXITS)
            .map(|(port, tap)| (tap.into(), TapConfig::new("s2", port, Direction::Ingress))),
    );
    config.timing.timeout *= 6;

    console::note("Generating switch.p4, compiling it with p4c and deploying it.");
    let folder =
        tempfile::tempdir().map_err(|error| miette!("cannot make a temporary folder: {error}"))?;
    let pipeline = dropsketch::codegen::compile(&config, None, folder.path())?;
    switch::deploy(&config, Some(&pipeline)).await?;

    console::note("Sending packets through s1 and s2, and dropping some between them.");
    let (frames, fates): (Vec<_>, Vec<_>) = traffic
        .packets()
        .map(|(flow, fate)| ((1, frame::build(flow, b"demo")), fate))
        .unzip();
    let between = first.send(&frames)?;
    if between.len() != frames.len() {
        bail!("s1 forwarded {} of {} packets", between.len(), frames.len());
    }
    let onward = |((_, packet), fate)| match fate {
        Fate::Dropped => None,
        Fate::Leaves(exit) => Some((1 + exit as u32, packet)),
    };
    second.send(
        &between
            .into_iter()
            .zip(fates)
            .filter_map(onward)
            .collect::<Vec<_>>(),
    )?;
    Ok(Network {
        config,
        _switches: Box::new((first, second)),
    })
}

#[cfg(not(target_os = "linux"))]
pub async fn through_bmv2(_: &Traffic) -> miette::Result<Network> {
    miette::bail!(
        help = "run `dropsketch demo` for the same job on software taps",
        "--bmv2 needs Linux"
    )
}
