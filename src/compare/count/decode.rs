//! Upstream files less downstream files.

use std::iter::{repeat, repeat_n};
use std::path::PathBuf;

use super::explain::{TwoWay, explain};
use super::input::{self, CountOptions, Input};
use super::spool::Spool;
use crate::capture::{self, Reach, Summary, Window};
use crate::compare::error::CompareError;
use crate::compare::note::{Note, NoteKind};
use crate::compare::paths::{display_name, is_same_file};
use crate::config::Config;
use crate::flow::frame::Unkeyed;
use crate::flow::{FlowSketch, Profile, Report, SampleLevel, Scope};
use crate::sketch::Estimate;
use crate::snapshot::{Difference, Side, Snapshot};

/// The result of [`decode`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Decoded {
    /// The victims. It is not complete if nothing was counted.
    pub report: Report,
    /// The profile that gave it.
    pub profile: Profile,
    /// Doubts, warnings and hints, in that order.
    pub notes: Vec<Note>,
}

/// Lists the flows whose counts differ between the upstream and the downstream files.
///
/// A file is a snapshot or a capture, and `-` is stdin. If neither `config` nor a snapshot fixes
/// the sketch, it grows until every victim is listed.
///
/// ```
/// # let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
/// # let flow = dropsketch::flow::Flow { src, dst, proto: 17, sport: 5353, dport: 53 };
/// # let folder = tempfile::tempdir()?;
/// # let [before, after] = ["before.pcap", "after.pcap"].map(|name| folder.path().join(name));
/// # for (path, lost) in [(&before, 0..0), (&after, 40..43)] {
/// #     let mut writer = dropsketch::capture::Writer::new(std::fs::File::create(path)?)?;
/// #     for n in (0..100_u64).filter(|n| !lost.contains(n)) {
/// #         let time = std::time::Duration::from_millis(1_000_000 + 100 * n);
/// #         writer.write(time, &dropsketch::flow::frame::build(&flow, &n.to_be_bytes()))?;
/// #     }
/// # }
/// // `before` is a capture of 100 packets of `flow`, and `after` lacks three of them.
/// let decoded = dropsketch::decode(&[before], &[after], None, &Default::default())?;
/// assert!(decoded.report.complete);
/// assert_eq!(decoded.report.victims, [(flow, 3)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn decode(
    upstream: &[PathBuf],
    downstream: &[PathBuf],
    config: Option<&Config>,
    options: &CountOptions,
) -> Result<Decoded, CompareError> {
    let mut files = Files::open(upstream, downstream, config, options)?;
    if let Some(config) = config.filter(|_| files.scope.is_none() || options.segment.is_some()) {
        files.scope = Some(options.scope(config, None)?);
    }
    let (difference, mut report) = files.decode(options)?;

    let mut notes = Vec::new();
    let mut is_blind = false;
    for Capture { input, summary, .. } in &files.captures {
        files.warnings.extend(input.named(summary.warnings()));
        files.is_empty &= summary.packets == 0;
        if summary.is_much(summary.unread()) {
            let (unread, frames, name) = (summary.unread(), summary.frames, &input.name);
            notes.push(Note::new(
                NoteKind::Doubt,
                format!("{unread} of the {frames} frames of {name} could not be read"),
            ));
            // What a switch of the config would not count either is no reason to doubt the rest.
            is_blind |= files.fixed.is_none() && !downstream.is_empty();
        }
        if summary.unkeyed.contains_key(&Unkeyed::Wrapped) {
            let hint = format!(
                "without -c or a snapshot, decode also counts the other IP packets of {}",
                input.name
            );
            notes.push(Note::new(NoteKind::Hint, hint));
        }
    }
    if files.is_empty {
        notes.push(Note::new(
            NoteKind::Doubt,
            "no packet was counted, so the result says nothing of loss".into(),
        ));
    }
    if files.is_empty || is_blind {
        report.complete = false;
        report.estimate.get_or_insert(Estimate {
            victims: report.victims.len() as u64,
            lower_bound: true,
        });
    }
    notes.extend(
        files
            .warnings
            .into_iter()
            .map(|text| Note::new(NoteKind::Warning, text)),
    );
    let only_captures = files.captures.len() == upstream.len() + downstream.len();
    if !report.decoded() && config.is_some() && only_captures {
        notes.push(Note::new(
            NoteKind::Hint,
            "without -c, decode sizes the sketch for captures itself".into(),
        ));
    }
    let captures: Vec<_> = files
        .captures
        .iter()
        .map(|capture| (capture.side, &capture.summary))
        .collect();
    let two_way = (only_captures && !downstream.is_empty()).then_some(&files.two_way);
    notes.extend(explain(&difference, &report, &captures, two_way));
    notes.sort_by_key(|note| note.kind);
    Ok(Decoded {
        report,
        profile: difference.sketch().profile().clone(),
        notes,
    })
}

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
        two_way: &mut TwoWay,
    ) -> Result<(), CompareError> {
        if let Some(spool) = &mut self.spool {
            spool.replay(&mut snapshot.sketch).map_err(|error| {
                CompareError::new(
                    format!(
                        "cannot keep the flows of {} for a larger sketch: {error}",
                        self.input.name
                    ),
                    "point TMPDIR at a folder with free space, or save the capture to a file",
                )
            })?;
            self.summary.record_in(snapshot);
            return Ok(());
        }
        self.spool = (may_grow && self.input.is_pipe()).then(Spool::new);
        // Only a sketch that nothing fixes can never meet a switch's.
        let reach = if may_grow {
            Reach::AllIp
        } else {
            Reach::AsSwitches
        };
        self.summary = self.input.count(window, reach, snapshot, |flow, count| {
            two_way.add(flow);
            if let Some(spool) = &mut self.spool {
                spool.push(flow, count);
            }
        })?;
        Ok(())
    }
}

