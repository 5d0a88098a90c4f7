//! Adding up the snapshots of one segment.

use dropsketch::snapshot::{Difference, Side, Snapshot};

use super::Args;

/// A difference that is built one snapshot at a time.
pub struct Total {
    difference: Option<Difference>,
    ignore_deployment: bool,
}

impl Total {
    pub fn new(args: &Args) -> Self {
        Self {
            difference: None,
            ignore_deployment: args.ignore_deployment,
        }
    }

    pub fn add(&mut self, side: Side, mut snapshot: Snapshot) -> miette::Result<()> {
        if self.ignore_deployment {
            snapshot.deployment = None;
        }
        match &mut self.difference {
            Some(difference) => difference.add(side, &snapshot)?,
            None => self.difference = Some(Difference::new(side, &snapshot)),
        }
        Ok(())
    }

    /// Takes the difference, and starts again.
    pub fn take(&mut self) -> Difference {
        self.difference
            .take()
            .expect("there is at least one upstream snapshot")
    }
}
