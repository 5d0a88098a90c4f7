//! Decoding the files on the command line.

use std::iter::{repeat, repeat_n};

use dropsketch::capture::{self, Disparity, Summary, Window};
use dropsketch::config::Config;
use dropsketch::flow::{FlowSketch, Hint, Profile, Report, SampleLevel, Scope, printable};
use dropsketch::snapshot::{Difference, Side, Snapshot};
use miette::{IntoDiagnostic, miette};

use super::input::{self, Input};
use super::spool::Spool;
use super::total::Total;
use super::{Args, Outcome, advice, console};

struct Capture {
    side: Side,
    input: Input,
    /// What its latest reading found.
    summary: Summary,
    spool: Option<Spool>,
}

impl Capture {
    /// Counts the capture. A pipe is read once, and then replayed if `may_grow` was set.
    fn count(
        &mut self,
        snapshot: &mut Snapshot,
        window: Window,
        may_grow: bool,
    ) -> miette::Result<()> {
        if let Some(spool) = &mut self.spool {
            spool.replay(&mut snapshot.sketch).map_err(|error| {
                let help =
                    "point TMPDIR at a folder with free space, or save the capture to a file";
                miette!(
                    help = help,
                    "cannot keep the flows of {} for a larger sketch: {error}",
                    self.input.name
                )
            })?;
            self.summary.record_in(snapshot);
            return Ok(());
        }
        self.spool = (may_grow && self.input.is_pipe()).then(Spool::new);
        self.summary = self.input.encode(window, snapshot, |flow, count| {
            if let Some(spool) = &mut self.spool {
                spool.push(flow, count);
            }
        })?;
        Ok(())
    }
}

/// The files of a segment: snapshots, which are added up as they are read, and captures.
struct Files {
    total: Total,
    /// The profile and the sample level that the config or the snapshots fix.
    fixed: Option<(Profile, SampleLevel)>,
    /// The scope of the snapshots, in which captures are counted too.
    scope: Option<Scope>,
    captures: Vec<Capture>,
}

impl Files {
    fn open(args: &Args, configured: Option<&Profile>) -> miette::Result<Self> {
        let inputs = Input::open_all(args.upstream.iter().chain(&args.downstream))?;
        warn_of_repeats(args);
        let mut files = Self {
            total: Total::new(args),
            fixed: configured.map(|profile| (profile.clone(), SampleLevel::ALL_FLOWS)),
            scope: None,
            captures: Vec::new(),
        };
        let sides = repeat_n(Side::Upstream, args.upstream.len()).chain(repeat(Side::Downstream));
        let mut readings = Vec::new();
        for (side, mut input) in sides.zip(inputs) {
            if !input.is_snapshot {
                files.captures.push(Capture {
                    side,
                    input,
                    summary: Summary::default(),
                    spool: None,
                });
                continue;
            }
            let mut snapshot = input.snapshot()?;
            let profile = snapshot.sketch.profile();
            check_snapshot(args, &input.name, profile, configured)?;
            files.fixed = Some((profile.clone(), snapshot.sample));
            files.scope = Some(snapshot.scope.clone());
            input.warn(advice::uncounted(&snapshot));

            // Errors name the file, which the user can act on, and not the tap.
            let tap = std::mem::replace(&mut snapshot.tap, input.name.clone());
            let reading = (
                side,
                tap,
                snapshot.taken,
                snapshot.coverage,
                snapshot.sketch.total(),
            );
            if let Some((_, earlier)) = readings.iter().find(|(earlier, _)| *earlier == reading) {
                input.warn_of_copy(earlier);
            }
            readings.push((reading, input));
            files.total.add(side, snapshot)?;
        }
        Ok(files)
    }

    /// Counts the captures and decodes, in ever larger sketches if nothing fixes the size.
    fn decode(&mut self, args: &Args, window: Window) -> miette::Result<(Difference, Report)> {
        let may_grow = self.fixed.is_none();
        let first = || (first_profile(args), SampleLevel::ALL_FLOWS);
        let (mut profile, sample) = self.fixed.clone().unwrap_or_else(first);
        loop {
            for capture in &mut self.captures {
                let sketch = FlowSketch::new(profile.clone()).into_diagnostic()?;
                let mut snapshot = Snapshot::new(&capture.input.name, sketch);
                snapshot.sample = sample;
                snapshot.scope = self.scope.clone().unwrap_or_default();
                capture.count(&mut snapshot, window, may_grow)?;
                self.total.add(capture.side, snapshot)?;
            }
            let difference = self.total.take();
            let report = super::decoded(&difference);
            match capture::grown(&profile, &report).filter(|_| may_grow) {
                Some(larger) => profile = larger,
                None => return Ok((difference, report)),
            }
        }
    }
}

