//! The top level of a config.

use std::collections::BTreeMap;
use std::path::Path;

use humantime::format_duration;

use super::error::{ConfigError, Fault, quote};
use super::fields::{Fields, Item};
use super::{
    Colour, Config, Ipv4Colour, Timing, expected_drops, hosts, keys, links, profile, scopes,
    segments, sizing, switches, taps, text, yaml,
};
use crate::sketch::{HashKind, Params};
use crate::target::{Target, flow_cache};

/// The most taps on one switch, or on a host with all its pairs.
const MAX_TAPS: usize = 8192;
const MAX_RULES: usize = 1 << 16;

impl Config {
    /// Reads and checks a YAML or JSON file, in UTF-8, UTF-16 or UTF-32.
    ///
    /// Relative paths in it start at the file's folder. They are not opened here.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        load(path, Pairs::Wanted)
    }

    /// Like [`load`](Self::load), but it may leave out the segments that `hosts` makes.
    ///
    /// A host's tap is told its pairs by the collector, and a large fleet has a million.
    #[doc(hidden)]
    pub fn load_for_tap(path: &Path) -> Result<Self, ConfigError> {
        load(path, Pairs::Unwanted)
    }

    /// Checks the YAML or JSON in `text`, which errors call `name`. Paths in it stay as they are.
    ///
    /// ```
    /// use dropsketch::config::Config;
    ///
    /// let config = Config::parse("example", "sketch: {d: 3, m: 26, k: 2}")?;
    /// assert_eq!(config.profile.params.slots(), 156);
    ///
    /// let error = Config::parse("example", "sketch: {d: 3, m: 26, k: 2, sead: 7}").unwrap_err();
    /// assert_eq!(error.to_string(), "example, line 1: unknown key `sead` in `sketch`");
    /// assert_eq!(error.fix(), "did you mean `seed`?");
    /// # Ok::<(), dropsketch::config::ConfigError>(())
    /// ```
    pub fn parse(name: &str, text: &str) -> Result<Self, ConfigError> {
        if text.len() > text::MAX_BYTES {
            return Err(text::too_large().locate(name, ""));
        }
        parse(name, text, Path::new(""), Pairs::Wanted)
    }
}

/// Whether the caller needs the segments that `hosts` makes.
#[derive(Clone, Copy, PartialEq)]
enum Pairs {
    Wanted,
    Unwanted,
}

fn load(path: &Path, pairs: Pairs) -> Result<Config, ConfigError> {
    let name = path.display().to_string();
    let text = text::read(path, &name)?;
    parse(&name, &text, path.parent().unwrap_or(Path::new("")), pairs)
}

fn parse(name: &str, text: &str, folder: &Path, pairs: Pairs) -> Result<Config, ConfigError> {
    let text = text::tidy(text);
    read(&text, folder, pairs).map_err(|fault| fault.locate(name, &text))
}

fn read(text: &str, folder: &Path, pairs: Pairs) -> Result<Config, Fault> {
    let root = yaml::parse(text)?;
    let top = Item {
        name: "config",
        key: &root,
        value: &root,
    }
    .fields(keys::TOP)?;
    let mut config = profile::start(&top)?;
    if let Some(item) = top.get("cpu_port") {
        config.cpu_port = item.number(1..=switches::LAST_BMV2_PORT)?;
    }
    config.colour = top.read("colour", colour)?.unwrap_or_default();
    config.timing = timing(&top)?;
    config.switches = top
        .read("switches", |item| switches::read(item, &config, folder))?
        .unwrap_or_default();
    let hosts = top.read("hosts", |item| hosts::read(item, &mut config, folder))?;
    let hosts = hosts.unwrap_or_default();
    config.taps = top
        .read("taps", |item| taps::read(item, &config))?
        .unwrap_or_default();
    hosts::add_taps(&hosts, &mut config)?;
    config.max_rules = config.max_rules.min(MAX_RULES);
    if let Some(item) = top.get("max_rules") {
        config.max_rules = item.number(0..=MAX_RULES)?;
    }
    let links = top.read("links", |item| links::read(item, &mut config))?;
    let segments = top.read("segments", |item| segments::read(item, &config))?;
    let mut segments = segments.unwrap_or_default();
    links.unwrap_or_default().join(&mut segments, &mut config)?;
    let expected = top.read("expected_drops", |item| expected_drops::read(item, &config))?;
    config.expected_drops = expected.unwrap_or_default();
    // Other taps and segments add to a host's pairs, so `max_taps` can depend on both. On Tofino, the
    // sketch of a config with switches also depends on the taps of the busiest host.
    let is_mixed = top.get("taps").is_some() || !segments.is_empty();
    let wants_all = pairs == Pairs::Wanted || (is_mixed && config.target != Target::Bmv2);
    let mixed = hosts::with_more_than_pairs(&hosts, &segments, &config);
    let pairs = hosts::pairs(&hosts, |host| wants_all || mixed.contains(host));
    scopes::add(&mut config, &pairs, &segments)?;
    hosts::end_colour_on_arrival(&hosts, &segments, &mut config);
    size(&top, &mut config)?;
    let lines = top.read("flow_cache", |item| flow_cache_lines(item, &config))?;
    config.flow_cache = lines.unwrap_or_default();
    check_register_size(&top, &config)?;
    Ok(config)
}

