//! The taps of one switch, whichever protocol it speaks.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::SwitchError;
use super::pipes::{check_readable, check_runs_on};
use super::protocol::Switch;
use super::scopes::Scopes;
use super::totals::Totals;
use super::unmark::unmark_ports;
use crate::config::{Config, Direction, TapConfig};
use crate::flow::FlowSketch;
use crate::target::{
    Arch, Bank, Entry, GATE_ACTION, Layout, ScopeEntry, Site, Span, TapState, gate_table, port_of,
    tap_table,
};

/// A switch whose running program is known to match the config.
pub struct Device {
    switch: Box<dyn Switch>,
    layout: Layout,
    taps: BTreeMap<String, TapConfig>,
    max_taps: usize,
    scopes: Scopes,
    /// The directions for which its program has a tap table.
    directions: Vec<Direction>,
}

impl Device {
    /// Checks `switch`, which `config` calls `name`, and refuses it if it runs another program.
    pub async fn open(
        switch: Box<dyn Switch>,
        config: &Config,
        name: &str,
    ) -> Result<Self, SwitchError> {
        let signature = switch.signature().await?;
        let arch = match Arch::in_signature(&signature) {
            Some(Arch::Host) => Arch::Host,
            _ => Arch::of(config.target),
        };
        // A mesh has far more taps than one host, so they are searched only once. Only a Tofino's
        // layout depends on the taps of other switches.
        let (whole, config) = (config, &config.with_taps(config.taps_of(name)));
        let layout = Layout::new(if arch == Arch::Tna { whole } else { config }, arch)?;
        let layout = layout.as_running(&signature);
        layout.check_signature(&signature)?;
        config
            .taps_of(name)
            .try_for_each(|(_, tap)| tap.direction.check_counted(&signature))?;
        let mut directions = Direction::ALL.to_vec();
        directions.retain(|direction| direction.check_counted(&signature).is_ok());
        if arch == Arch::Tna {
            check_readable(config, name)?;
            let pipes = switch.pipes().await?;
            for (name, tap) in config.taps_of(name) {
                check_runs_on(pipes.as_deref(), &format!("tap {name}"), tap.port)?;
            }
        }
        let taps = config
            .taps_of(name)
            .map(|(name, tap)| (name.clone(), tap.clone()))
            .collect();
        Ok(Self {
            switch,
            scopes: Scopes::new(config, name, &layout, &directions)?,
            layout,
            taps,
            max_taps: config.max_taps,
            directions,
        })
    }

    /// The client underneath.
    pub fn switch(&self) -> &dyn Switch {
        &*self.switch
    }

    /// Where its registers are.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Checks again that the running program matches the config.
    pub async fn check_program(&self) -> Result<(), SwitchError> {
        let signature = self.switch.signature().await?;
        let running = self.layout.as_running(&signature);
        running.check_signature(&signature)?;
        if running.signature() != self.layout.signature() {
            return Err(SwitchError::Reloaded);
        }
        Ok(())
    }

    /// The state of each tap of the config that has an entry on this switch.
    pub async fn states(&self) -> Result<BTreeMap<String, TapState>, SwitchError> {
        let mut states = BTreeMap::new();
        for &direction in Direction::ALL {
            if self.taps.values().any(|tap| tap.direction == direction) {
                let entries = self.switch.read_table(tap_table(direction)).await?;
                let by_key: BTreeMap<_, _> = entries
                    .iter()
                    .map(|entry| (&entry.key[..], entry))
                    .collect();
                let taps = self
                    .taps
                    .iter()
                    .filter(|(_, tap)| tap.direction == direction);
                states.extend(taps.filter_map(|(name, tap)| {
                    let entry = by_key.get(&[u64::from(tap.key())][..])?;
                    Some((name.clone(), TapState::from_entry(entry)?))
                }));
            }
        }
        Ok(states)
    }

    /// Every tap entry on the switch, whether or not the config has it.
    async fn entries(&self) -> Result<Vec<Entry>, SwitchError> {
        let mut entries = Vec::new();
        for &direction in &self.directions {
            entries.extend(self.switch.read_table(tap_table(direction)).await?);
        }
        Ok(entries)
    }

    /// Fails unless the running taps have the scopes of the config.
    pub(crate) async fn check_scopes(&self) -> Result<(), SwitchError> {
        let change = self.scopes.change(&*self.switch, false).await?;
        let is_of_scope = |entry: &ScopeEntry| entry.port().is_some();
        if change.old.iter().chain(&change.new).any(is_of_scope) {
            return Err(SwitchError::Setup {
                problem: "its taps count in other scopes than the config has".into(),
                fix: "use the config that they were started with, or run `dropsketch deploy`"
                    .into(),
            });
        }
        Ok(())
    }

    /// Gives the ports of the config their scopes. The taps of a port that changes are removed first,
    /// since counts from before and after do not go together.
    pub(crate) async fn set_scopes(&self) -> Result<(), SwitchError> {
        self.change_scopes(false).await
    }

