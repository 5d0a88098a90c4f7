//! Counting the work of an extraction, the same way on every machine.

/// Work done against a limit, in guesses.
pub(super) struct Work {
    pub done: u64,
    limit: u64,
    /// Whether something was left undone for lack of work.
    pub exhausted: bool,
}

impl Work {
    /// The cost of confirming one candidate, or of trying a bucket as a single flow.
    pub const HIT: u64 = 16;
    /// The cost of a step that inverts a number or removes a flow.
    pub const STEP: u64 = 64;

    pub fn new(limit: u64) -> Self {
        Self {
            done: 0,
            limit,
            exhausted: false,
        }
    }

    /// Whether `amount` more stays within the limit. After one refusal, all are refused.
    #[inline]
    pub fn affords(&mut self, amount: u64) -> bool {
        self.exhausted |= amount > self.limit - self.done;
        !self.exhausted
    }

    /// Counts `amount`, if that stays within the limit.
    #[inline]
    pub fn spend(&mut self, amount: u64) -> bool {
        if self.affords(amount) {
            self.done += amount;
        }
        !self.exhausted
    }
}
