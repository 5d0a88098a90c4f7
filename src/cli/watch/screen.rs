//! The live view, for a terminal.

use std::cmp::Reverse;

use ::console::{Term, style, truncate_str};
use dropsketch::flow::printable;
use dropsketch::monitor::{Board, Health, Point, SegmentView, Victim};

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
        let mut lines = self.lines(board, usize::from(height).saturating_sub(1));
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

    fn lines(&self, board: &Board, height: usize) -> Vec<String> {
        let segments = board.worst((height / 2).max(1));
        let (measured, all) = board.measured();
        let url = self.url.as_deref().unwrap_or_default();
        let wide = segments
            .iter()
            .map(|segment| segment.name.chars().count())
            .fold(7, usize::max)
            .min(24);
        let heading = |text: String| style(text).bold().to_string();
        let mut lines = vec![
            format!("{measured} of {all} segments measured. Press q to stop. {url}"),
            String::new(),
            heading(format!(
                "{:wide$}  {:7} {:>7}  {:14} {:>9} {:>5}  last epochs",
                "segment", "health", "loss", "state", "lost", "load"
            )),
        ];
        for segment in &segments {
            lines.push(row(segment, wide));
            let premarked = (segment.premarked_packets > 0).then(|| {
                let packets = segment.premarked_packets;
                format!("{packets} packets came with the colour bit already set")
            });
            let notes = [
                &segment.detail,
                &segment.hint,
                &dropped(segment),
                &premarked,
            ];
            let notes = notes.into_iter().flatten();
            lines.extend(notes.map(|note| format!("  {}", printable(note))));
        }
        if all > segments.len() {
            lines.push(format!("and {} more", all - segments.len()));
        }

        let partial = if segments.iter().any(|segment| segment.top_is_partial) {
            ", some of which list only part"
        } else {
            ""
        };
        let mut lists = [
            (
                format!("Top victims of the last 60 reports{partial}"),
                flow_rows(&segments, |it| &it.top_victims, wide),
            ),
            (
                "Dropped in a host, outside the taps".to_owned(),
                flow_rows(&segments, |it| &it.top_dropped, wide),
            ),
        ];
        // The first list leaves the second up to half of the room. Each has two lines above it.
        let room = height.saturating_sub(lines.len());
        let for_second = match lists[1].1.len() {
            0 => 0,
            rows => (rows + 2).min(room / 2),
        };
        lists[0].1.truncate((room - for_second).saturating_sub(2));
        for (title, rows) in lists.into_iter().filter(|(_, rows)| !rows.is_empty()) {
            lines.extend([String::new(), heading(title)].into_iter().chain(rows));
        }
        lines.truncate(height);
        lines
    }
}

/// A line for each flow that `of` gives for one of `segments`, with the most packets first.
fn flow_rows(
    segments: &[SegmentView],
    of: fn(&SegmentView) -> &[Victim],
    wide: usize,
) -> Vec<String> {
    let mut victims: Vec<_> = (segments.iter())
        .flat_map(|segment| of(segment).iter().map(move |victim| (victim, segment)))
        .collect();
    victims.sort_by_key(|(victim, _)| Reverse(victim.lost.unsigned_abs()));
    let row = |(victim, segment): (&Victim, &SegmentView)| {
        let name = printable(&segment.name);
        let drops: String = victim.drops.iter().map(|it| format!("  {it}")).collect();
        format!(
            "{name:wide$.wide$} {:>8}  {:4} {} > {}{}",
            victim.lost,
            victim.protocol,
            victim.source,
            victim.destination,
            printable(&drops)
        )
    };
    victims.into_iter().map(row).collect()
}

/// What hosts have dropped of `segment` outside its taps, if that counts against its health.
fn dropped(segment: &SegmentView) -> Option<String> {
    let most = segment.drops_outside.iter().find(|drop| !drop.expected)?;
    Some(format!(
        "hosts dropped {} of its packets, with {most}",
        percent(segment.drop_rate)
    ))
}

fn percent(share: f64) -> String {
    match 100.0 * share {
        0.0 => "0%".to_owned(),
        ..0.01 => "<0.01%".to_owned(),
        percent => format!("{percent:.2}%"),
    }
}

/// The line of `segment`, whose name gets `wide` columns.
fn row(segment: &SegmentView, wide: usize) -> String {
    let health = style(format!("{:7}", segment.health));
    let health = match segment.health {
        Health::Failing => health.red().bold(),
        Health::Losing => health.yellow(),
        Health::Clean => health.green(),
        Health::Idle => health.dim(),
        _ => health.magenta(),
    };
    let rate = segment.loss_rate.map_or("-".to_owned(), percent);
    let sample = match segment.sample_one_in {
        1 => String::new(),
        one_in => format!(" 1 flow in {one_in}"),
    };
    format!(
        "{:wide$.wide$}  {health} {rate:>7}  {:14} {:>9} {:>4.0}%  {}{sample}",
        printable(&segment.name),
        segment.state,
        segment.lost_packets,
        100.0 * segment.load,
        sparkline(segment)
    )
}

/// A bar for each recent epoch: `_` for no loss, `x` for none but drops in a host, and `?` where nothing was measured.
fn sparkline(segment: &SegmentView) -> String {
    let points = segment
        .history
        .iter()
        .skip(segment.history.len().saturating_sub(SPARKS));
    let size = |point: &Point| point.lost.map(i64::unsigned_abs);
    let peak = points.clone().filter_map(size).max().unwrap_or(1);
    let bar = |point: &Point| match size(point) {
        None => '?',
        Some(0) if point.dropped > 0 => 'x',
        Some(0) => '_',
        Some(size) => {
            ['▂', '▃', '▄', '▅', '▆', '▇', '█'][(6.0 * size as f64 / peak as f64) as usize]
        }
    };
    points.map(bar).collect()
}