pub(super) fn colour(item: Item) -> Result<Colour, Fault> {
    let fields = item.fields(keys::COLOUR)?;
    let dscp_bit = fields.read("dscp_bit", |item| item.number(0..=5))?;
    let ipv4 = fields.read("ipv4", |item| item.choice(Ipv4Colour::ALL))?;
    Ok(Colour {
        dscp_bit: dscp_bit.unwrap_or_default(),
        ipv4: ipv4.unwrap_or_default(),
    })
}

fn timing(top: &Fields) -> Result<Timing, Fault> {
    let default = Timing::default();
    let epoch = top.read("epoch", Item::duration)?.unwrap_or(default.epoch);
    let drain = top.read("drain", Item::duration)?.unwrap_or(default.drain);
    let max_delay = top.read("max_delay", Item::duration)?;
    let timeout = top
        .read("timeout", Item::duration)?
        .unwrap_or(default.timeout);
    if 2 * drain > epoch {
        let [least, most, drain, epoch] = [2 * drain, epoch / 2, drain, epoch].map(format_duration);
        let key = if top.get("drain").is_some() {
            "drain"
        } else {
            "epoch"
        };
        return Err(top.place(key).fault(
            format!("a drain of {drain} is too long for an epoch of {epoch}: `watch` waits for two in each"),
            format!("set `drain` to {most} or less, or `epoch` to {least} or more"),
        ));
    }
    Ok(Timing {
        epoch,
        drain,
        max_delay: max_delay.unwrap_or(default.max_delay),
        timeout,
    })
}

/// Reads `max_taps` and `sketch`. On Tofino, what is left at its default gives way to the sketch.
fn size(top: &Fields, config: &mut Config) -> Result<(), Fault> {
    let (most, least) = max_taps(top, config)?;
    let is_compact = profile::is_compact(top)?;
    config.max_taps = if is_compact { least } else { most };
    config.profile.params = profile::params(top, config)?;
    config.max_taps = most;
    sizing::shed_taps(config, least);
    let has_scopes = config.taps.values().any(|tap| !tap.scope.is_everything());
    if top.get("max_rules").is_none() && !has_scopes {
        sizing::shed_scopes(config);
    }
    Ok(())
}

/// The taps that each switch has registers for, and the fewest that it may have instead.
pub(super) fn max_taps(top: &Fields, config: &Config) -> Result<(usize, usize), Fault> {
    let mut counts = BTreeMap::new();
    for tap in config.taps.values() {
        *counts.entry(tap.switch.as_str()).or_insert(0) += 1;
    }
    let (busiest, needed) = counts
        .into_iter()
        .max_by_key(|&(_, count)| count)
        .unwrap_or_default();
    match top.read("max_taps", |item| item.number(1..=MAX_TAPS))? {
        None => Ok((config.max_taps.max(needed), needed.max(1))),
        Some(given) if given >= needed => Ok((given, given)),
        Some(given) => Err(top.place("max_taps").fault(
            format!(
                "max_taps = {given}, but {} has {needed} taps",
                quote(busiest)
            ),
            format!("use {needed} or more, or leave `max_taps` out"),
        )),
    }
}

fn flow_cache_lines(item: Item, config: &Config) -> Result<usize, Fault> {
    let lines = item.number(0..=flow_cache::MAX_LINES)?;
    flow_cache::check(lines).map_err(|error| item.value.fault(error.problem, error.fix))?;
    let fault = |problem: String| Err(item.key.fault(problem, "remove `flow_cache`"));
    match (lines, config.target, config.profile.params.hash) {
        (0, ..) | (_, Target::Bmv2, HashKind::Murmur3) => Ok(lines),
        (_, Target::Bmv2, _) => fault("a sketch with CRC hashes cannot have a flow cache".into()),
        (_, target, _) => fault(format!(
            "only bmv2 has a flow cache, and the target is {target}"
        )),
    }
}

/// Refuses registers that no device could hold. A config for captures alone has none.
fn check_register_size(top: &Fields, config: &Config) -> Result<(), Fault> {
    let profile = &config.profile;
    let cells = |&family| {
        let bits = profile.key.bits(family);
        let cached = config.flow_cache * flow_cache::cells_a_line(bits);
        profile.params.slots() as u64 * profile.params.fields(bits) as u64 + cached as u64
    };
    let bank: u64 = profile.families.iter().map(cells).sum();
    let cells = 2 * config.max_taps as u64 * bank;
    if config.switches.is_empty() || cells <= Params::MAX_CELLS as u64 {
        return Ok(());
    }
    Err(top.place("sketch").fault(
        format!(
            "two banks for each of {} taps take {cells} cells on a switch, and the limit is {}",
            config.max_taps,
            Params::MAX_CELLS
        ),
        "use a smaller sketch or `flow_cache`, fewer `families` or a lower `max_taps`",
    ))
}
