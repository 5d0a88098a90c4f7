//! `dropsketch watch`.

mod keys;
mod lines;
mod screen;

use std::collections::{BTreeMap, BTreeSet};
use std::io::IsTerminal;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use dropsketch::config::Config;
use dropsketch::flow::printable;
use dropsketch::monitor::{self, Board, Finding, Monitor, Options, State};
use miette::miette;
use tokio::net::TcpListener;

pub use lines::{Format, Lines};

use super::{Outcome, block_on, console, signals};

/// Report the exact loss of every segment in every epoch, while traffic flows
///
/// The first tap on a path writes a colour into one DSCP bit of each packet. It runs until you press
/// q or interrupt it. The marking ends then, and the taps go on counting. On a new network, run
/// `dropsketch check` first.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dropsketch watch -c dropsketch.yaml --listen 9464
  dropsketch watch -c dropsketch.yaml --format json >> loss.jsonl")]
pub struct Args {
    /// The config
    #[arg(short, long, value_name = "CFG")]
    config: PathBuf,
    #[command(flatten)]
    output: Output,
    /// Where the last readings are kept, so that a restart leaves no gap [default: CFG.state]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Keep nothing on disk; a restart then begins with a gap
    #[arg(long, conflicts_with = "state")]
    no_state: bool,
    /// Keep counting every flow when there are too many victims to list
    #[arg(long)]
    no_sampling: bool,
    /// Leave the taps marking when `watch` exits or is killed
    #[arg(long)]
    keep_marking: bool,
}

/// Where the records go, and for how long.
#[derive(clap::Args)]
pub struct Output {
    /// How to print results
    #[arg(long, value_enum, default_value = "table")]
    pub format: Format,
    /// Serve the page at / and Prometheus metrics at /metrics; a bare port binds loopback
    #[arg(long, value_name = "ADDR", value_parser = socket_address)]
    pub listen: Option<SocketAddr>,
    /// Stop once every segment has had this many epochs
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub epochs: Option<u64>,
}

fn socket_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.trim_start_matches(':').parse() {
        return Ok(SocketAddr::from(([127, 0, 0, 1], port)));
    }
    let found = text.to_socket_addrs().ok().and_then(|mut all| all.next());
    found.ok_or_else(|| {
        "expected a port, or an address and a port such as 127.0.0.1:9464".to_owned()
    })
}

pub fn run(args: Args) -> miette::Result<Outcome> {
    let config = Config::load(&args.config)?;
    let mut options = Options::default();
    options.sampling = !args.no_sampling;
    options.keep_marking = args.keep_marking;
    if !args.no_state {
        let mut beside = args.config.into_os_string();
        beside.push(".state");
        options.state = Some(args.state.unwrap_or(beside.into()));
    }
    block_on(watch(config, options, &args.output))
}

/// Watches until it is interrupted, the epochs are over or stdout is closed.
pub async fn watch(config: Config, options: Options, output: &Output) -> miette::Result<Outcome> {
    let board = Arc::new(Board::new(&config));
    let url = match output.listen {
        Some(address) => Some(listen(address, board.clone()).await?),
        None => None,
    };
    let segments: Vec<_> = config.segments.keys().cloned().collect();
    let interrupted = signals::interruption_or_heeded_hangup()?;
    let mut monitor = Monitor::start(config, options).await?;
    let shown = show(&mut monitor, &board, segments, url, output, interrupted).await;
    // The marking ends whatever went wrong. A record that nobody read is given again by the next `watch`.
    for failure in monitor.close(matches!(shown, Ok(Some(_)))).await {
        console::warn(format_args!(
            "{failure}; its taps may still be marking, which `dropsketch unmark` ends"
        ));
    }
    Ok(shown?.unwrap_or(Outcome::Complete))
}

/// Shows records until it is time to stop. There is no outcome if the reader of stdout has gone.
async fn show(
    monitor: &mut Monitor,
    board: &Board,
    segments: Vec<String>,
    url: Option<String>,
    output: &Output,
    interrupted: impl Future<Output = ()>,
) -> miette::Result<Option<Outcome>> {
    let mut interrupted = std::pin::pin!(interrupted);
    let mut unfinished = segments.len();
    let mut unwarned = BTreeSet::from_iter(segments.iter().cloned());
    let mut epochs_left: BTreeMap<_, _> = segments
        .into_iter()
        .map(|name| (name, (output.epochs, 0)))
        .collect();
    let on_screen = output.format == Format::Table && std::io::stdout().is_terminal();
    let mut screen = on_screen.then(|| screen::Screen::new(url));
    let keys = on_screen.then(keys::Keys::listen).flatten();
    let mut redraw = tokio::time::interval(Duration::from_millis(250));
    let mut lines = lines::Lines::new(output.format);
    let mut outcome = Outcome::Complete;
    while unfinished > 0 {
        let record = tokio::select! {
            record = monitor.next() => record,
            () = &mut interrupted => break,
            _ = redraw.tick(), if on_screen => {
                screen.iter_mut().try_for_each(|screen| screen.draw(board))?;
                if keys.as_ref().is_some_and(keys::Keys::ask_to_quit) {
                    break;
                }
                continue;
            }
        };
        board.record(&record);
        let replayed = matches!(record.finding, Finding::Replayed(_));
        if !on_screen && !lines.print(&record)? {
            return Ok(None);
        }
        if record.premarked > 0 && unwarned.remove(&record.segment) && !on_screen {
            console::warn(format_args!(
                "segment {}: {} packets came with the colour bit already set, which marking overwrites; \
                 if the network uses that bit, pick another `colour`, or leave them out with `except`",
                printable(&record.segment),
                record.premarked
            ));
        }
        // The first epoch only connects and takes a first reading, however long that takes.
        let is_starting =
            record.state == State::Starting || (record.state, record.epoch) == (State::Slow, 1);
        if let Some((Some(left), last)) = epochs_left.get_mut(&record.segment)
            && !is_starting
            && !replayed
        {
            let is_new = record.epoch > *last;
            unfinished -= usize::from(is_new && *left == 1);
            *left = left.saturating_sub(is_new.into());
            *last = record.epoch.max(*last);
            outcome = if record.state == State::Ok {
                outcome
            } else {
                Outcome::Incomplete
            };
        }
    }
    screen
        .iter_mut()
        .try_for_each(|screen| screen.draw(board))?;
    Ok(Some(outcome))
}

async fn listen(address: SocketAddr, board: Arc<Board>) -> miette::Result<String> {
    let failed = |error| {
        miette!(
            help = "give --listen a free port on an address of this host",
            "cannot listen on {address}: {error}"
        )
    };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let url = format!("http://{}/", listener.local_addr().map_err(failed)?);
    console::note(format_args!(
        "The page is at {url} and the metrics at {url}metrics"
    ));
    if !address.ip().is_loopback() {
        console::warn("the page shows flow addresses, and has no login or TLS");
    }
    tokio::spawn(monitor::serve(listener, board));
    Ok(url)
}
