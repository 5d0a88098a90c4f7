//! Searching and grouping the victims of the last reports.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::view::Victim;
use crate::flow::{Flow, KeyKind};
use crate::monitor::{Dropped, Place};

/// The flows that one report names.
pub(crate) struct Flows {
    pub victims: Vec<(Flow, i64)>,
    pub drops: Vec<Dropped>,
}

/// The last reports of a segment.
pub(crate) struct Window {
    pub reports: Vec<Arc<Flows>>,
    /// Whether they may have more victims than they name.
    pub is_partial: bool,
    /// Since when no report has come, if the segment is stale.
    pub stale_since: Option<String>,
}

/// Which packets of a window to add up.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Listed {
    Loss,
    /// What hosts dropped before the first tap or after the last.
    Outside,
    UnexpectedOutside,
}

/// What the victims of one row have in common.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Grouping {
    #[default]
    Flow,
    Source,
    Destination,
    Pair,
    Port,
}

/// Which victims to list, and how.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Query {
    pub segment: Option<String>,
    /// Words that must all match.
    pub search: String,
    pub group: Grouping,
    pub limit: Option<usize>,
    /// Lists what hosts dropped before the first tap or after the last, in place of the loss.
    pub outside: bool,
}

#[derive(Serialize)]
pub(crate) struct Listing {
    /// The number of rows without the limit.
    pub total: usize,
    pub partial: bool,
    /// The earliest time since which one of the segments is stale.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale_since: Option<String>,
    pub rows: Vec<Row>,
}

/// A flow, or a group of flows with `*` for what they need not share.
#[derive(Serialize)]
pub(crate) struct Row {
    pub segments: BTreeSet<String>,
    pub source: String,
    pub destination: String,
    pub protocol: String,
    /// How many flows it names. Drops of flows that were too many to list have a row with none.
    pub flows: u64,
    /// Losses and gains are kept apart, so that in a group one cannot hide the other.
    pub lost: u64,
    pub gained: u64,
    pub drops: Vec<Dropped>,
}

impl Window {
    /// Each flow, with its `listed` packets and the drops that explain them. No flow stands for the
    /// drops of flows that were too many to list.
    fn sums(&self, listed: Listed) -> BTreeMap<Option<Flow>, (i64, Vec<&Dropped>)> {
        let is_loss = listed == Listed::Loss;
        let is_listed = |drop: &&Dropped| match listed {
            Listed::Loss => drop.place == Place::Within,
            Listed::Outside => drop.place != Place::Within,
            Listed::UnexpectedOutside => drop.is_unexpected_outside(),
        };
        let mut sums = BTreeMap::<_, (i64, Vec<_>)>::new();
        for report in &self.reports {
            for &(flow, lost) in report.victims.iter().filter(|_| is_loss) {
                sums.entry(Some(flow)).or_default().0 += lost;
            }
            for drop in report.drops.iter().filter(is_listed) {
                let (lost, drops) = sums.entry(drop.known_flow()).or_default();
                *lost += if is_loss { 0 } else { drop.packets as i64 };
                drops.push(drop);
            }
        }
        sums.retain(|_, (lost, _)| *lost != 0);
        sums
    }

    /// All that hosts dropped outside the taps, by reason. The unexpected come first.
    pub fn drops_outside(&self) -> Vec<Dropped> {
        let all = self.reports.iter().flat_map(|report| &report.drops);
        let mut drops = Dropped::by_reason(all.filter(|drop| drop.place != Place::Within));
        drops.sort_by_key(|drop| drop.expected);
        drops
    }
}

/// The `most` flows of `window` that have the most `listed` packets, lost or gained.
pub(crate) fn top(window: &Window, listed: Listed, most: usize, key: KeyKind) -> Vec<Victim> {
    let mut sums = Vec::from_iter(window.sums(listed));
    sums.sort_by_key(|(_, (lost, _))| Reverse(lost.unsigned_abs()));
    let victim = |(flow, (lost, drops)): (Option<Flow>, (i64, Vec<&Dropped>))| Victim {
        drops: Dropped::merged(drops.into_iter().cloned()),
        ..Victim::of_any(flow, lost, key)
    };
    sums.into_iter().take(most).map(victim).collect()
}

