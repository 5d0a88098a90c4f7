//! `dropsketch compare`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use dropsketch::atomic;
use dropsketch::compare::{self, End, NoteKind, Options, Source};
use dropsketch::flow::{Format, printable};

use super::flags::one_of;
use super::outcome::Outcome;
use super::{console, window};

/// Find the loss between two captures, one from each end of a path
///
/// It lines up the clocks, finds each flow's sender, and sees through copies, tunnels, NAT, offload
/// and fragments. It says what it assumed and what it could not compare.
///
/// A side is a pcap or pcapng file, which may be compressed, or - for stdin. It can also be several
/// rotated files, a folder of them, or a part of a file: FILE@in, FILE@out, FILE@INTERFACE.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dropsketch compare client.pcap server.pcap
  dropsketch compare client.pcap server.pcap* --filter 'udp port 5004' --html loss.html
  dropsketch compare router.pcap@in router.pcap@out
  dropsketch compare router.pcapng@lan0 router.pcapng@wan0 --lost lost.pcapng

Exit codes: 0 complete, 1 error, 2 usage, 3 uncertain.")]
pub struct Args {
    /// The captures of side A, and then those of side B
    #[arg(value_name = "CAPTURE", required_unless_present = "a", conflicts_with_all = ["a", "b"])]
    captures: Vec<PathBuf>,

    /// The files of side A, if their names do not tell the sides apart
    #[arg(short, value_name = "FILE", num_args = 1.., requires = "b")]
    a: Vec<PathBuf>,

    /// The files of side B
    #[arg(short, value_name = "FILE", num_args = 1.., requires = "a")]
    b: Vec<PathBuf>,

    /// Report only these flows, as for tcpdump: 'tcp port 443 and not host 192.0.2.1'
    #[arg(long, value_name = "FILTER")]
    filter: Option<String>,

    #[command(flatten)]
    window: window::Args,

    /// How the result is written
    #[arg(short, long, default_value = "table", ignore_case = true,
          value_parser = one_of(Format::ALL, Format::name, Format::from_name))]
    format: Format,

    /// Also write a self-contained page, with loss over time
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Also write the lost packets as a pcapng capture
    #[arg(long, value_name = "FILE")]
    lost: Option<PathBuf>,

    #[command(flatten)]
    overrides: Overrides,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Overrides for what is otherwise worked out")]
struct Overrides {
    /// How far B's clock is ahead of A's
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true, value_parser = offset)]
    offset: Option<f64>,

    /// The side that all flows pass first: a, b, or a filter for the flows that pass A first
    #[arg(long, value_name = "SIDE")]
    sender: Option<String>,

    /// Both captures ran all the time, so silence at an end is an outage
    #[arg(long)]
    whole_time: bool,

    /// All traffic should pass both sides, so a flow that only one saw is lost
    #[arg(long)]
    all_hosts: bool,

    /// The longest that a packet can take [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    max_delay: Option<Duration>,

    /// How many times each packet was captured, such as 1 or, for A and B, 2,1
    #[arg(long, value_name = "N", value_parser = copies)]
    copies: Option<[u8; 2]>,

    /// The payload of a TCP segment on the wire, to count larger packets by
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(1..))]
    mss: Option<u16>,

    /// Compare the packets of tunnels and mirrors, and not those inside
    #[arg(long)]
    no_tunnels: bool,

    /// Compare each fragment as a packet of its own
    #[arg(long)]
    no_reassembly: bool,

    /// Never pair flows that differ in an address or a port
    #[arg(long)]
    no_nat: bool,

    /// Never pair packets by their flow, size and time alone
    #[arg(long)]
    no_rewrites: bool,
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let options = options(&args)?;
    let [a, b] = match args.captures[..] {
        [] => [Source::open(&args.a)?, Source::open(&args.b)?],
        _ => Source::pair(&args.captures)?,
    };
    for output in args.html.iter().chain(&args.lost) {
        miette::ensure!(
            !a.reads(output) && !b.reads(output) && args.html != args.lost,
            help = "name a new file",
            "the output {} is also an input or the other output, and would be overwritten",
            printable(&output.to_string_lossy())
        );
    }
    let spinner = console::spinner("{spinner} {msg} {elapsed}", "comparing");
    let comparison = compare::compare(&a, &b, &options)?;
    drop(spinner);

    console::print(|out| comparison.write(args.format, out))?;
    let is_table = args.format == Format::Table;
    let notes = comparison.notes.iter();
    notes
        .filter(|note| !is_table || note.kind != NoteKind::Doubt)
        .for_each(console::note);
    save(args.html.as_deref(), |out| comparison.write_html(out))?;
    save(args.lost.as_deref(), |out| comparison.write_lost(out))?;
    Ok(Outcome::complete_if(comparison.is_complete()))
}

fn options(args: &Args) -> miette::Result<Options> {
    let (overrides, mut options) = (&args.overrides, Options::default());
    options.filter = args.filter.as_deref().map(str::parse).transpose()?;
    options.window = args.window.window()?;
    options.keep_lost = args.lost.is_some();
    options.offset = overrides.offset;
    if let Some(sender) = &overrides.sender {
        options.sender = End::from_name(sender);
        options.sent_by_a = options
            .sender
            .is_none()
            .then(|| sender.parse())
            .transpose()?;
    }
    options.whole_time = overrides.whole_time;
    options.all_hosts = overrides.all_hosts;
    options.max_delay = overrides.max_delay.unwrap_or(options.max_delay);
    options.copies = overrides.copies;
    options.mss = overrides.mss;
    options.tunnels = !overrides.no_tunnels;
    options.reassembly = !overrides.no_reassembly;
    options.nat = !overrides.no_nat;
    options.rewrites = !overrides.no_rewrites;
    Ok(options)
}

fn save(
    path: Option<&Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> miette::Result<()> {
    Ok(path.map_or(Ok(()), |path| atomic::write_with(path, write))?)
}

fn offset(text: &str) -> Result<f64, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds: &f64| seconds.is_finite());
    seconds.ok_or("write a number of seconds, such as -3600 or 0.25")
}

fn copies(text: &str) -> Result<[u8; 2], &'static str> {
    let (a, b) = text.split_once(',').unwrap_or((text, text));
    let count = |text: &str| text.parse().ok().filter(|&count| count > 0);
    let counts = count(a).zip(count(b)).map(<[u8; 2]>::from);
    counts.ok_or("write a count of at least 1, or one for each side, such as 2,1")
}
