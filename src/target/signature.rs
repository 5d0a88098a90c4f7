//! The name by which a running program tells what it was generated for.
//!
//! Every protocol lists the actions of a table, so the parameters travel as the name of the tap
//! tables' default action: `ds_built_for_layout_2_arch_v1model_d_3_m_26_…`.
//!
//! Layout 2 is layout 1 with scope tables, or with the colour in the IPv4 reserved flag. Layout 3 is
//! layout 2 with a flow cache.

use super::colour::Ipv4Colour;
use super::layout::{Arch, Layout};
use super::spec::Direction;
use crate::choice::letters;
use crate::sketch::CellLayout;

/// How the name of the signature action begins.
pub const SIGNATURE_PREFIX: &str = "ds_built_for_";

const DIRECTIONS: &str = "directions";
const LAYOUT: &str = "layout";
/// The `layout` of the sketch, under a name that the register layout does not have.
const CELLS: &str = "cell layout";
const MAX_RULES: &str = "max_rules";
const FLOW_CACHE: &str = "flow_cache";
const IPV4_COLOUR: &str = "ipv4 colour";

/// The running program was generated from another config.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the running program has {parameter} = {running}, but the config has {configured}")]
#[non_exhaustive]
pub struct SignatureError {
    /// The first setting that differs.
    pub parameter: &'static str,
    /// Its value on the switch.
    pub running: String,
    /// Its value in the config.
    pub configured: String,
}

impl Arch {
    /// The kind of device that `signature` comes from.
    pub fn in_signature(signature: &str) -> Option<Self> {
        Self::from_name(value_in(signature, "arch")?)
    }
}

impl Direction {
    /// Checks that the program with `signature` counts in this direction, and so has its tap table.
    pub fn check_counted(self, signature: &str) -> Result<(), SignatureError> {
        match value_in(signature, DIRECTIONS) {
            Some(counted) if !counted.contains(self.name()) => Err(SignatureError {
                parameter: DIRECTIONS,
                running: counted.to_owned(),
                configured: format!("an {self} tap"),
            }),
            _ => Ok(()),
        }
    }
}

impl Layout {
    fn settings(&self) -> Vec<(&'static str, String)> {
        let mut settings = vec![("arch", self.arch.to_string())];
        let renamed = |(name, value)| (if name == LAYOUT { CELLS } else { name }, value);
        settings.extend(self.empty().profile().settings().into_iter().map(renamed));
        settings.push(("max_taps", self.max_taps.to_string()));
        settings.push(("dscp_bit", self.colour.dscp_bit.to_string()));
        settings
    }

    /// The name of the signature action.
    pub fn signature(&self) -> String {
        let pair = |(name, value): (&str, String)| format!("{}_{}", letters(name), letters(&value));
        let number = match (self.flow_cache, self.max_rules, self.colour.ipv4) {
            (0, 0, Ipv4Colour::Dscp) => 1,
            (0, ..) => 2,
            _ => 3,
        };
        let mut settings = vec![(LAYOUT, number.to_string())];
        settings.extend(self.settings());
        if number >= 2 {
            settings.push((IPV4_COLOUR, self.colour.ipv4.to_string()));
            settings.push((MAX_RULES, self.max_rules.to_string()));
        }
        if number >= 3 {
            settings.push((FLOW_CACHE, self.flow_cache.to_string()));
        }
        if self.arch == Arch::Tna {
            let names = self.directions().iter().map(|direction| direction.name());
            settings.push((DIRECTIONS, names.collect()));
        }
        let pairs: Vec<_> = settings.into_iter().map(pair).collect();
        format!("{SIGNATURE_PREFIX}{}", pairs.join("_"))
    }

    /// Checks that the program with `signature` has this layout.
    ///
    /// The switches of one config may count in different directions, so
    /// [`Direction::check_counted`] checks those tap by tap. Scope tables of any size will do, and
    /// so will none.
    pub fn check_signature(&self, signature: &str) -> Result<(), SignatureError> {
        let known = value_in(signature, LAYOUT).filter(|number| ["1", "2"].contains(number));
        let mut settings = vec![(LAYOUT, known.unwrap_or("3").to_owned())];
        settings.push((CELLS, self.empty().profile().params.layout.to_string()));
        settings.extend(self.settings());
        settings.push((IPV4_COLOUR, self.colour.ipv4.to_string()));
        settings.push((FLOW_CACHE, self.flow_cache.to_string()));
        for (parameter, configured) in settings {
            let running = match value_in(signature, &letters(parameter)) {
                None if parameter == IPV4_COLOUR => Ipv4Colour::Dscp.name(),
                None if parameter == CELLS => CellLayout::Standard.name(),
                None if parameter == FLOW_CACHE => "0",
                running => running.unwrap_or("nothing"),
            };
            if running != letters(&configured) {
                return Err(SignatureError {
                    parameter,
                    running: running.to_owned(),
                    configured,
                });
            }
        }
        Ok(())
    }

