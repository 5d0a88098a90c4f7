//! The flags that limit captures to a time window, and the options for counting them.

use std::time::Duration;

use dropsketch::capture::{Window, parse_time, time_text};
use dropsketch::compare::CountOptions;

use super::console;

#[derive(clap::Args)]
#[group(id = "window")]
pub struct Args {
    /// Leave out earlier packets of captures: 2026-08-01T12:00:00Z, or seconds since 1970
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Duration>,

    /// Leave out later packets of captures
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Duration>,
}

impl Args {
    pub fn window(&self) -> miette::Result<Window> {
        let Self { from, until } = *self;
        if let Some((from, until)) = from.zip(until).filter(|(from, until)| from > until) {
            miette::bail!(
                "--from {} is after --until {}",
                time_text(from),
                time_text(until)
            );
        }
        Ok(Window { from, until })
    }

    pub fn is_given(&self) -> bool {
        self.from.or(self.until).is_some()
    }
}

/// The options that `decode` and `encode` share, with a progress bar for each file.
pub(super) fn count_options(window: &Args, segment: Option<&str>) -> miette::Result<CountOptions> {
    let mut options = CountOptions::default();
    options.window = window.window()?;
    options.segment = segment.map(String::from);
    options.progress = |name, bytes, stream| {
        let bar = match bytes {
            Some(bytes) => console::progress(name, bytes),
            None => console::spinner("{spinner} {msg} {bytes}", name),
        };
        Box::new(bar.wrap_read(stream))
    };
    Ok(options)
}
