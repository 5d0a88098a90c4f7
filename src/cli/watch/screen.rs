//! The live view, for a terminal.

use std::cmp::Reverse;

use ::console::{Term, style, truncate_str};
use dropsketch::flow::printable;
use dropsketch::monitor::{Board, SegmentView};

use crate::cli::console;

/// Epochs in a sparkline.
const SPARKS: usize = 20;

pub struct Screen {
    url: Option<String>,
    shown: Vec<String>,
}

impl Screen {
    pub fn new(url: Option<String>) -> Self {
        Self {
            url,
            shown: Vec::new(),
        }
    }

    /// Draws the board over what was drawn before, if it has changed.
    pub fn draw(&mut self, board: &Board) -> miette::Result<()> {
        let (height, width) = Term::stdout().size();
        let mut lines = self.lines(board.segments(), usize::from(height).saturating_sub(1));
        lines
            .iter_mut()
            .for_each(|line| *line = truncate_str(line, width.into(), "…").into_owned());
        if lines != self.shown {
            let start = if self.shown.is_empty() {
                "\x1b[2J\x1b[H"
            } else {
                "\x1b[H"
            };
            console::print(|out| write!(out, "{start}{}\x1b[K\n\x1b[J", lines.join("\x1b[K\n")))?;
            self.shown = lines;
        }
        Ok(())
    }

    fn lines(&self, mut segments: Vec<SegmentView>, height: usize) -> Vec<String> {
        segments.sort_by_key(|segment| (segment.healthy, segment.top_victims.is_empty()));
        let measured = segments.iter().filter(|segment| segment.healthy).count();
        let url = self.url.as_deref().unwrap_or_default();
        let wide = segments
            .iter()
            .map(|segment| segment.name.chars().count())
            .fold(7, usize::max)
            .min(24);
        let heading = |text: String| style(text).bold().to_string();
        let mut lines = vec![
            format!(
                "{measured} of {} segments measured. Ctrl-C stops. {url}",
                segments.len()
            ),
            String::new(),
            heading(format!(
                "{:wide$}  {:13} {:>9} {:>11} {:>5}  last epochs",
                "segment", "state", "lost now", "lost in all", "load"
            )),
        ];
        let room = (height / 2).max(1);
        for segment in segments.iter().take(room) {
            let state = style(format!("{:13}", segment.state));
            let state = match segment.state {
                "ok" => state.green(),
                "starting" => state.dim(),
                _ if segment.healthy => state.yellow(),
                _ => state.red(),
            };
            let now = segment
                .history
                .back()
                .and_then(|point| point.lost)
                .map_or("?".to_owned(), |lost| lost.to_string());
            let (name, load) = (printable(&segment.name), 100.0 * segment.load);
            let mut line = format!(
                "{name:wide$.wide$}  {state} {now:>9} {:>11} {load:>4.0}%  {}",
                segment.lost_packets,
                sparkline(segment)
            );
            if segment.sample_one_in > 1 {
                line += &format!(" 1 flow in {}", segment.sample_one_in);
            }
            lines.push(line);
            lines.extend(
                segment
                    .detail
                    .iter()
                    .map(|detail| format!("  {}", printable(detail))),
            );
        }
        if segments.len() > room {
            lines.push(format!("and {} more", segments.len() - room));
        }

        let mut victims: Vec<_> = segments
            .iter()
            .flat_map(|segment| {
                segment
                    .top_victims
                    .iter()
                    .map(move |victim| (victim, segment))
            })
            .collect();
        victims.sort_by_key(|(victim, _)| Reverse(victim.lost.unsigned_abs()));
        if !victims.is_empty() {
            let partial = if segments.iter().any(|segment| segment.top_is_partial) {
                ", some of which list only part"
            } else {
                ""
            };
            lines.extend([
                String::new(),
                heading(format!("Top victims of the last 60 reports{partial}")),
            ]);
        }
        for (victim, segment) in victims {
            let name = printable(&segment.name);
            lines.push(format!(
                "{name:wide$.wide$} {:>8}  {:4} {} > {}",
                victim.lost, victim.protocol, victim.source, victim.destination
            ));
        }
        lines.truncate(height);
        lines
    }
}

/// A bar for each recent epoch: `_` for no loss, and `?` where nothing was measured.
fn sparkline(segment: &SegmentView) -> String {
    let points = segment
        .history
        .iter()
        .skip(segment.history.len().saturating_sub(SPARKS));
    let sizes = points.map(|point| point.lost.map(i64::unsigned_abs));
    let peak = sizes.clone().flatten().max().unwrap_or(1);
    let bar = |size| match size {
        None => '?',
        Some(0) => '_',
        Some(size) => {
            ['▂', '▃', '▄', '▅', '▆', '▇', '█'][(6.0 * size as f64 / peak as f64) as usize]
        }
    };
    sizes.map(bar).collect()
}
