//! The tables and registers of a software tap, in memory.

mod banks;
mod registers;
mod tables;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use crate::codegen::Pipeline;
use crate::config::registers::{
    Arch, Bank, Entry, LEASE_TABLE, Layout, Mode, ScopeEntry, ScopeTable, Span, TapState, port_of,
};
use crate::config::{Colour, Config, Direction};
use crate::flow::{Flow, frame};
use crate::sketch::ParamsError;
use crate::switch::{Switch, SwitchError};
use crate::target::tap_table_direction;
use banks::Block;
pub(super) use banks::{Banks, Summary};
pub(super) use registers::Register;
pub(super) use tables::Tables;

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

struct State {
    tables: Tables,
    /// When marking ends, unless the lease is renewed.
    lease: Option<Instant>,
    /// By block: twice the tap's index, plus the bank.
    banks: Vec<Block>,
    /// By the tap's index.
    notes: Vec<Notes>,
}

impl State {
    fn new(max_taps: usize) -> Self {
        Self {
            tables: Tables::default(),
            lease: None,
            banks: vec![Block::default(); 2 * max_taps],
            notes: vec![Notes::default(); max_taps],
        }
    }
}

/// What a tap counts besides its banks.
#[derive(Clone, Copy, Default)]
struct Notes {
    missed: u64,
    premarked: u64,
    offloaded: u64,
}

