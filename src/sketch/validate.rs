//! The limits of the parameters.

use super::params::{Coefficients, Mismatch, Params, ParamsError};
use super::{coefficients, is_prime};

impl Params {
    /// Checks every limit, without allocating the sketch.
    pub fn validate(&self) -> Result<(), ParamsError> {
        let Self { k, l, p, .. } = *self;
        within("d", self.d, 1, Self::MAX_D)?;
        self.check_layout()?;
        within("k", k, 1, Self::MAX_K)?;
        within("m", self.m, 1, Self::MAX_SLOTS / (self.d * k))?;
        within("check_bits", self.check_bits as usize, 0, 32)?;
        let rotations = self.coefficients == Coefficients::Rotations;
        within("L", l, 1, if rotations { 62 } else { Self::MAX_L })?;
        if k > 1 && l < 2 {
            let problem =
                format!("L = {l} is too few coefficients to tell {k} flows in a bucket apart");
            return Err(ParamsError::new(
                "L",
                problem,
                "use at least 2, or leave L out for the default",
            ));
        }
        if self.guesses() > Self::MAX_GUESSES {
            let fits = |&l: &usize| Self { l, ..*self }.guesses() <= Self::MAX_GUESSES;
            let most = (2..l).rev().find(fits).unwrap_or(2);
            let problem = format!(
                "k = {k} with L = {l} is too slow to decode: the limit is {} guesses a bucket",
                Self::MAX_GUESSES
            );
            return Err(ParamsError::new(
                "L",
                problem,
                format!("use L = {most} or less"),
            ));
        }
        if rotations && p != Self::MERSENNE {
            let problem = format!("rotation coefficients do not work with p = {p}");
            return Err(ParamsError::new(
                "p",
                problem,
                format!("use p = {}", Self::MERSENNE),
            ));
        }
        let largest = coefficients::sets(self)
            .into_iter()
            .flatten()
            .fold(2, u32::max);
        if p <= largest {
            let problem = format!(
                "p = {p} is too small: it must exceed {largest}, to keep the coefficients distinct"
            );
            return Err(ParamsError::new(
                "p",
                problem,
                format!("use the default, {}", Self::MERSENNE),
            ));
        }
        if !is_prime(p) {
            let below = (largest + 1..p).rev().find(|&n| is_prime(n));
            let near = below
                .or_else(|| (p..u32::MAX).find(|&n| is_prime(n)))
                .unwrap_or(Self::MERSENNE);
            return Err(ParamsError::new(
                "p",
                format!("p = {p} is not prime"),
                format!("use a prime, such as {near}"),
            ));
        }
        Ok(())
    }

    /// Refuses a setting that the compact layout fixes.
    fn check_layout(&self) -> Result<(), ParamsError> {
        if !self.is_compact() {
            return Ok(());
        }
        let fixed = Self {
            seed: self.seed,
            ..Self::compact(self.d, self.m)
        };
        Mismatch::between(self.standard_settings(), fixed.standard_settings()).map_err(|wrong| {
            let name = wrong.parameter;
            ParamsError::new(
                name,
                format!("the compact layout cannot have {name} = {}", wrong.ours),
                match name {
                    "k" => "use k = 1, or `layout: standard`".to_owned(),
                    _ => format!("leave `{name}` out, or use `layout: standard`"),
                },
            )
        })
    }
}

fn within(name: &'static str, value: usize, least: usize, most: usize) -> Result<(), ParamsError> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    Err(ParamsError::new(
        name,
        format!("{name} = {value} is out of range"),
        format!("use {least} to {most}"),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_limit_names_its_parameter() {
        let good = Params::new(3, 26, 2);
        assert_eq!(good.validate(), Ok(()));
        for (bad, parameter, says) in [
            (Params { d: 0, ..good }, "d", "1 to 8"),
            (
                Params {
                    m: usize::MAX,
                    ..good
                },
                "m",
                "out of range",
            ),
            (
                Params {
                    k: 2,
                    ..Params::compact(3, 26)
                },
                "k",
                "compact layout cannot have k = 2",
            ),
            (Params { k: 5, ..good }, "k", "1 to 4"),
            (Params { l: 1, ..good }, "L", "too few coefficients"),
            (
                Params {
                    k: 4,
                    l: 256,
                    ..good
                },
                "L",
                "L = 5 or less",
            ),
            (Params { p: 65_536, ..good }, "p", "65521"),
            (Params { p: 71, ..good }, "p", "too small"),
            (
                Params {
                    p: 65_521,
                    ..Params::tofino(3, 26, 2)
                },
                "p",
                "2147483647",
            ),
        ] {
            let error = bad.validate().unwrap_err();
            assert_eq!(error.parameter, parameter);
            assert!(error.to_string().contains(says), "{error}");
        }
    }
}