/// The files of a segment: snapshots, which are added up as they are read, and captures.
#[derive(Default)]
struct Files {
    total: Option<Difference>,
    /// The profile and the sample level that the config or the snapshots fix.
    fixed: Option<(Profile, SampleLevel)>,
    /// The scope of the snapshots, in which captures are counted too.
    scope: Option<Scope>,
    captures: Vec<Capture>,
    /// Whether no file has a packet.
    is_empty: bool,
    two_way: TwoWay,
    warnings: Vec<String>,
}

impl Files {
    fn open(
        upstream: &[PathBuf],
        downstream: &[PathBuf],
        config: Option<&Config>,
        options: &CountOptions,
    ) -> Result<Self, CompareError> {
        let configured = config.map(|config| &config.profile);
        let inputs = Input::open_all(upstream.iter().chain(downstream), options.progress)?;
        let mut files = Self {
            fixed: configured.map(|profile| (profile.clone(), SampleLevel::ALL_FLOWS)),
            is_empty: true,
            warnings: repeats(upstream, downstream),
            ..Self::default()
        };
        let sides = repeat_n(Side::Upstream, upstream.len()).chain(repeat(Side::Downstream));
        let mut readings = Vec::<(_, Input)>::new();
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
            check_snapshot(options, &input.name, profile, configured)?;
            files.fixed = Some((profile.clone(), snapshot.sample));
            files.scope = Some(snapshot.scope.clone());
            files.is_empty &= snapshot.sketch.is_zero();
            files.warnings.extend(input.named(uncounted(&snapshot)));

            // Errors name the file, which the user can act on, and not the tap.
            let tap = std::mem::replace(&mut snapshot.tap, input.name.clone());
            let reading = (
                side,
                tap,
                snapshot.taken,
                snapshot.coverage,
                snapshot.sketch.total(),
            );
            if let Some((_, earlier)) = readings.iter().find(|(earlier, _)| *earlier == reading)
                && !is_same_file(&input.path, &earlier.path)
            {
                let (name, earlier) = (&input.name, &earlier.name);
                files.warnings.push(format!(
                    "{name} is a copy of {earlier}, so its packets count twice"
                ));
            }
            readings.push((reading, input));
            if options.ignore_deployment {
                snapshot.deployment = None;
            }
            add(&mut files.total, side, &snapshot)?;
        }
        Ok(files)
    }

    /// Counts the captures and decodes, in ever larger sketches if nothing fixes the size.
    fn decode(&mut self, options: &CountOptions) -> Result<(Difference, Report), CompareError> {
        let may_grow = self.fixed.is_none();
        let mut first = capture::first_profile();
        first.key = options.key.unwrap_or(first.key);
        let (mut profile, sample) = self
            .fixed
            .clone()
            .unwrap_or((first, SampleLevel::ALL_FLOWS));
        loop {
            for capture in &mut self.captures {
                let sketch = FlowSketch::new(profile.clone()).map_err(CompareError::plain)?;
                let mut snapshot = Snapshot::new(&capture.input.name, sketch);
                snapshot.sample = sample;
                snapshot.scope = self.scope.clone().unwrap_or_default();
                capture.count(&mut snapshot, options.window, may_grow, &mut self.two_way)?;
                add(&mut self.total, capture.side, &snapshot)?;
            }
            let difference = self
                .total
                .take()
                .ok_or_else(|| CompareError::plain("no file was given"))?;
            let report = difference.report();
            match capture::grown(&profile, &report).filter(|_| may_grow) {
                Some(larger) => profile = larger,
                None => return Ok((difference, report)),
            }
        }
    }
}

