//! `dropsketch plan`.

use std::io::{self, Write};
use std::time::Duration;

use dropsketch::config::{self, Target};
use dropsketch::flow::{Family, KeyKind};
use dropsketch::plan::{Plan, Request};
use dropsketch::sketch::{CellLayout, Params};
use dropsketch::target::Cost;
use miette::IntoDiagnostic;
use serde_json::{Value, json};

use super::console;
use super::flags::one_of;
use super::outcome::Outcome;

/// Choose the smallest sketch for a number of victims
#[derive(clap::Args)]
#[command(after_help = "\
A victim is a flow that loses packets. The same choice is made by a config that says
`sketch: {victims: N, success: S}`, in this release and in later ones.

Examples:
  dropsketch plan --victims 1000 --success 99.9%
  dropsketch plan --victims 100 --target tofino --layout compact --families ipv4 --format json")]
pub struct Args {
    /// The most flows of one address family that lose packets between two readings
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    victims: u64,
    /// How often that many must all be listed, from 0.5 to 0.999999, or as a percentage
    #[arg(long, value_name = "RATE", default_value = "0.99", value_parser = probability)]
    success: f64,
    /// The time that a decode may take, such as 10ms [default: 250ms, or 5us a victim if that is more]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    decode_time: Option<Duration>,
    /// The kind of switch
    #[arg(long, default_value = "bmv2")]
    #[arg(value_parser = one_of(Target::ALL, Target::name, Target::from_name))]
    target: Target,
    /// The fields that tell flows apart
    #[arg(long, default_value = "five_tuple")]
    #[arg(value_parser = one_of(KeyKind::ALL, KeyKind::name, KeyKind::from_name))]
    key: KeyKind,
    /// The address families to count; each has a sketch of its own
    #[arg(long, value_delimiter = ',', default_value = "ipv4,ipv6")]
    #[arg(value_parser = one_of(Family::ALL, Family::name, Family::from_name))]
    families: Vec<Family>,
    /// What the cells hold; compact takes about half as much of a Tofino
    #[arg(long, default_value = "standard")]
    #[arg(value_parser = one_of(CellLayout::ALL, CellLayout::name, CellLayout::from_name))]
    layout: CellLayout,
    /// How to print the plan
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Table,
    Json,
}

fn probability(text: &str) -> Result<f64, &'static str> {
    config::parse_probability(text).ok_or("use a rate below 1, such as 0.999 or 99.9%")
}

/// A plan, with what it is compared to.
struct Report {
    args: Args,
    plan: Plan,
    fermat: Vec<Params>,
    /// What the P4 program takes, with registers for `max_taps` taps.
    cost: Cost,
    max_taps: usize,
    /// On Tofino, what a standard plan would take in the compact layout.
    compact: Option<Offer>,
}

/// A compact plan for the same request.
struct Offer {
    params: Params,
    cost: Cost,
    max_taps: usize,
}

impl Offer {
    fn new(args: &Args, request: &Request) -> Option<Self> {
        if args.target == Target::Bmv2 || args.layout == CellLayout::Compact {
            return None;
        }
        let mut request = request.clone();
        request.layout = CellLayout::Compact;
        let params = config::plan(args.target, args.key, &args.families, &request)
            .ok()?
            .params;
        let config = config::sized(args.target, args.key, &args.families, params);
        Some(Self {
            params,
            cost: Cost::of(&config).ok()?,
            max_taps: config.max_taps,
        })
    }
}

pub fn run(mut args: Args) -> miette::Result<Outcome> {
    args.families.sort();
    args.families.dedup();
    let mut request = Request::new(args.victims, args.success);
    request.decode_time = args.decode_time;
    request.layout = args.layout;
    let compact = Offer::new(&args, &request);
    let plan = config::plan(args.target, args.key, &args.families, &request).inspect_err(|_| {
        if compact.is_some() {
            console::note("hint: that many victims fit with --layout compact");
        }
    })?;
    request.hash = plan.params.hash;
    let fermat: Vec<_> = [3, 4]
        .into_iter()
        .filter_map(|d| request.fermat(d))
        .collect();
    if args.layout == CellLayout::Standard
        && fermat
            .iter()
            .any(|other| 5 * other.slots() < 4 * plan.params.slots())
    {
        console::warn(
            "smaller sketches do not fit the target or the decode time; \
             one address family or a coarser --key makes room for them",
        );
    }
    let config = config::sized(args.target, args.key, &args.families, plan.params);
    let cost = Cost::of(&config).into_diagnostic()?;
    Cost::doubt(&config).into_iter().for_each(console::warn);
    let report = Report {
        args,
        plan,
        fermat,
        cost,
        max_taps: config.max_taps,
        compact,
    };
    console::print(|out| match report.args.format {
        Format::Table => report.table(out),
        Format::Json => writeln!(out, "{:#}", report.json()),
    })?;
    Ok(Outcome::Complete)
}

impl Report {
    /// The share of the slots of `other` that the plan does without.
    fn saving(&self, other: &Params) -> f64 {
        1.0 - self.plan.params.slots() as f64 / other.slots() as f64
    }

    /// Slots of every setting have the same cells, so bytes follow slots.
    fn bytes(&self, params: &Params) -> usize {
        self.plan.bytes / self.plan.params.slots() * params.slots()
    }

