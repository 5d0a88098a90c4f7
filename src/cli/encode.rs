//! `dropsketch encode`.

use std::io::IsTerminal;
use std::path::PathBuf;

use dropsketch::capture::Reader;
use dropsketch::compare;
use dropsketch::config::Config;
use dropsketch::flow::printable;

use super::console;
use super::outcome::Outcome;
use super::window::{self, count_options};

/// Count a capture into a snapshot file of a few kilobytes
///
/// Snapshots made with one config can be decoded against each other, against captures and against
/// the snapshots of that config's switches.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dropsketch encode before.pcap -c dropsketch.yaml -o A.dsk
  ssh server cat after.pcap.zst | dropsketch encode - -c dropsketch.yaml -o B.dsk")]
pub struct Args {
    /// A pcap or pcapng file, which may be compressed, or - for stdin. Several are added up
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
    let options = count_options(&args.window, args.segment.as_deref())?;
    let config = Config::load(&args.config)?;
    check_output(&args)?;
    let (snapshot, warnings) =
        compare::encode(&args.captures, &config, args.tap.as_deref(), &options)?;
    warnings.iter().for_each(console::note);

    let bytes = snapshot.to_bytes();
    if args.output.as_os_str() == "-" {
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
    if output.as_os_str() == "-" {
        miette::ensure!(
            !std::io::stdout().is_terminal(),
            help = help,
            "a snapshot is not text, and stdout is a terminal"
        );
        return Ok(());
    }
    let mut inputs = args.captures.iter().chain([&args.config]);
    if output.is_file() && inputs.any(|path| compare::is_same_file(path, output)) {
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
