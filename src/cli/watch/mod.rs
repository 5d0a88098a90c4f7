//! `dropsketch watch`.
//!
//! A write to stdout or stderr blocks for as long as nobody reads, or a terminal is paused. So the
//! records, the live view and the notes each have a thread, and the main task writes nothing. It is
//! always free to heed a signal and end the marking.

mod follow;
mod keys;
mod lines;
mod log_file;
mod progress;
mod screen;

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use dropsketch::config::Config;
use dropsketch::monitor::{self, Board, Monitor, Options};
use futures::future::{OptionFuture, maybe_done};
use miette::miette;
use tokio::net::TcpListener;

pub use lines::{Format, Lines};

use super::console::Notes;
use super::signals::{self, Stop};
use super::{Outcome, block_on, listen};
use follow::Follower;
use progress::Progress;
use screen::Screen;

/// How often the live view is drawn.
const REDRAW: Duration = Duration::from_millis(250);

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
    /// Let browsers open the page under this host name too, as they do through a proxy; may be repeated
    #[arg(long, value_name = "NAME", requires = "listen", value_parser = host_name)]
    allow_host: Vec<String>,
    /// Stop once every segment has had this many epochs
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub epochs: Option<u64>,
}

fn socket_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.trim_start_matches(':').parse() {
        return Ok(SocketAddr::from(([127, 0, 0, 1], port)));
    }
    listen::resolve(text).ok_or_else(|| {
        "expected a port, or an address and a port such as 127.0.0.1:9464".to_owned()
    })
}

fn host_name(text: &str) -> Result<String, String> {
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || "-._:".contains(letter);
    match !text.is_empty() && text.chars().all(is_allowed) {
        true => Ok(text.to_owned()),
        false => Err("expected one host name, such as loss.example.org".to_owned()),
    }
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
    let notes = Notes::start();
    let on_screen = output.format == Format::Table && std::io::stdout().is_terminal();
    let interrupted = signals::interruption_or_heeded_hangup()?;
    let mut stop = Stop::at(async move {
        tokio::select! {
            () = interrupted => {}
            () = keys::quit(), if on_screen => {}
        }
    });
    let watched = measure(config, options, output, on_screen, &notes, &mut stop).await;
    stop.wait_for(notes.flush()).await;
    watched.inspect_err(|_| signals::stop_catching())
}

async fn measure(
    config: Config,
    options: Options,
    output: &Output,
    on_screen: bool,
    notes: &Notes,
    stop: &mut Stop,
) -> miette::Result<Outcome> {
    // This comes before any note, since stderr may be the same file.
    if let Some(warning) = log_file::mend_end() {
        notes.warn(warning);
    }
    let board = Arc::new(Board::new(&config));
    let (listener, url) = match output.listen {
        Some(address) => Some(bind(address, notes).await?),
        None => None,
    }
    .unzip();
    let progress = Progress::new(config.segments.keys(), output.epochs);
    let monitor = Monitor::start(config, options).await?;
    // A scrape before this would see the counters at 0, and then count all their past again.
    board.carry_on(&monitor);
    let names = output.allow_host.clone();
    if let Some(listener) = listener {
        tokio::spawn(monitor::serve_under(listener, board.clone(), names));
    }
    let lines = (!on_screen).then(|| Lines::new(output.format));
    let follower = Follower::new(board.clone(), lines, progress, notes.clone());
    let mut following = follower.start(monitor);
    let (end_view, view_ended) = channel();
    let view = on_screen.then(|| follow::on_thread(move || draw(url, &board, &view_ended)));
    let mut view = std::pin::pin!(maybe_done(OptionFuture::from(view)));

    tokio::select! {
        () = following.ended() => {}
        () = stop.requested() => {}
        // Before it is told to, the view ends only by an error.
        () = &mut view, if on_screen => {}
    }
    // The marking ends whatever went wrong.
    let (outcome, failures) = following.close(stop).await;
    drop(end_view);
    stop.wait_for(&mut view).await;
    for failure in failures {
        notes.warn(format_args!(
            "{failure}; its taps may still be marking, which `dropsketch unmark` ends"
        ));
    }
    view.take_output().flatten().transpose()?;
    outcome
}

/// Draws the live view until the sender of `ended` is dropped, and then once more.
fn draw(url: Option<String>, board: &Board, ended: &Receiver<()>) -> miette::Result<()> {
    let mut screen = Screen::new(url);
    screen.draw(board)?;
    while ended.recv_timeout(REDRAW) == Err(RecvTimeoutError::Timeout) {
        screen.draw(board)?;
    }
    screen.draw(board)
}

/// Listens for the page's visitors on `address`, and gives its URL.
async fn bind(address: SocketAddr, notes: &Notes) -> miette::Result<(TcpListener, String)> {
    let failed = |error| {
        miette!(
            help = "give --listen a free port on an address of this host",
            "cannot listen on {address}: {error}"
        )
    };
    let listener = listen::bind(address).await.map_err(failed)?;
    let url = format!("http://{}/", listener.local_addr().map_err(failed)?);
    notes.note(format_args!(
        "The page is at {url} and the metrics at {url}metrics"
    ));
    if !address.ip().is_loopback() {
        notes.warn("the page shows flow addresses, and has no login or TLS");
    }
    Ok((listener, url))
}