    fn table(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self {
            args,
            plan,
            fermat,
            cost,
            max_taps,
            compact,
        } = self;
        let settings = plan
            .params
            .settings()
            .into_iter()
            .map(|(name, value)| format!("{name}: {value}"));
        writeln!(
            out,
            "sketch: {{{}}}\n",
            settings.collect::<Vec<_>>().join(", ")
        )?;
        let mut row = |name: &str, text: String| writeln!(out, "{name:<18}{text}");
        let families: Vec<_> = args.families.iter().map(|family| family.name()).collect();
        row("Slots", format!("{} for each family", plan.params.slots()))?;
        row(
            "Memory",
            format!(
                "{} bytes for each tap and bank ({}, {})",
                plan.bytes,
                args.key,
                families.join(" and ")
            ),
        )?;
        row(
            "Expected success",
            format!(
                "at least {} with up to {} victims",
                percent_down(plan.success),
                args.victims
            ),
        )?;
        row(
            "  collisions",
            format!(
                "{} (a computed bound on victims that block each other)",
                odds(plan.basis.collisions)
            ),
        )?;
        row(
            "  stalls",
            format!(
                "{} (a curve fitted to simulated peeling)",
                odds(plan.basis.stall)
            ),
        )?;
        row(
            "Decode time",
            format!("about {:.0?} on a nominal core", plan.decode_time),
        )?;
        row(
            &format!("On {}", args.target),
            format!("{cost}, with `max_taps: {max_taps}`"),
        )?;
        if let Some(Offer {
            params,
            cost,
            max_taps,
        }) = compact
        {
            let Params { d, m, .. } = params;
            row(
                "--layout compact",
                format!("d = {d}, m = {m}: {cost}, with `max_taps: {max_taps}`"),
            )?;
        }
        if plan.params.is_compact() {
            let limit = "a flow whose loss is a multiple of a large power of two is not listed, on top of the above";
            row("Round counts", limit.to_owned())?;
        }
        for other in fermat {
            let saving = 100.0 * self.saving(other);
            let comparison = match saving {
                0.0 => "the same".to_owned(),
                ..0.0 => format!("the plan takes {:.1}% more", -saving),
                _ => format!("the plan saves {saving:.1}%"),
            };
            row(
                &format!("FermatSketch d={}", other.d),
                format!(
                    "m = {}, {} slots, {} bytes: {comparison}",
                    other.m,
                    other.slots(),
                    self.bytes(other)
                ),
            )?;
        }
        Ok(())
    }

    fn json(&self) -> Value {
        let Self {
            args,
            plan,
            fermat,
            cost,
            max_taps,
            compact,
        } = self;
        let setting = |(name, value): (&str, String)| {
            (
                name.to_owned(),
                value
                    .parse::<u64>()
                    .map_or_else(|_| json!(value), Value::from),
            )
        };
        let compared = |other: &Params| json!({"d": other.d, "m": other.m, "slots": other.slots(), "bytes": self.bytes(other), "saving": self.saving(other)});
        let sketch =
            |params: &Params| Value::Object(params.settings().into_iter().map(setting).collect());
        let resources = |cost: &Cost, max_taps: usize| {
            json!({
                "max_taps": max_taps,
                "register_bytes": cost.register_bytes,
                "stages": cost.stages,
                "stateful_alus": cost.stateful_alus,
                "sram_blocks": cost.sram_blocks,
            })
        };
        let offered = |offer: &Offer| json!({"sketch": sketch(&offer.params), "resources": resources(&offer.cost, offer.max_taps)});
        json!({
            "sketch": sketch(&plan.params),
            "target": args.target.name(),
            "key": args.key.name(),
            "families": args.families.iter().map(|family| family.name()).collect::<Value>(),
            "victims": args.victims,
            "success": args.success,
            "slots": plan.params.slots(),
            "bytes": plan.bytes,
            "expected_success": plan.success,
            "basis": {"collisions": plan.basis.collisions, "stall": plan.basis.stall},
            "decode_seconds": plan.decode_time.as_secs_f64(),
            "resources": resources(cost, *max_taps),
            "compact": compact.as_ref().map(offered),
            "fermat_sketch": fermat.iter().map(compared).collect::<Value>(),
        })
    }
}

/// A success rate, rounded down after two digits of its failure rate.
fn percent_down(success: f64) -> String {
    if success == 1.0 {
        return "100%".to_owned();
    }
    let decimals = (0..6)
        .find(|&n| (1.0 - success) * 10_f64.powi(n) >= 0.1)
        .unwrap_or(6);
    let unit = 10_f64.powi(decimals);
    let units = (success * 100.0 * unit + 1e-6).floor();
    format!("{:.*}%", decimals as usize, units / unit)
}

fn odds(probability: f64) -> String {
    match probability {
        ..1e-9 => "under 1 in a billion decodes".to_owned(),
        _ => format!("1 in {:.0} decodes", (1.0 / probability).floor()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn success_is_never_rounded_up() {
        for (success, shown) in [
            (0.5, "50%"),
            (0.992_89, "99.28%"),
            (0.999_919_9, "99.9919%"),
        ] {
            assert_eq!(percent_down(success), shown);
        }
    }
}