fn add(
    total: &mut Option<Difference>,
    side: Side,
    snapshot: &Snapshot,
) -> Result<(), CompareError> {
    match total {
        Some(difference) => difference
            .add(side, snapshot)
            .map_err(|error| CompareError::with_help_of(error.to_string(), &error))?,
        None => *total = Some(Difference::new(side, snapshot)),
    }
    Ok(())
}

fn repeats(upstream: &[PathBuf], downstream: &[PathBuf]) -> Vec<String> {
    let mut warnings = input::repeats(upstream, " upstream");
    warnings.extend(input::repeats(downstream, " downstream"));
    let on_both = upstream
        .iter()
        .filter(|path| downstream.iter().any(|other| is_same_file(path, other)));
    warnings.extend(on_both.map(|path| {
        format!(
            "{} is both upstream and downstream, so it cancels itself",
            display_name(path)
        )
    }));
    warnings
}

/// Warnings of what a snapshot's tap left uncounted.
fn uncounted(snapshot: &Snapshot) -> impl Iterator<Item = String> {
    let Snapshot {
        unkeyed, missed, ..
    } = *snapshot;
    let warnings = [
        (unkeyed > 0)
            .then(|| format!("{unkeyed} of its frames could not be keyed, and were not counted")),
        (missed > 0).then(|| format!("its tap missed {missed} of the packets that passed")),
    ];
    warnings.into_iter().flatten()
}

/// Refuses a snapshot that the options cannot apply to.
fn check_snapshot(
    options: &CountOptions,
    name: &str,
    profile: &Profile,
    configured: Option<&Profile>,
) -> Result<(), CompareError> {
    if options.window != Window::default() {
        return Err(CompareError::new(
            format!("{name} is a snapshot, which --from and --until cannot narrow"),
            "give the window to `dropsketch encode`, or decode the captures themselves",
        ));
    }
    if let Some(key) = options.key.filter(|&key| key != profile.key) {
        return Err(CompareError::new(
            format!(
                "{name} and --key differ in key: {} against {key}",
                profile.key
            ),
            "leave out --key: a snapshot keeps the key that it was made with",
        ));
    }
    if let Some(Err(found)) = configured.map(|configured| profile.check_same(configured)) {
        let (parameter, ours, theirs) = (found.parameter, found.ours, found.theirs);
        return Err(CompareError::new(
            format!("{name} and the config differ in {parameter}: {ours} against {theirs}"),
            "leave out -c: snapshots need no config",
        ));
    }
    Ok(())
}
