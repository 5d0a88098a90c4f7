//! `dropsketch init`.

mod topology;

use std::path::{Path, PathBuf};

use dropsketch::atomic;
use dropsketch::config::{Config, SCHEMA, Target};
use miette::bail;

use super::console;
use super::outcome::Outcome;
use topology::Topology;

/// Write a commented config to start from
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dropsketch init
  dropsketch init --target tofino -o fabric.yaml
  dropsketch init --topology pod-topo/topology.json
  dropsketch init --schema > dropsketch.schema.json")]
pub struct Args {
    /// The file to write, or - for stdout
    #[arg(short, long, value_name = "FILE", default_value = "dropsketch.yaml")]
    output: PathBuf,
    /// The kind of switch: bmv2, tofino or tofino2
    #[arg(long, default_value = "bmv2", value_parser = target)]
    target: Target,
    /// Take the switches and links from this topology.json of p4lang/tutorials or p4-utils
    #[arg(long, value_name = "FILE", conflicts_with_all = ["target", "schema"])]
    topology: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// Print the config instead of writing a file
    #[arg(long, conflicts_with = "output")]
    stdout: bool,
    /// Print the JSON Schema of a config, for editors
    #[arg(long, conflicts_with_all = ["output", "target", "force"])]
    schema: bool,
}

const PLANNED: &str = "\
# How many flows may lose packets at once, and how often that many must all be listed.
# To set the size yourself instead: {d: 3, m: 26, k: 2}. `dropsketch plan` shows the cost.
sketch:
  victims: 100
  success: 0.999
";
const TOFINO_LAYOUT: &str = "  layout: compact  # about half as much of the chip as `standard`\n";
/// Mininet's switches are short of time, and not of memory.
const QUICKEST: &str = "\
# This lists 100 flows that lose packets at once 999 times in 1,000, and takes BMv2 little time for
# each packet. For more flows raise m, or write {victims: 1000} and have the size planned.
sketch: {d: 3, m: 171, k: 1}

# Each tap counts this many busy flows apart from the sketch, which takes BMv2 less time still.
flow_cache: 512
";

fn target(name: &str) -> Result<Target, &'static str> {
    Target::from_name(name).ok_or("use bmv2, tofino or tofino2")
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let text = if args.schema {
        SCHEMA.to_owned()
    } else if let Some(path) = &args.topology {
        of_topology(&Topology::read(path)?)?
    } else {
        example(args.target)
    };
    if args.schema || args.stdout || args.output == Path::new("-") {
        console::print(|out| out.write_all(text.as_bytes()))?;
        return Ok(Outcome::Complete);
    }
    let name = args.output.display();
    if args.output.is_dir() {
        let inside = args.output.join("dropsketch.yaml");
        bail!(
            help = format!("name a file, such as {}", inside.display()),
            "{name} is a folder"
        );
    }
    if args.output.is_file() && !args.force {
        bail!(
            help = "name another file with -o, or replace this one with --force",
            "{name} already exists"
        );
    }
    atomic::write(&args.output, text.as_bytes())?;
    let next = match args.topology {
        Some(_) => format!("Now run `dropsketch instrument PROGRAM.p4 -c {name} -o build`"),
        None => format!("Put in your switches and ports, then run `dropsketch deploy -c {name}`"),
    };
    console::note(format_args!(
        "Wrote {name}. {next}, and `dropsketch check -c {name}` while traffic flows."
    ));
    Ok(Outcome::Complete)
}

fn example(target: Target) -> String {
    let (has_ipv6, layout, taps) = match target {
        Target::Bmv2 => (true, "", include_str!("init/bmv2.yaml")),
        _ => (false, TOFINO_LAYOUT, include_str!("init/tofino.yaml")),
    };
    let network = format!("{taps}\n{}", include_str!("init/segments.yaml"));
    config(target, has_ipv6, &format!("{PLANNED}{layout}"), &network)
}

fn of_topology(topology: &Topology) -> miette::Result<String> {
    let text = config(Target::Bmv2, topology.has_ipv6, QUICKEST, &topology.yaml());
    Config::parse("the config for this topology", &text)?;
    Ok(text)
}

fn config(target: Target, has_ipv6: bool, sketch: &str, network: &str) -> String {
    format!(
        include_str!("init/frame.yaml.in"),
        target = target,
        families = if has_ipv6 { "[ipv4, ipv6]" } else { "[ipv4]" },
        sketch = sketch,
        network = network
    )
}
