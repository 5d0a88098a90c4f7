//! The `match` rules of a scope.
//!
//! The scope of a pair of hosts has a rule for each source prefix with each destination prefix, which
//! can be thousands. Such a scope keeps only the two lists, which all pairs of a host share.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use super::rule::{Field, Rule};
use crate::flow::Family;

/// A list of rules that is cheap to clone. Using it as a slice writes it out, for as long as it lives.
#[derive(Clone, Debug)]
pub(crate) struct Matches(Arc<Form>);

#[derive(Debug)]
enum Form {
    Listed(Vec<Rule>),
    Between {
        from: Arc<[Rule]>,
        to: Arc<[Rule]>,
        listed: OnceLock<Vec<Rule>>,
    },
}

impl Matches {
    /// The packets from a prefix of `from` to one of `to`. Both have them as rules for the source.
    pub fn between(from: &Arc<[Rule]>, to: &Arc<[Rule]>) -> Self {
        Self(Arc::new(Form::Between {
            from: from.clone(),
            to: to.clone(),
            listed: OnceLock::new(),
        }))
    }

    /// The source prefixes and the destination prefixes, if it was made [`between`](Self::between) them.
    pub fn ends(&self) -> Option<[&Arc<[Rule]>; 2]> {
        match &*self.0 {
            Form::Listed(_) => None,
            Form::Between { from, to, .. } => Some([from, to]),
        }
    }

    /// The rules, one at a time, without keeping them.
    pub fn each(&self) -> impl Iterator<Item = Rule> {
        let (listed, from, to): (&[Rule], &[Rule], &[Rule]) = match &*self.0 {
            Form::Listed(rules) => (rules, &[], &[]),
            Form::Between { from, to, .. } => (&[], from, to),
        };
        let paired = from.iter().flat_map(move |from| {
            let alike = to.iter().filter(|to| to.family == from.family);
            alike.map(|to| from.with(Field::Dst, to.range(Field::Src)))
        });
        listed.iter().copied().chain(paired)
    }

    /// How many rules there are, without making them.
    pub fn count(&self) -> usize {
        match &*self.0 {
            Form::Listed(rules) => rules.len(),
            Form::Between { from, to, .. } => {
                let of =
                    |rules: &[Rule], family| rules.iter().filter(|it| it.family == family).count();
                let families = Family::ALL.iter();
                families
                    .map(|&family| of(from, family) * of(to, family))
                    .sum()
            }
        }
    }

    /// Whether it holds a copy of each rule.
    #[cfg(test)]
    pub fn is_written_out(&self) -> bool {
        match &*self.0 {
            Form::Listed(_) => true,
            Form::Between { listed, .. } => listed.get().is_some(),
        }
    }
}

impl From<Vec<Rule>> for Matches {
    fn from(rules: Vec<Rule>) -> Self {
        Self(Arc::new(Form::Listed(rules)))
    }
}

impl Deref for Matches {
    type Target = [Rule];

    fn deref(&self) -> &[Rule] {
        match &*self.0 {
            Form::Listed(rules) => rules,
            Form::Between { listed, .. } => listed.get_or_init(|| self.each().collect()),
        }
    }
}

impl PartialEq for Matches {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.each().eq(other.each())
    }
}

impl Eq for Matches {}
