//! A scope as a snapshot's header stores it.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::{SnapshotError, damaged};
use crate::flow::Scope;
use crate::flow::scope::{Field, Rule, address_bits, address_of};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredScope {
    #[serde(rename = "match")]
    matches: Vec<StoredRule>,
    except: Vec<StoredRule>,
    own: Vec<StoredRule>,
}

/// The lowest and the highest value of each field.
#[derive(Serialize, Deserialize)]
struct StoredRule {
    src: [IpAddr; 2],
    dst: [IpAddr; 2],
    proto: [u16; 2],
    sport: [u16; 2],
    dport: [u16; 2],
    dscp: [u16; 2],
}

impl StoredScope {
    /// The stored form, unless `scope` leaves nothing out.
    pub fn of(scope: &Scope) -> Option<Self> {
        let store = |rules: &[Rule]| rules.iter().map(StoredRule::of).collect();
        (*scope != Scope::default()).then(|| Self {
            matches: store(&scope.matches),
            except: store(&scope.excepts),
            own: store(&scope.own),
        })
    }

    pub fn into_scope(self) -> Result<Scope, SnapshotError> {
        let load = |stored: Vec<StoredRule>| {
            let rules: Option<Arc<[Rule]>> = stored.iter().map(StoredRule::to_rule).collect();
            rules.ok_or_else(|| damaged("a rule of its scope is not valid"))
        };
        Ok(Scope {
            matches: load(self.matches)?.to_vec().into(),
            excepts: load(self.except)?,
            own: load(self.own)?,
        })
    }
}

impl StoredRule {
    fn of(rule: &Rule) -> Self {
        let ends = |field| <[u128; 2]>::from(rule.range(field));
        let addresses = |field| ends(field).map(|bits| address_of(rule.family, bits));
        let numbers = |field| ends(field).map(|number| number as u16);
        Self {
            src: addresses(Field::Src),
            dst: addresses(Field::Dst),
            proto: numbers(Field::Proto),
            sport: numbers(Field::Sport),
            dport: numbers(Field::Dport),
            dscp: numbers(Field::Dscp),
        }
    }

    fn to_rule(&self) -> Option<Rule> {
        let addresses = [self.src, self.dst].map(|ends| ends.map(address_bits));
        let (family, _) = addresses[0][0];
        if addresses.as_flattened().iter().any(|end| end.0 != family) {
            return None;
        }
        let numbers = [self.proto, self.sport, self.dport, self.dscp];
        let ends = (addresses.iter().map(|ends| ends.map(|end| end.1)))
            .chain(numbers.map(|ends| ends.map(u128::from)));
        let mut rule = Rule::any(family);
        for (&field, [low, high]) in Field::ALL.iter().zip(ends) {
            if low > high || high > field.any(family).1 {
                return None;
            }
            rule = rule.with(field, (low, high));
        }
        Some(rule)
    }
}