pub fn decode(args: &Args, config: Option<&Config>) -> miette::Result<Outcome> {
    let configured = config.map(|config| &config.profile);
    let window = args.window.window()?;
    let mut files = Files::open(args, configured)?;
    if let Some(config) = config.filter(|_| files.scope.is_none() || args.segment.is_some()) {
        files.scope = Some(super::capture_scope(config, args.segment.as_deref(), None)?);
    }
    let (difference, report) = files.decode(args, window)?;
    let captures = files.captures;
    for capture in &captures {
        capture.input.warn(capture.summary.warnings());
    }
    console::print(|out| match args.downstream[..] {
        [] => report.write_traffic(args.format, out),
        _ => report.write(args.format, out),
    })?;
    let summary = match args.downstream[..] {
        [] => report.traffic_summary(),
        _ => report.summary(),
    };
    super::note_if_incomplete(&report, args.format, summary);
    advice::on_shortfall(&report, &difference.sketch().profile().params, "");
    let only_captures = captures.len() == args.upstream.len() + args.downstream.len();
    if !report.decoded() && configured.is_some() && only_captures {
        console::note("hint: without -c, decode sizes the sketch for captures itself");
    }
    explain(&difference, &report, &captures);
    Ok(super::outcome(report.complete))
}

fn first_profile(args: &Args) -> Profile {
    let mut profile = capture::first_profile();
    profile.key = args.key.unwrap_or(profile.key);
    profile
}

fn warn_of_repeats(args: &Args) {
    input::warn_of_repeats(&args.upstream, " upstream");
    input::warn_of_repeats(&args.downstream, " downstream");
    for path in &args.upstream {
        if args
            .downstream
            .iter()
            .any(|other| input::is_same_file(path, other))
        {
            let name = printable(&path.to_string_lossy());
            console::warn(format_args!(
                "{name} is both upstream and downstream, so it cancels itself"
            ));
        }
    }
}

/// Refuses a snapshot that the flags cannot apply to.
fn check_snapshot(
    args: &Args,
    name: &str,
    profile: &Profile,
    configured: Option<&Profile>,
) -> miette::Result<()> {
    if args.window.is_given() {
        let help = "give the window to `dropsketch encode`, or decode the captures themselves";
        miette::bail!(
            help = help,
            "{name} is a snapshot, which --from and --until cannot narrow"
        );
    }
    if let Some(key) = args.key.filter(|&key| key != profile.key) {
        let help = "leave out --key: a snapshot keeps the key that it was made with";
        miette::bail!(
            help = help,
            "{name} and --key differ in key: {} against {key}",
            profile.key
        );
    }
    if let Some(Err(found)) = configured.map(|configured| profile.check_same(configured)) {
        let (parameter, ours, theirs) = (found.parameter, found.ours, found.theirs);
        let help = "leave out -c: snapshots need no config";
        miette::bail!(
            help = help,
            "{name} and the config differ in {parameter}: {ours} against {theirs}"
        );
    }
    Ok(())
}

/// Names causes other than loss. A hint is a guess, so it gives way to a cause that is seen.
fn explain(difference: &Difference, report: &Report, captures: &[Capture]) {
    let sides = difference
        .coverage(Side::Upstream)
        .zip(difference.coverage(Side::Downstream));
    let disparities = sides.map_or(Vec::new(), |(up, down)| {
        Disparity::between(up, down, report)
    });
    let offload_named = captures
        .iter()
        .any(|capture| capture.summary.shows_offload());
    for disparity in &disparities {
        if !(offload_named && matches!(disparity, Disparity::Offload { .. })) {
            console::warn(disparity);
        }
    }
    let timing = disparities
        .iter()
        .any(|disparity| matches!(disparity, Disparity::Time { .. }));
    let offload = offload_named || disparities.len() > usize::from(timing);
    match report.hint() {
        Some(Hint::Swapped) if offload => {}
        Some(Hint::Nat { .. }) if timing => {}
        Some(hint) => console::note(format_args!("hint: {hint}")),
        None => {}
    }
}