    /// Adds the scope entries for dropsketch's own connections that the tables lack, and keeps the
    /// taps running. That is right only for connections which have not been made yet.
    pub(crate) async fn leave_out_connections(&self) -> Result<(), SwitchError> {
        let mut new = self.scopes.change(&*self.switch, false).await?.new;
        new.retain(|entry| entry.port().is_none());
        self.switch.replace_scopes(&[], &new).await
    }

    /// Deletes the entries of the taps with these names.
    pub(crate) async fn remove(&self, names: &[String]) -> Result<(), SwitchError> {
        let taps: Vec<_> = names.iter().filter_map(|it| self.taps.get(it)).collect();
        let mut entries = self.entries().await?;
        entries.retain(|entry| taps.iter().any(|tap| is_entry_of(entry, tap)));
        self.switch.delete(&entries).await
    }

    /// Makes every tap on the ports of the taps with these names leave packets as they are.
    pub(crate) async fn unmark(&self, names: &[String]) -> Result<(), SwitchError> {
        let taps: Vec<_> = names.iter().filter_map(|it| self.taps.get(it)).collect();
        unmark_ports(&*self.switch, &taps).await
    }

    async fn change_scopes(&self, alone: bool) -> Result<(), SwitchError> {
        let change = self.scopes.change(&*self.switch, alone).await?;
        if change.old.is_empty() && change.new.is_empty() {
            return Ok(());
        }
        let mut stale = self.entries().await?;
        stale.retain(|entry| {
            let port = entry.key.first().map(|&key| port_of(key as u32));
            let is_it =
                |&(direction, its)| entry.table == tap_table(direction) && port == Some(its);
            change.ports.iter().any(is_it)
        });
        if !stale.is_empty() {
            self.switch.delete(&stale).await?;
        }
        self.switch.replace_scopes(&change.old, &change.new).await
    }

    /// Removes the tap entries and scopes that the config does not have.
    pub async fn remove_other_taps(&self) -> Result<(), SwitchError> {
        let mut others = self.entries().await?;
        others.retain(|entry| !self.taps.values().any(|tap| is_entry_of(entry, tap)));
        if !others.is_empty() {
            self.switch.delete(&others).await?;
        }
        self.change_scopes(true).await
    }

    /// Starts each tap in its state, but with a new `run` and a register block of its own.
    pub async fn install(&self, taps: &mut [(String, TapState)]) -> Result<(), SwitchError> {
        self.set_scopes().await?;
        let present = self.entries().await?;
        let index_of = |entry: &Entry| TapState::from_entry(entry).map(|state| state.index);
        let used: Vec<u16> = present.iter().filter_map(index_of).collect();
        let mut free = (0..self.max_taps as u16).filter(|index| !used.contains(index));
        for (name, state) in taps.iter_mut() {
            let tap = self.tap(name)?;
            let kept = present
                .iter()
                .find(|entry| is_entry_of(entry, tap))
                .and_then(index_of);
            state.index = kept.or_else(|| free.next()).ok_or_else(|| SwitchError::Setup {
                problem: format!("all {} of its taps are in use", self.max_taps),
                fix: "run `dropsketch deploy`, which removes the taps that the config does not have".into(),
            })?;
            state.run = nonce();
        }
        // The hash tables go in before a direction's first tap, so an interrupted write is repeated.
        for &direction in &self.directions {
            if !present
                .iter()
                .any(|entry| entry.table == tap_table(direction))
            {
                let fixed = self.layout.fixed_entries_of(direction);
                if !fixed.is_empty() {
                    self.switch.write(&fixed).await?;
                }
            }
        }
        self.open_gates().await?;
        self.switch.write(&self.to_entries(taps)?).await
    }

    /// Tells an instrumented program which ports to look at. No other program has such tables.
    async fn open_gates(&self) -> Result<(), SwitchError> {
        if self.layout.arch() != Arch::V1model {
            return Ok(());
        }
        let firsts = self.taps.values().filter(|tap| tap.share == 0);
        let gate = |tap: &TapConfig| {
            Entry::new(
                &gate_table(tap.direction),
                &[tap.port.into()],
                GATE_ACTION,
                &[],
            )
        };
        match self.switch.write(&Vec::from_iter(firsts.map(gate))).await {
            Err(SwitchError::Missing(_)) => Ok(()),
            written => written,
        }
    }

    /// Changes the state of running taps. Fails if one has lost its entry.
    pub async fn update(&self, taps: &[(String, TapState)]) -> Result<(), SwitchError> {
        self.switch.modify(&self.to_entries(taps)?).await
    }

    fn to_entries(&self, taps: &[(String, TapState)]) -> Result<Vec<Entry>, SwitchError> {
        taps.iter()
            .map(|(name, state)| {
                self.tap(name)
                    .map(|tap| state.to_entry(tap.direction, tap.key()))
            })
            .collect()
    }

