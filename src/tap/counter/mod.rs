//! The tables and registers of a software tap, in memory.

mod registers;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::codegen::Pipeline;
use crate::config::registers::{Arch, Bank, Entry, Layout, Mode, Span, TapState, tap_table};
use crate::config::{Colour, Config, Direction};
use crate::flow::{Flow, FlowSketch, frame};
use crate::sketch::ParamsError;
use crate::switch::{Switch, SwitchError};
pub(super) use registers::Register;

/// A switch's tap tables and registers, in software. Clones are handles to the same ones.
///
/// Like a switch, it counts only where an entry makes a port a tap. Unlike one, it always has its
/// pipeline, so [`load`](Switch::load) only resets it. It takes memory for the taps that have counted.
///
/// ```
/// use dropsketch::config::registers::{Bank, Site, TapState};
/// use dropsketch::config::{Config, Direction, Target};
/// use dropsketch::flow::{Flow, Profile, frame};
/// use dropsketch::{sketch::Params, switch::Switch, tap::Counter};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let counter = Counter::new(&Config::new(Target::Bmv2, Profile::new(Params::new(3, 26, 2))))?;
/// counter.write(&[TapState::default().to_entry(Direction::Ingress, 1)]).await?;
///
/// let (src, dst) = ([192, 0, 2, 1].into(), [198, 51, 100, 7].into());
/// let flow = Flow { src, dst, proto: 17, sport: 5353, dport: 53 };
/// counter.count(1, Direction::Ingress, &mut frame::build(&flow, b"query"));
///
/// let site = Site { direction: Direction::Ingress, index: 0 };
/// let values = counter.read_registers(&counter.layout().bank_spans(site, Bank::Zero)).await?;
/// assert_eq!(counter.layout().assemble(&values)?.total(), 1);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Counter(Arc<Shared>);

struct Shared {
    layout: Layout,
    colour: Colour,
    max_taps: usize,
    state: Mutex<State>,
}

/// The entries of both tap tables.
pub(super) type Taps = BTreeMap<(Direction, u32), TapState>;

#[derive(Default)]
struct State {
    taps: Taps,
    /// By block: twice the tap's index, plus the bank.
    banks: BTreeMap<usize, FlowSketch>,
    missed: BTreeMap<usize, u64>,
}

impl Counter {
    /// A counter with the program of `config`, no entries and zeroed registers.
    pub fn new(config: &Config) -> Result<Self, ParamsError> {
        Ok(Self(Arc::new(Shared {
            layout: Layout::new(config, Arch::Host)?,
            colour: config.colour,
            max_taps: config.max_taps,
            state: Mutex::default(),
        })))
    }

    /// Where its cells and totals lie.
    pub fn layout(&self) -> &Layout {
        &self.0.layout
    }

    /// Passes an Ethernet frame through the tap on `port`, which may change its colour bit.
    pub fn count(&self, port: u32, direction: Direction, frame: &mut [u8]) {
        let Ok(mut packet) = frame::parse(frame, self.layout().empty().profile().limits) else {
            return;
        };
        let colour = self.count_flow(port, direction, &packet.flow, self.colour_of(&packet), 1);
        packet.set_colour(frame, self.0.colour.mask(), colour == Bank::One);
    }

    /// Passes `packets` packets of `flow` that carry `colour`, and returns the colour they leave with.
    pub fn count_flow(
        &self,
        port: u32,
        direction: Direction,
        flow: &Flow,
        colour: Bank,
        packets: u64,
    ) -> Bank {
        let mut state = self.state();
        let counted = self.layout().empty().family(flow.family()).is_some();
        let Some(&tap) = state.taps.get(&(direction, port)).filter(|_| counted) else {
            return colour;
        };
        let (bank, leaving) = match tap.mode {
            Mode::Plain => (Bank::Zero, colour),
            Mode::Mark(bank) => (bank, bank),
            Mode::Follow => (colour, colour),
        };
        self.add(&mut state, &tap, bank, flow, packets);
        if tap.clear { Bank::Zero } else { leaving }
    }

    /// Notes that the tap on `port` failed to see `packets` packets.
    pub fn add_missed(&self, port: u32, direction: Direction, packets: u64) {
        let mut state = self.state();
        if let Some(&tap) = state.taps.get(&(direction, port)) {
            let missed = state.missed.entry(tap.index.into()).or_default();
            *missed = missed.wrapping_add(packets);
        }
    }