impl Counter {
    /// A counter with the program of `config`, no entries and zeroed registers.
    pub fn new(config: &Config) -> Result<Self, ParamsError> {
        Ok(Self(Arc::new(Shared {
            layout: Layout::new(config, Arch::Host)?,
            colour: config.colour,
            max_taps: config.max_taps,
            state: Mutex::new(State::new(config.max_taps)),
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
        let carried = (packet.tos, self.colour_of(&packet));
        let colour = self.pass(port, direction, &packet.flow, carried, 1);
        self.0.colour.set(&mut packet, frame, colour == Bank::One);
    }

    /// Passes `packets` packets of `flow` that carry `colour`, and returns the colour they leave with.
    ///
    /// A scope sees them with a DSCP of 0.
    pub fn count_flow(
        &self,
        port: u32,
        direction: Direction,
        flow: &Flow,
        colour: Bank,
        packets: u64,
    ) -> Bank {
        self.pass(port, direction, flow, (0, colour), packets)
    }

    fn pass(
        &self,
        port: u32,
        direction: Direction,
        flow: &Flow,
        (tos, colour): (u8, Bank),
        packets: u64,
    ) -> Bank {
        let mut state = self.state();
        let counted = self.layout().empty().family(flow.family()).is_some();
        let Some(tap) = state
            .tables
            .tap_for(port, direction, flow, tos)
            .filter(|_| counted)
        else {
            return colour;
        };
        let (bank, leaving) = match tap.mode {
            Mode::Plain => (Bank::Zero, colour),
            Mode::Mark(bank) => (bank, bank),
            Mode::Follow => (colour, colour),
        };
        if matches!(tap.mode, Mode::Mark(_)) && colour == Bank::One {
            state.notes[usize::from(tap.index)].premarked += packets;
        }
        self.add(&mut state, &tap, bank, flow, packets);
        if tap.clear { Bank::Zero } else { leaving }
    }

    /// Notes that the taps on `port` failed to see `packets` packets, which any of them may own.
    pub fn add_missed(&self, port: u32, direction: Direction, packets: u64) {
        let add = |notes: &mut Notes| notes.missed = notes.missed.wrapping_add(packets);
        self.note(direction, |key| key == port || port_of(key) == port, add);
    }

    /// Notes a sign that the taps on `port` count several packets as one.
    #[cfg(target_os = "linux")]
    pub(super) fn add_offloaded(&self, port: u32, direction: Direction) {
        self.note(
            direction,
            |key| port_of(key) == port,
            |notes| notes.offloaded += 1,
        );
    }

    /// Notes that `packets` packets came to the tap with `key` with the colour bit already set.
    #[cfg(target_os = "linux")]
    pub(super) fn add_premarked(&self, key: u32, direction: Direction, packets: u64) {
        self.note(
            direction,
            |other| other == key,
            |notes| notes.premarked += packets,
        );
    }

    fn note(
        &self,
        direction: Direction,
        has_key: impl Fn(u32) -> bool,
        change: impl Fn(&mut Notes),
    ) {
        let State { tables, notes, .. } = &mut *self.state();
        for (&(its, key), tap) in &tables.taps {
            if its == direction && has_key(key) {
                change(&mut notes[usize::from(tap.index)]);
            }
        }
    }

    /// Empties the tables and zeroes the registers, as a restart does.
    pub fn reset(&self) {
        *self.state() = State::new(self.0.max_taps);
    }

    /// Counts a packet that cannot be changed, by the colour that it really carries. It may stand for
    /// `hidden` more, which its tap has then missed.
    ///
    /// If no tap has it in scope, this gives its colour.
    #[cfg(target_os = "linux")]
    pub(super) fn observe(
        &self,
        port: u32,
        direction: Direction,
        packet: &frame::Packet,
        hidden: u64,
    ) -> Option<Bank> {
        self.layout().empty().family(packet.flow.family())?;
        let (mut state, colour) = (self.state(), self.colour_of(packet));
        let found = (state.tables).tap_for(port, direction, &packet.flow, packet.tos);
        let Some(tap) = found else {
            return Some(colour);
        };
        let bank = match tap.mode {
            Mode::Plain => Bank::Zero,
            Mode::Mark(_) | Mode::Follow => colour,
        };
        self.add(&mut state, &tap, bank, &packet.flow, 1);
        state.notes[usize::from(tap.index)].missed += hidden;
        None
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn colour_of(&self, packet: &frame::Packet) -> Bank {
        Bank::BOTH[usize::from(self.0.colour.is_set(packet))]
    }

    fn add(&self, state: &mut State, tap: &TapState, bank: Bank, flow: &Flow, packets: u64) {
        let block = &mut state.banks[2 * usize::from(tap.index) + bank.index()];
        block.add(
            self.layout().empty(),
            flow,
            packets,
            tap.sample[bank.index()],
        );
    }

    pub(super) fn max_taps(&self) -> usize {
        self.0.max_taps
    }

    pub(super) fn scope_tables(&self) -> Vec<ScopeTable> {
        match self.layout().max_rules {
            0 => Vec::new(),
            _ => ScopeTable::all(Direction::ALL, &self.layout().empty().profile().families),
        }
    }

    pub(super) fn tables(&self) -> Tables {
        self.state().tables.clone()
    }

    pub(super) fn set_tables(&self, tables: Tables) {
        self.state().tables = tables;
    }

    /// Lets the taps mark for the time in `entry`. With none, they mark until they are told not to.
    pub(super) fn set_lease(&self, entry: Option<&Entry>) {
        let millis = entry.and_then(|entry| entry.arg("millis"));
        self.state().lease = millis.map(|millis| Instant::now() + Duration::from_millis(millis));
    }

    /// The entry of the lease table, with the time that is left.
    pub(super) fn lease(&self) -> Option<Entry> {
        let left = self
            .state()
            .lease?
            .saturating_duration_since(Instant::now());
        Some(Entry::lease(left))
    }

    /// Whether the lease has run out.
    pub(super) fn is_lease_over(&self) -> bool {
        self.state().lease.is_some_and(|end| end <= Instant::now())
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
        let (leases, entries): (Vec<_>, Vec<_>) =
            entries.iter().partition(|entry| entry.table == LEASE_TABLE);
        leases
            .into_iter()
            .for_each(|entry| self.set_lease(Some(entry)));
        let state = &mut self.state().tables;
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
    tap_table_direction(table).ok_or_else(|| SwitchError::Missing(table.to_owned()))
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
        let taps = state.tables.taps.range((wanted, 0)..=(wanted, u32::MAX));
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
            if entry.table == LEASE_TABLE {
                self.set_lease(None);
            } else {
                let key = key_of(entry)?;
                self.state().tables.taps.remove(&key);
            }
        }
        Ok(())
    }

    async fn read_scopes(&self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        let scopes = self.state().tables.scopes.clone();
        Ok(scopes
            .iter()
            .filter(|entry| entry.table == table)
            .copied()
            .collect())
    }

    async fn replace_scopes(
        &self,
        old: &[ScopeEntry],
        new: &[ScopeEntry],
    ) -> Result<(), SwitchError> {
        let tables = &mut self.state().tables;
        old.iter().for_each(|entry| tables.remove_scope(entry));
        match new
            .iter()
            .find(|&&entry| !tables.put_scope(entry, self.layout().max_rules))
        {
            Some(entry) => Err(SwitchError::Refused(format!(
                "`{}` is full",
                entry.table.name()
            ))),
            None => Ok(()),
        }
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        self.read(spans, None)
    }
}
