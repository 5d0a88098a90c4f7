//! The words that fit a segment, whose taps may be on switches, on hosts or on both.

use super::evidence::Diagnosis;
use crate::flow::scope::Rule;

impl Diagnosis<'_> {
    /// One of three wordings: for `taps` that are all on switches, all on hosts, or on both.
    fn word_for<'a>(
        &self,
        taps: impl IntoIterator<Item = &'a String>,
        [switches, hosts, both]: [&'static str; 3],
    ) -> &'static str {
        let is_on_host = |tap: &String| self.config.taps[tap].interface.is_some();
        let kinds = Vec::from_iter(taps.into_iter().map(is_on_host));
        match (kinds.contains(&false), kinds.contains(&true)) {
            (true, true) => both,
            (_, true) => hosts,
            _ => switches,
        }
    }

    pub(super) fn devices(&self) -> &'static str {
        self.word_for(self.segment.taps(), ["switch", "host", "switch and host"])
    }

    pub(super) fn what_devices_run(&self) -> &'static str {
        self.word_for(self.segment.taps(), ["program", "tap", "program or tap"])
    }

    /// The config key that says where each of `taps` is.
    pub(super) fn port<'a>(&self, taps: impl IntoIterator<Item = &'a String>) -> &'static str {
        self.word_for(taps, ["port", "interface", "port or interface"])
    }

    /// The sender and the receiver, if the segment is a pair of the config's `hosts`.
    ///
    /// Nobody wrote such a segment, so it has no `match`, `direction` or `upstream` to mend.
    pub(super) fn pair_of_hosts(&self) -> Option<[&str; 2]> {
        let [first, last] = [&self.segment.upstream, &self.segment.downstream]
            .map(|side| &self.config.taps[&side[0]]);
        let name = format!("{}->{}", first.switch, last.switch);
        let is_pair = self.config.segments.get(&name) == Some(self.segment)
            && first.interface.is_some()
            && *first.scope.excepts == Rule::link_local();
        is_pair.then_some([&first.switch, &last.switch])
    }

    /// `for_pair` if the segment is a pair of `hosts`, and otherwise `for_segment`.
    pub(super) fn advice<T>(&self, for_pair: T, for_segment: T) -> T {
        match self.pair_of_hosts() {
            Some(_) => for_pair,
            None => for_segment,
        }
    }
}
