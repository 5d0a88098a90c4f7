//! `dropsketch init`.

use std::path::{Path, PathBuf};

use dropsketch::atomic;
use dropsketch::config::{SCHEMA, Target};
use miette::bail;

use super::{Outcome, console};

/// Write a commented config to start from
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dropsketch init
  dropsketch init --target tofino -o fabric.yaml
  dropsketch init --schema > dropsketch.schema.json")]
pub struct Args {
    /// The file to write, or - for stdout
    #[arg(short, long, value_name = "FILE", default_value = "dropsketch.yaml")]
    output: PathBuf,
    /// The kind of switch: bmv2, tofino or tofino2
    #[arg(long, default_value = "bmv2", value_parser = target)]
    target: Target,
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

const TOFINO_LAYOUT: &str = "  layout: compact  # about half as much of the chip as `standard`\n";

fn target(name: &str) -> Result<Target, &'static str> {
    Target::from_name(name).ok_or("use bmv2, tofino or tofino2")
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let text = if args.schema {
        SCHEMA.to_owned()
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
    console::note(format_args!(
        "Wrote {name}. Put in your switches and ports, then run `dropsketch deploy -c {name}`, \
         and `dropsketch check -c {name}` while traffic flows."
    ));
    Ok(Outcome::Complete)
}

fn example(target: Target) -> String {
    let (families, layout, network) = match target {
        Target::Bmv2 => ("[ipv4, ipv6]", "", include_str!("init/bmv2.yaml")),
        _ => ("[ipv4]", TOFINO_LAYOUT, include_str!("init/tofino.yaml")),
    };
    format!(
        include_str!("init/frame.yaml.in"),
        target = target,
        families = families,
        layout = layout,
        network = network
    )
}