    /// Empties the tables and zeroes the registers, as a restart does.
    pub fn reset(&self) {
        *self.state() = State::default();
    }

    /// Counts a packet that cannot be changed, by the colour that it really carries.
    #[cfg(target_os = "linux")]
    pub(super) fn observe(&self, port: u32, direction: Direction, packet: &frame::Packet) {
        let mut state = self.state();
        if let Some(&tap) = state.taps.get(&(direction, port)) {
            let bank = match tap.mode {
                Mode::Plain => Bank::Zero,
                Mode::Mark(_) | Mode::Follow => self.colour_of(packet),
            };
            self.add(&mut state, &tap, bank, &packet.flow, 1);
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn colour_of(&self, packet: &frame::Packet) -> Bank {
        Bank::BOTH[usize::from(packet.colour(self.0.colour.mask()))]
    }

    fn add(&self, state: &mut State, tap: &TapState, bank: Bank, flow: &Flow, packets: u64) {
        let block = state.banks.entry(2 * usize::from(tap.index) + bank.index());
        let sketch = block.or_insert_with(|| self.layout().empty().clone());
        sketch.add_sampled(flow, packets as i64, tap.sample[bank.index()]);
    }

    pub(super) fn max_taps(&self) -> usize {
        self.0.max_taps
    }

    pub(super) fn taps(&self) -> Taps {
        self.state().taps.clone()
    }

    pub(super) fn set_taps(&self, taps: Taps) {
        self.state().taps = taps;
    }

    /// The tap that `entry` makes, if the counter can run it.
    pub(super) fn tap_in(&self, entry: &Entry) -> Result<TapState, String> {
        let tap = TapState::from_entry(entry).ok_or(
            "a tap needs `ds_tap` with mode 0, 1 or 2, colour 0 or 1, and sample masks of low bits",
        )?;
        if usize::from(tap.index) >= self.0.max_taps {
            let max_taps = self.0.max_taps;
            return Err(format!(
                "index {} is not below max_taps = {max_taps}",
                tap.index
            ));
        }
        Ok(tap)
    }

    fn put(&self, entries: &[Entry], may_insert: bool) -> Result<(), SwitchError> {
        let mut state = self.state();
        for entry in entries {
            let key = key_of(entry)?;
            if !may_insert && !state.taps.contains_key(&key) {
                return Err(SwitchError::Refused(format!(
                    "port {} has no such entry",
                    key.1
                )));
            }
            state
                .taps
                .insert(key, self.tap_in(entry).map_err(SwitchError::Refused)?);
        }
        Ok(())
    }
}

/// The direction of the tap table called `table`.
pub(super) fn direction_of(table: &str) -> Result<Direction, SwitchError> {
    let mut directions = Direction::ALL.iter().copied();
    let found = directions.find(|&direction| tap_table(direction) == table);
    found.ok_or_else(|| SwitchError::Missing(table.to_owned()))
}

fn key_of(entry: &Entry) -> Result<(Direction, u32), SwitchError> {
    match entry.key[..] {
        [port @ ..=0xffff_ffff] => Ok((direction_of(&entry.table)?, port as u32)),
        _ => Err(SwitchError::Refused("the key of a tap is one port".into())),
    }
}

#[async_trait::async_trait]
impl Switch for Counter {
    async fn load(&self, _: &Pipeline) -> Result<(), SwitchError> {
        self.reset();
        Ok(())
    }

    async fn signature(&self) -> Result<String, SwitchError> {
        Ok(self.layout().signature())
    }

    async fn read_table(&self, table: &str) -> Result<Vec<Entry>, SwitchError> {
        let wanted = direction_of(table)?;
        let state = self.state();
        let taps = state.taps.range((wanted, 0)..=(wanted, u32::MAX));
        Ok(taps
            .map(|(&(_, port), tap)| tap.to_entry(wanted, port))
            .collect())
    }

    async fn write(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.put(entries, true)
    }

    async fn modify(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.put(entries, false)
    }

    async fn delete(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        for entry in entries {
            let key = key_of(entry)?;
            self.state().taps.remove(&key);
        }
        Ok(())
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        self.read(spans)
    }
}