    /// This layout, with the scope tables and the flow cache that the program with `signature` has.
    #[cfg(feature = "network")]
    pub(crate) fn as_running(&self, signature: &str) -> Self {
        let size = |name| value_in(signature, &letters(name))?.parse().ok();
        let mut running = self.clone();
        running.max_rules = size(MAX_RULES).unwrap_or(0);
        running.flow_cache = size(FLOW_CACHE)
            .unwrap_or(0)
            .min(super::flow_cache::MAX_LINES);
        running
    }
}

fn value_in<'a>(signature: &'a str, name: &str) -> Option<&'a str> {
    let words: Vec<_> = signature
        .strip_prefix(SIGNATURE_PREFIX)?
        .split('_')
        .collect();
    words
        .chunks_exact(2)
        .find(|pair| pair[0] == name)
        .map(|pair| pair[1])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Config, Target};
    use crate::flow::Profile;
    use crate::sketch::Params;

    #[test]
    fn another_program_is_refused_by_the_parameter_that_differs() {
        let layout = |m| {
            Layout::new(
                &Config::new(Target::Bmv2, Profile::new(Params::new(3, m, 2))),
                Arch::Host,
            )
            .unwrap()
        };
        let signature = layout(26).signature();
        assert_eq!(Arch::in_signature(&signature), Some(Arch::Host));
        assert_eq!(layout(26).check_signature(&signature), Ok(()));
        let error = layout(27).check_signature(&signature).unwrap_err();
        assert_eq!(
            error.to_string(),
            "the running program has m = 26, but the config has 27"
        );
    }

    #[test]
    fn a_program_of_the_other_cell_layout_is_refused_as_that() {
        let [standard, compact] =
            [Params::tofino(3, 26, 1), Params::compact(3, 26)].map(|params| {
                Layout::new(
                    &Config::new(Target::Tofino, Profile::new(params)),
                    Arch::Tna,
                )
                .unwrap()
            });
        assert_eq!(compact.check_signature(&compact.signature()), Ok(()));
        for (ours, theirs) in [(&standard, &compact), (&compact, &standard)] {
            let error = ours.check_signature(&theirs.signature()).unwrap_err();
            assert_eq!(error.parameter, CELLS);
        }
    }

    #[test]
    fn a_flow_cache_is_never_overlooked() {
        let mut config = Config::new(Target::Bmv2, Profile::new(Params::new(3, 26, 2)));
        let plain = Layout::new(&config, Arch::V1model).unwrap();
        config.flow_cache = 64;
        let cached = Layout::new(&config, Arch::V1model).unwrap();
        assert_eq!(value_in(&plain.signature(), LAYOUT), Some("2"));
        assert_eq!(value_in(&cached.signature(), LAYOUT), Some("3"));
        for (ours, theirs) in [(&plain, &cached), (&cached, &plain)] {
            let error = ours.check_signature(&theirs.signature()).unwrap_err();
            assert_eq!(error.parameter, FLOW_CACHE);
            #[cfg(feature = "network")]
            assert_eq!(
                ours.as_running(&theirs.signature()).signature(),
                theirs.signature()
            );
        }
        assert_eq!(Layout::new(&config, Arch::Host).unwrap().flow_cache, 0);
    }

    #[test]
    fn a_tap_in_a_direction_that_tofino_does_not_count_is_refused() {
        let config = Config::new(Target::Tofino, Profile::new(Params::tofino(3, 26, 1)));
        let signature = |arch| Layout::new(&config, arch).unwrap().signature();
        let (tofino, host) = (signature(Arch::Tna), signature(Arch::Host));
        assert_eq!(Direction::Ingress.check_counted(&tofino), Ok(()));
        assert_eq!(Direction::Egress.check_counted(&host), Ok(()));
        assert_eq!(
            Direction::Egress
                .check_counted(&tofino)
                .unwrap_err()
                .to_string(),
            "the running program has directions = ingress, but the config has an egress tap"
        );
    }
}