/// The victims in `windows`, each with its segment's name, that `query` asks for. Most lost come first.
pub(crate) fn list(windows: &[(String, Window)], query: &Query, key: KeyKind) -> Listing {
    let words: Vec<_> = query.search.split_whitespace().map(Word::new).collect();
    let listed = if query.outside {
        Listed::Outside
    } else {
        Listed::Loss
    };
    let mut rows = BTreeMap::new();
    for (segment, window) in windows {
        for (flow, (lost, drops)) in window.sums(listed) {
            let victim = Victim::of_any(flow, lost, key);
            let matches = |word: &Word| word.matches(segment, flow, &victim, &drops);
            if !words.iter().all(matches) {
                continue;
            }
            let shared = match flow {
                Some(flow) => query.group.shared_part(&flow, victim, key),
                None => [victim.source, victim.destination, victim.protocol],
            };
            let row = rows.entry(shared).or_insert_with_key(|shared| Row {
                segments: BTreeSet::new(),
                source: shared[0].clone(),
                destination: shared[1].clone(),
                protocol: shared[2].clone(),
                flows: 0,
                lost: 0,
                gained: 0,
                drops: Vec::new(),
            });
            row.segments.insert(segment.clone());
            row.flows += u64::from(flow.is_some());
            row.lost += lost.max(0).unsigned_abs();
            row.gained += lost.min(0).unsigned_abs();
            row.drops.extend(drops.into_iter().cloned());
        }
    }
    let mut rows = Vec::from_iter(rows.into_values());
    // A flood of expected drops must not push the others off the page.
    rows.sort_by_cached_key(|row| {
        let expected = row.drops.iter().filter(|drop| drop.expected);
        let expected: u64 = expected.map(|drop| drop.packets).sum();
        Reverse((row.lost - expected, row.lost, row.gained))
    });
    let total = rows.len();
    rows.truncate(query.limit.unwrap_or(total));
    for row in &mut rows {
        row.drops = Dropped::by_reason(&row.drops);
    }
    let partial = windows.iter().any(|(_, window)| window.is_partial);
    Listing {
        total,
        partial,
        stale_since: (windows.iter())
            .filter_map(|(_, window)| window.stale_since.clone())
            .min(),
        rows,
    }
}

impl Grouping {
    /// The source, destination and protocol of the row that `flow` belongs to.
    fn shared_part(self, flow: &Flow, victim: Victim, key: KeyKind) -> [String; 3] {
        let any = || "*".to_owned();
        let host = |is_known, address: IpAddr| match is_known {
            true => address.to_string(),
            false => any(),
        };
        let source = host(key.has_source(), flow.src);
        let destination = host(key.has_destination(), flow.dst);
        match self {
            Self::Flow => [victim.source, victim.destination, victim.protocol],
            Self::Source => [source, any(), any()],
            Self::Destination => [any(), destination, any()],
            Self::Pair => [source, destination, any()],
            // The lower port is nearly always the service's, whichever way the packets go.
            Self::Port => match (flow.sport, flow.dport) {
                (0, 0) => [any(), any(), victim.protocol],
                (low, high) if low < high => [format!("*:{low}"), any(), victim.protocol],
                (_, low) => [any(), format!("*:{low}"), victim.protocol],
            },
        }
    }
}

/// One word of a search.
enum Word {
    /// A whole address, or a prefix.
    Hosts(IpNet),
    Port(u16),
    /// Part of an address, a name or a reason, in lower case.
    Text(String),
}

impl Word {
    fn new(word: &str) -> Self {
        let hosts = word
            .parse()
            .or(word.parse::<IpAddr>().map(IpNet::from).map_err(drop));
        match (hosts, word.parse()) {
            (Ok(hosts), _) => Self::Hosts(hosts),
            (_, Ok(port)) => Self::Port(port),
            _ => Self::Text(word.to_lowercase()),
        }
    }

    fn matches(
        &self,
        segment: &str,
        flow: Option<Flow>,
        victim: &Victim,
        drops: &[&Dropped],
    ) -> bool {
        match self {
            Self::Hosts(hosts) => {
                flow.is_some_and(|it| hosts.contains(&it.src) || hosts.contains(&it.dst))
            }
            Self::Port(port) => flow.is_some_and(|it| [it.sport, it.dport].contains(port)),
            Self::Text(word) => {
                let has = |text: &str| text.to_lowercase().contains(word);
                let texts = [
                    segment,
                    &victim.source,
                    &victim.destination,
                    &victim.protocol,
                ];
                texts.into_iter().any(has) || drops.iter().any(|it| has(&it.to_string()))
            }
        }
    }
}
