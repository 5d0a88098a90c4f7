//! What one side holds: the time that it covers, and what became of its frames.

use std::collections::{BTreeMap, BTreeSet};

use super::dissect::MAX_DEPTH;
use super::fragments::FragmentCounts;
use super::tunnel::Tunnel;
use crate::capture::Summary;
use crate::compare::paths::skips_a_number;
use crate::compare::source::Source;
use crate::compare::time::{Nanos, Span};

#[derive(Clone, Debug, Default)]
pub(crate) struct Inventory {
    /// One for each file.
    pub files: Vec<Extent>,
    /// The frames that the side picks, less those of its own counts that only `encode` keeps.
    pub summary: Summary,
    pub tunnels: BTreeSet<Tunnel>,
    pub fragments: FragmentCounts,
    /// How many packets were cut after each number of bytes past the IP header.
    pub cuts: BTreeMap<u32, u64>,
    /// Whether its frames come from more than one interface or direction.
    pub has_several_origins: bool,
}

/// The time that one file covers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    pub span: Span,
    pub longest_silence: Nanos,
    /// The furthest that a frame's time lies before that of an earlier frame.
    pub step_back: Nanos,
    pub is_truncated: bool,
}

/// A time between two files of a side, which neither covers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hole {
    pub span: Span,
    /// The files before and after it.
    pub between: [usize; 2],
}

impl Extent {
    #[inline]
    pub fn note(&mut self, time: Nanos) {
        if !self.span.is_empty() {
            self.longest_silence = self.longest_silence.max(time - self.span.high);
            self.step_back = self.step_back.max(self.span.high - time);
        }
        self.span.extend(Span::at(time));
    }
}

impl Inventory {
    pub fn span(&self) -> Span {
        let mut span = Span::default();
        self.files.iter().for_each(|file| span.extend(file.span));
        span
    }

    /// The bytes after the IP header that nearly all packets kept. A few odd ones do not count.
    pub fn depth(&self) -> usize {
        let mut packets = 0;
        let common = self.cuts.iter().find(|&(_, count)| {
            packets += count;
            packets > self.summary.packets / 100
        });
        common.map_or(MAX_DEPTH, |(&bytes, _)| bytes as usize)
    }

    /// The gaps between files that are more than the quiet between two packets.
    pub fn holes(&self, source: &Source) -> Vec<Hole> {
        let mut files = self
            .files
            .iter()
            .enumerate()
            .filter(|(_, file)| !file.span.is_empty());
        let (mut holes, mut latest) = (Vec::new(), files.next());
        for (after, next) in files {
            let Some((before, last)) = latest else { break };
            let span = Span::new(last.span.high, next.span.low);
            let silence = last.longest_silence.max(next.longest_silence);
            let shorter = last.span.width().min(next.span.width());
            let is_long = span.width() / 2 > silence && span.width() > shorter / 2;
            let skips = skips_a_number(&source.files[before].name, &source.files[after].name);
            if !span.is_empty() && (is_long || skips || last.is_truncated) {
                holes.push(Hole {
                    span,
                    between: [before, after],
                });
            }
            if next.span.high > last.span.high {
                latest = Some((after, next));
            }
        }
        holes
    }

    /// The stretches of time that it covers, in order.
    pub fn coverage(&self, source: &Source) -> Vec<Span> {
        let mut rest = self.span();
        let before_hole = |hole: Hole| {
            Span::new(
                std::mem::replace(&mut rest.low, hole.span.high),
                hole.span.low,
            )
        };
        let mut spans: Vec<_> = self.holes(source).into_iter().map(before_hole).collect();
        spans.push(rest);
        spans
    }
}
