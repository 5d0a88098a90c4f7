//! Table entries, and the one that makes a port a tap.

use super::spec::Direction;
use crate::flow::SampleLevel;

/// The action that makes a port a tap.
pub const TAP_ACTION: &str = "ds_tap";

/// The parameters of [`TAP_ACTION`] in order, with their widths in bits.
pub const TAP_ARGS: [(&str, u32); 8] = [
    ("index", 16),
    ("mode", 8),
    ("colour", 8),
    ("clear", 8),
    ("sample0", 16),
    ("sample1", 16),
    ("run", 32),
    ("deployment", 32),
];

/// The table by which a host is told to stop marking unless it is told again in time.
pub(crate) const LEASE_TABLE: &str = "ds_lease";
/// The action of its one entry, whose key is 0. Its parameter is the time in milliseconds.
pub(crate) const LEASE_ACTION: &str = "ds_mark_for";

/// The table of taps in one direction. Its key is the port.
pub fn tap_table(direction: Direction) -> &'static str {
    match direction {
        Direction::Ingress => "ds_ingress_taps",
        Direction::Egress => "ds_egress_taps",
    }
}

/// The direction whose [`tap_table`] is `table`.
pub(crate) fn tap_table_direction(table: &str) -> Option<Direction> {
    let mut directions = Direction::ALL.iter().copied();
    directions.find(|&direction| tap_table(direction) == table)
}

/// The action of a [`gate_table`], which has no parameters.
pub(crate) const GATE_ACTION: &str = "ds_tapped";

/// The table of the ports whose packets an instrumented program passes to its taps.
pub(crate) fn gate_table(direction: Direction) -> String {
    format!("ds_{direction}_ports")
}

/// An exact-match table entry, in no protocol's form.
///
/// Names are those of the P4 source. A switch may know them behind a prefix that ends in a dot.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    /// The table.
    pub table: String,
    /// The key fields, in the table's order.
    pub key: Vec<u64>,
    /// The action.
    pub action: String,
    /// The action's parameters, by name.
    pub args: Vec<(String, u64)>,
}

impl Entry {
    /// The entry of `table` that runs `action` for `key`.
    pub fn new(table: &str, key: &[u64], action: &str, args: &[(&str, u64)]) -> Self {
        let args = args
            .iter()
            .map(|&(name, value)| (name.to_owned(), value))
            .collect();
        Self {
            table: table.to_owned(),
            key: key.to_vec(),
            action: action.to_owned(),
            args,
        }
    }

    /// The entry that makes the generated `switch.p4` send what arrives on `from` out of `to`.
    pub fn forward(from: u32, to: u32) -> Self {
        Self::new(
            "ds_forward",
            &[from.into()],
            "ds_send",
            &[("port", to.into())],
        )
    }

    /// The entry that lets a host go on marking for `time`.
    pub(crate) fn lease(time: std::time::Duration) -> Self {
        let millis = time.as_millis().min(u32::MAX.into()) as u64;
        Self::new(LEASE_TABLE, &[0], LEASE_ACTION, &[("millis", millis)])
    }

    /// The parameter called `name`.
    pub fn arg(&self, name: &str) -> Option<u64> {
        self.args
            .iter()
            .find(|(found, _)| found == name)
            .map(|&(_, value)| value)
    }
}

/// One of a tap's two sketches, and the colour of the packets that it counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Bank {
    /// The colour bit is clear.
    #[default]
    Zero,
    /// The colour bit is set.
    One,
}

impl Bank {
    /// Both banks.
    pub const BOTH: [Self; 2] = [Self::Zero, Self::One];

    /// 0 or 1.
    pub fn index(self) -> usize {
        self as usize
    }

    /// The other bank.
    pub fn other(self) -> Self {
        Self::BOTH[1 - self.index()]
    }
}

/// How a tap picks a packet's bank.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Bank zero, and the packet is left alone. Mode 0.
    #[default]
    Plain,
    /// This bank, whose colour is written into the packet. Mode 1.
    Mark(Bank),
    /// The bank of the colour that the packet carries. Mode 2.
    Follow,
}

/// All that the control plane sets for one tap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TapState {
    /// Which of the switch's register blocks it counts into, below `max_taps`.
    pub index: u16,
    /// How it picks the bank.
    pub mode: Mode,
    /// Whether it clears the colour bit after counting.
    pub clear: bool,
    /// The share of flows in each bank's cells. The totals count every packet.
    pub sample: [SampleLevel; 2],
    /// A random number, written when the entry is made. A restart loses it along with the registers.
    pub run: u32,
    /// Shared by taps that started from zero together, or 0.
    pub deployment: u32,
}

impl TapState {
    /// The state in which it counts on, by the colour that packets carry, and changes none.
    pub(crate) fn unmarking(self) -> Self {
        let mode = match self.mode {
            Mode::Plain => Mode::Plain,
            Mode::Mark(_) | Mode::Follow => Mode::Follow,
        };
        Self {
            mode,
            clear: false,
            ..self
        }
    }

    /// The entry for the tap on `port`.
    pub fn to_entry(&self, direction: Direction, port: u32) -> Entry {
        let (mode, colour) = match self.mode {
            Mode::Plain => (0, 0),
            Mode::Mark(bank) => (1, bank as u32),
            Mode::Follow => (2, 0),
        };
        let [sample0, sample1] = self.sample.map(SampleLevel::mask);
        let values = [
            self.index.into(),
            mode,
            colour,
            self.clear.into(),
            sample0,
            sample1,
            self.run,
            self.deployment,
        ];
        let args: Vec<_> = TAP_ARGS
            .iter()
            .zip(values)
            .map(|(&(name, _), value)| (name, value.into()))
            .collect();
        Entry::new(tap_table(direction), &[port.into()], TAP_ACTION, &args)
    }

    /// The state in `entry`, unless that is not one that [`to_entry`](Self::to_entry) makes.
    pub fn from_entry(entry: &Entry) -> Option<Self> {
        let sample = |name| {
            let mask = entry.arg(name)?;
            SampleLevel::new(mask.count_ones() as u8)
                .filter(|level| u64::from(level.mask()) == mask)
        };
        let mode = match (
            entry.action.as_str(),
            entry.arg("mode")?,
            entry.arg("colour")?,
        ) {
            (TAP_ACTION, 0, _) => Mode::Plain,
            (TAP_ACTION, 1, colour @ 0..=1) => Mode::Mark(Bank::BOTH[colour as usize]),
            (TAP_ACTION, 2, _) => Mode::Follow,
            _ => return None,
        };
        Some(Self {
            index: entry.arg("index")?.try_into().ok()?,
            mode,
            clear: entry.arg("clear")? != 0,
            sample: [sample("sample0")?, sample("sample1")?],
            run: entry.arg("run")?.try_into().ok()?,
            deployment: entry.arg("deployment")?.try_into().ok()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tap_state_survives_its_entry() {
        for mode in [Mode::Plain, Mode::Mark(Bank::One), Mode::Follow] {
            let sample = [SampleLevel::MAX, SampleLevel::ALL_FLOWS];
            let state = TapState {
                index: 7,
                mode,
                clear: true,
                sample,
                run: u32::MAX,
                deployment: 5,
            };
            assert_eq!(
                TapState::from_entry(&state.to_entry(Direction::Egress, 3)),
                Some(state)
            );
        }
        assert_eq!(TapState::from_entry(&Entry::forward(1, 2)), None);
    }
}