    /// Lets a host mark for `time` only, or with none until it is told not to. A switch has no lease.
    pub(crate) async fn set_lease(&self, time: Option<Duration>) -> Result<(), SwitchError> {
        if self.layout.arch() != Arch::Host || self.layout.max_rules == 0 {
            return Ok(());
        }
        match time {
            Some(time) => self.switch.write(&[Entry::lease(time)]).await,
            None => self.switch.delete(&[Entry::lease(Duration::ZERO)]).await,
        }
    }

    /// The plain counters of the tap called `name`.
    pub async fn totals(&self, name: &str, state: &TapState) -> Result<Totals, SwitchError> {
        Ok(self.totals_of(&[(name.to_owned(), *state)]).await?[0])
    }

    /// The plain counters of each of `taps`, from one call.
    pub(crate) async fn totals_of(
        &self,
        taps: &[(String, TapState)],
    ) -> Result<Vec<Totals>, SwitchError> {
        let layout = &self.layout;
        let spans_of = |(name, state): &(String, TapState)| {
            let site = self.site(name, state)?;
            let [zero, one] = Bank::BOTH.map(|bank| Some(layout.total_span(site, bank)));
            let [missed, premarked] = [layout.missed_span(site), layout.premarked_span(site)];
            Ok([
                zero,
                one,
                missed,
                premarked,
                layout.offload_span(site),
                layout.checksum_span(site),
            ])
        };
        let wanted: Vec<_> = taps
            .iter()
            .map(spans_of)
            .collect::<Result<_, SwitchError>>()?;
        let spans = joined(wanted.iter().flatten().flatten().collect());
        let values = self.read(&spans).await?;
        let bits = layout.arch().total_bits();
        let cell = |span: &Option<Span>, at: usize| {
            let Span {
                register, start, ..
            } = span.as_ref()?;
            let part = spans
                .partition_point(|part| (&part.register, part.start) <= (register, *start))
                - 1;
            Some(values[part][start - spans[part].start + at] & (u64::MAX >> (64 - bits)))
        };
        let totals =
            |[zero, one, missed, premarked, offloaded, checksums]: &[Option<Span>; 6]| Totals {
                packets: [zero, one]
                    .map(|bank| [0, 1].map(|family| cell(bank, family).unwrap_or(0))),
                bits,
                missed: cell(missed, 0).unwrap_or(0),
                premarked: (0..premarked.as_ref().map_or(0, |span| span.len))
                    .filter_map(|at| cell(premarked, at))
                    .sum(),
                offloaded: cell(offloaded, 0).unwrap_or(0),
                checksums: cell(checksums, 0)
                    .zip(cell(checksums, 1))
                    .map(<[_; 2]>::from),
            };
        Ok(wanted.iter().map(totals).collect())
    }

    /// One bank of the tap called `name`. It is consistent only if no packet is counted meanwhile.
    pub async fn bank(
        &self,
        name: &str,
        state: &TapState,
        bank: Bank,
    ) -> Result<FlowSketch, SwitchError> {
        let values = self
            .read(&self.layout.bank_spans(self.site(name, state)?, bank))
            .await?;
        self.layout
            .assemble(&values)
            .map_err(|error| SwitchError::BadReply(error.to_string()))
    }

    async fn read(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        let values = self.switch.read_registers(spans).await?;
        if values
            .iter()
            .map(Vec::len)
            .eq(spans.iter().map(|span| span.len))
        {
            Ok(values)
        } else {
            Err(SwitchError::BadReply(
                "it has other cells than were asked for".into(),
            ))
        }
    }

    fn site(&self, name: &str, state: &TapState) -> Result<Site, SwitchError> {
        Ok(Site {
            direction: self.tap(name)?.direction,
            index: state.index,
        })
    }

    fn tap(&self, name: &str) -> Result<&TapConfig, SwitchError> {
        self.taps.get(name).ok_or_else(|| SwitchError::Setup {
            problem: format!("it has no tap {name:?}"),
            fix: "name one of its taps in the config".into(),
        })
    }
}

/// Sorted spans that cover `spans`, in which those that lie close together are one.
fn joined(mut spans: Vec<&Span>) -> Vec<Span> {
    const WIDEST_GAP: usize = 8;
    spans.sort_unstable_by_key(|span| (&span.register, span.start));
    let mut joined = Vec::<Span>::new();
    for span in spans {
        match joined.last_mut() {
            Some(last)
                if last.register == span.register
                    && span.start <= last.start + last.len + WIDEST_GAP =>
            {
                last.len = last.len.max(span.start + span.len - last.start);
            }
            _ => joined.push(span.clone()),
        }
    }
    joined
}

fn is_entry_of(entry: &Entry, tap: &TapConfig) -> bool {
    entry.table == tap_table(tap.direction) && entry.key == [u64::from(tap.key())]
}

/// A random number that is not 0.
pub(super) fn nonce() -> u32 {
    (RandomState::new().hash_one(std::time::SystemTime::now()) as u32).max(1)
}
