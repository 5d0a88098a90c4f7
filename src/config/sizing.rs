//! Planning for a target, in one way for configs and for `dropsketch plan`.

use super::Target;
use crate::flow::{Family, KeyKind};
use crate::plan::{Plan, PlanError, Request};

/// The sketch that `sketch: {victims, success}` stands for in a config with these settings.
///
/// The key widths of `request` are replaced, and on Tofino so are its hash and coefficients.
pub fn plan(
    target: Target,
    key: KeyKind,
    families: &[Family],
    request: &Request,
) -> Result<Plan, PlanError> {
    let mut request = request.clone();
    request.key_bits = families.iter().map(|&family| key.bits(family)).collect();
    if target != Target::Bmv2 {
        let tofino = Request::tofino(request.victims, request.success);
        (request.hash, request.coefficients) = (tofino.hash, tofino.coefficients);
    }
    request.plan()
}

/// Reads a probability above 0 and below 1, written as `0.999` or `99.9%`.
///
/// ```
/// use dropsketch::config::parse_probability;
///
/// assert_eq!(parse_probability("99.9%"), Some(0.999));
/// assert_eq!(parse_probability("99.9"), None);
/// ```
pub fn parse_probability(text: &str) -> Option<f64> {
    // Dividing by 100 would round twice, and 99.9% would not be 0.999.
    let share: f64 = match text.trim().strip_suffix('%') {
        Some(percent) => format!("{}e-2", percent.trim_end()).parse().ok()?,
        None => text.trim().parse().ok()?,
    };
    (share > 0.0 && share < 1.0).then_some(share)
}
