//! The `switches` section, and the port numbers that each target has.

use std::collections::BTreeMap;
use std::path::Path;

use super::error::{Fault, quote};
use super::fields::{Fields, Item};
use super::{Config, Protocol, SwitchConfig, Target, Tls, address, keys};

/// The highest port of BMv2, which drops what is sent to the next.
pub(super) const LAST_BMV2_PORT: u32 = 510;

/// Reads the section. Relative paths start at `folder`.
pub(super) fn read(
    section: Item,
    config: &Config,
    folder: &Path,
) -> Result<BTreeMap<String, SwitchConfig>, Fault> {
    let mut switches = BTreeMap::new();
    let mut devices = BTreeMap::new();
    for item in section.named("s1: {address: \"p4runtime://127.0.0.1:9559\"}")? {
        let fields = item.fields(keys::SWITCH)?;
        let switch = switch(&fields, config, folder)?;
        check_distinct(&mut devices, item.name, &switch, &fields)?;
        switches.insert(item.name.to_owned(), switch);
    }
    Ok(switches)
}

/// What tells one device from another.
type Identity = (String, u16, u64, Option<String>);

pub(super) fn identity(switch: &SwitchConfig) -> Identity {
    (
        address::canonical_host(&switch.address),
        switch.address.port,
        switch.device_id,
        switch.p4_name.clone(),
    )
}

/// Adds `switch` to the names of `devices`, unless it is there under another.
pub(super) fn check_distinct(
    devices: &mut BTreeMap<Identity, String>,
    name: &str,
    switch: &SwitchConfig,
    fields: &Fields,
) -> Result<(), Fault> {
    match devices.insert(identity(switch), name.to_owned()) {
        None => Ok(()),
        Some(other) => Err(fields.place("address").fault(
            format!("{} and {} are the same device", quote(&other), quote(name)),
            "keep one of them and put all its taps there, or correct the address",
        )),
    }
}

pub(super) fn switch(
    fields: &Fields,
    config: &Config,
    folder: &Path,
) -> Result<SwitchConfig, Fault> {
    use Protocol::{BfRuntime, P4Runtime, Thrift};

    let address = address::read(fields.require("address", "\"p4runtime://127.0.0.1:9559\"")?)?;
    let (protocol, target) = (address.protocol, config.target);
    let other_target = match protocol {
        BfRuntime if target == Target::Bmv2 => {
            Some("set `target: tofino` or `tofino2`, or use p4runtime:// or thrift://")
        }
        Thrift if target != Target::Bmv2 => Some("use bfrt://, or set `target: bmv2`"),
        _ => None,
    };
    if let Some(fix) = other_target {
        let problem = format!("the target is {target}, which does not speak {protocol}://");
        return Err(fields.place("address").fault(problem, fix));
    }
    for (key, owner) in [
        ("tls", P4Runtime),
        ("election_id", P4Runtime),
        ("p4_name", BfRuntime),
    ] {
        if let Some(item) = fields.get(key).filter(|_| protocol != owner) {
            let problem = format!("{protocol}:// has no `{key}`");
            return Err(item
                .key
                .fault(problem, format!("remove it, or use a {owner}:// address")));
        }
    }
    let last_id = if protocol == BfRuntime {
        u32::MAX.into()
    } else {
        u64::MAX
    };
    let device_id = fields.read("device_id", |item| item.number(0..=last_id))?;
    let election_id = fields.read("election_id", election_id)?;
    Ok(SwitchConfig {
        address,
        // A Thrift port serves one device, whatever id that was started with.
        device_id: device_id.filter(|_| protocol != Thrift).unwrap_or(0),
        election_id: election_id.map(|id| id as u64),
        election_id_high: election_id.map_or(0, |id| (id >> 64) as u64),
        p4_name: fields.read("p4_name", Item::text)?.map(str::to_owned),
        tls: fields.read("tls", |item| tls(item, folder))?,
        forward: fields
            .read("forward", |item| forward(item, config))?
            .unwrap_or_default(),
    })
}

/// One number, or the high and the low 64 bits of one.
fn election_id(item: Item) -> Result<u128, Fault> {
    let [high, low] = item.list()[..] else {
        return item.number(1..=i128::MAX as u128);
    };
    let high = high.number(0..=u64::MAX)?;
    let low = low.number(u64::from(high == 0)..=u64::MAX)?;
    Ok(u128::from(high) << 64 | u128::from(low))
}

fn tls(item: Item, folder: &Path) -> Result<Tls, Fault> {
    let fields = item.fields(keys::TLS)?;
    let path = |key, example| Ok::<_, Fault>(folder.join(fields.require(key, example)?.text()?));
    let mutual = fields.get("cert").or(fields.get("key")).is_some();
    Ok(Tls {
        ca: path("ca", "ca.pem")?,
        identity: if mutual {
            Some((path("cert", "client.pem")?, path("key", "client.key")?))
        } else {
            None
        },
        server_name: fields.read("server_name", Item::text)?.map(str::to_owned),
    })
}

fn forward(section: Item, config: &Config) -> Result<BTreeMap<u32, u32>, Fault> {
    let mut forward = BTreeMap::new();
    for item in section.named("1: 2")? {
        let read = |value| {
            port(
                Item {
                    name: "port",
                    value,
                    ..item
                },
                config,
            )
        };
        let from = read(item.key)?;
        if forward.insert(from, read(item.value)?).is_some() {
            return Err(item.key.fault(
                format!("port {from} is forwarded twice"),
                "remove one of them",
            ));
        }
    }
    Ok(forward)
}

/// A port that carries traffic on the config's target.
pub(super) fn port(item: Item, config: &Config) -> Result<u32, Fault> {
    let target = config.target;
    if target == Target::Bmv2 {
        let port = item.number(0..=LAST_BMV2_PORT)?;
        if port == config.cpu_port {
            return Err(item.value.fault(
                format!("port {port} is the CPU port, which carries read probes and no traffic"),
                "use another port, or change `cpu_port`",
            ));
        }
        return Ok(port);
    }
    // A device port is two bits of pipe, then seven bits that number the pipe's 72 ports.
    let port = item.number(0..=u32::MAX).ok();
    port.filter(|port| port >> 7 < 4 && port & 0x7f < 72).ok_or_else(|| {
        item.is_not(
            &format!("a device port of {target}"),
            "use the D_P column of `pm show`, not the front-panel name: 0 to 71, 128 to 199, 256 to 327 or 384 to 455",
        )
    })
}
