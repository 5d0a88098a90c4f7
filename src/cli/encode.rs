//! `dropsketch encode`.

use std::io::IsTerminal;
use std::path::PathBuf;

use dropsketch::capture::Reader;
use dropsketch::config::Config;
use dropsketch::flow::{FlowSketch, printable};
use dropsketch::snapshot::Snapshot;
use miette::IntoDiagnostic;

use super::decode::input::{self, Input};
use super::decode::{capture_scope, window};
use super::{Outcome, console};

/// Count a capture into a snapshot file of a few kilobytes
///
/// Snapshots made with one config can be decoded against each other, against captures and against
/// the snapshots of that config's switches.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dropsketch encode before.pcap -c dropsketch.yaml -o A.dsk
  zstd -dc after.pcap.zst | dropsketch encode - -c dropsketch.yaml -o B.dsk")]
pub struct Args {
    /// A pcap or pcapng file, which may be gzipped, or - for stdin. Several are added up
    #[arg(value_name = "CAPTURE", required = true)]
    captures: Vec<PathBuf>,

    /// The config, which needs only `sketch:`
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,

    /// The snapshot file to write, or - for stdout
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// The tap name to store [default: the file name of the first capture]
    #[arg(long, value_name = "NAME")]
    tap: Option<String>,

    /// Count the packets in the scope of this segment [default: that of the tap, or of all segments]
    #[arg(long, value_name = "NAME")]
    segment: Option<String>,

    #[command(flatten)]
    window: window::Args,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let window = args.window.window()?;
    let config = Config::load(&args.config)?;
    let scope = capture_scope(&config, args.segment.as_deref(), args.tap.as_deref())?;
    check_output(&args)?;
    let mut inputs = Input::open_all(&args.captures)?;
    if let Some(input) = inputs.iter().find(|input| input.is_snapshot) {
        miette::bail!(
            help = "give it to `dropsketch decode` as it is",
            "{} is already a snapshot",
            input.name
        );
    }
    input::warn_of_repeats(&args.captures, "");

    let file_name = args.captures[0].file_name().filter(|&name| name != "-");
    let file_name = file_name.map_or("stdin".into(), |name| name.to_string_lossy().into_owned());
    let sketch = FlowSketch::new(config.profile).into_diagnostic()?;
    let mut snapshot = Snapshot::new(args.tap.unwrap_or(file_name), sketch);
    snapshot.scope = scope;
    for input in &mut inputs {
        let summary = input.encode(window, &mut snapshot, |_, _| ())?;
        input.warn(summary.warnings());
    }

    let bytes = snapshot.to_bytes();
    if input::is_dash(&args.output) {
        console::print(|out| out.write_all(&bytes))?;
    } else {
        dropsketch::atomic::write(&args.output, &bytes)?;
        let (path, packets) = (
            printable(&args.output.to_string_lossy()),
            snapshot.sketch.total(),
        );
        let plural = if packets == 1 { "" } else { "s" };
        console::note(format_args!(
            "wrote {path}: {packets} packet{plural} in {} bytes",
            bytes.len()
        ));
    }
    Ok(Outcome::Complete)
}

/// Refuses an output that would be lost or would destroy something, before a pipe is consumed.
fn check_output(args: &Args) -> miette::Result<()> {
    let output = &args.output;
    let name = printable(&output.to_string_lossy());
    let help = "name a snapshot file with -o, such as A.dsk";
    if input::is_dash(output) {
        miette::ensure!(
            !std::io::stdout().is_terminal(),
            help = help,
            "a snapshot is not text, and stdout is a terminal"
        );
        return Ok(());
    }
    let mut inputs = args.captures.iter().chain([&args.config]);
    if output.is_file() && inputs.any(|path| input::is_same_file(path, output)) {
        miette::bail!(
            help = help,
            "the output {name} is also an input, and would be overwritten"
        );
    }
    let has_packets = |mut reader: Reader| matches!(reader.next_record(), Ok(Some(_)));
    if output.is_file() && Reader::open(output).is_ok_and(has_packets) {
        miette::bail!(
            help = help,
            "the output {name} is a capture, and would be overwritten"
        );
    }
    miette::ensure!(
        !output.is_dir(),
        help = help,
        "the output {name} is a folder"
    );
    let folder = output
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    if folder.is_some_and(|folder| !folder.is_dir()) {
        miette::bail!(
            help = "make the folder first",
            "cannot write {name}: its folder does not exist"
        );
    }
    Ok(())
}
