//! The name by which a running program tells what it was generated for.
//!
//! Every protocol lists the actions of a table, so the parameters travel as the name of the tap
//! tables' default action: `ds_built_for_layout_1_arch_v1model_d_3_m_26_…`.

use super::{Arch, Layout};
use crate::choice::letters;
use crate::config::Direction;

/// How the name of the signature action begins.
pub const SIGNATURE_PREFIX: &str = "ds_built_for_";

const DIRECTIONS: &str = "directions";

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
        let mut settings = vec![("layout", "1".to_owned()), ("arch", self.arch.to_string())];
        settings.extend(self.empty().profile().settings());
        settings.push(("max_taps", self.max_taps.to_string()));
        settings.push(("dscp_bit", self.colour.dscp_bit.to_string()));
        settings
    }

    /// The name of the signature action.
    pub fn signature(&self) -> String {
        let pair = |(name, value): (&str, String)| format!("{}_{}", letters(name), letters(&value));
        let mut settings = self.settings();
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
    /// [`Direction::check_counted`] checks those tap by tap.
    pub fn check_signature(&self, signature: &str) -> Result<(), SignatureError> {
        for (parameter, configured) in self.settings() {
            let running = value_in(signature, &letters(parameter)).unwrap_or("nothing");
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
