//! `dropsketch init`.

use super::Outcome;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> miette::Result<Outcome> {
    miette::bail!("`init` is not implemented")
}
