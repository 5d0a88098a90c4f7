//! The [`Switch`] operations, for the program that the device runs.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tonic::Code;

use super::info::{Table, source_name};
use super::program::{Program, choose, describe, names};
use super::rpc::{BATCH, Failure, Rpc, refusal};
use super::scopes::Form;
use super::wire::entity::Entity;
use super::wire::update::Type;
use super::{entries, registers, wire};
use crate::codegen::Pipeline;
use crate::config::SwitchConfig;
use crate::config::registers::{Entry, ScopeEntry, ScopeTable, Span, TAP_ACTION, port_of};
use crate::switch::grpc::{self, quote, within};
use crate::switch::pipes::check_runs_on;
use crate::switch::{Switch, SwitchError};

/// The least time allowed for loading a program, which restarts the chip.
const LOAD_TIME: Duration = Duration::from_secs(120);

/// A BF Runtime connection to one device. Make one with [`connect`].
pub struct Client {
    rpc: Rpc,
    timeout: Duration,
    p4_name: Option<String>,
    /// Fetched on first use, since a device may have no program until [`Switch::load`].
    program: Mutex<Option<Arc<Program>>>,
}

/// Connects to `config`'s address. Each call ends within `timeout`, but a load may take two minutes.
pub async fn connect(config: &SwitchConfig, timeout: Duration) -> Result<Client, SwitchError> {
    Ok(Client {
        rpc: Rpc::new(grpc::channel(config, timeout).await?, config)?,
        timeout,
        p4_name: config.p4_name.clone(),
        program: Mutex::default(),
    })
}

impl Client {
    async fn program(&self) -> Result<Arc<Program>, SwitchError> {
        let mut known = self.program.lock().await;
        if let Some(program) = &*known {
            return Ok(program.clone());
        }
        let program = choose(self.rpc.programs().await?, self.p4_name.as_deref())?;
        Ok(known.insert(Arc::new(program)).clone())
    }

    /// Whether the device still runs a program with the signature of `program`.
    ///
    /// One name is looked up, because the whole description comes with megabytes of binary.
    async fn still_runs(&self, program: &Program) -> Result<bool, SwitchError> {
        let (table, action) = program.info.signature()?;
        let lookup = Entity::ObjectId(wire::ObjectId {
            table_object: Some(wire::object_id::TableObject {
                table_name: table.name.clone(),
                action_name: Some(wire::object_id::ActionName {
                    action: action.name.clone(),
                }),
            }),
            id: 0,
        });
        match self.rpc.read(&program.name, vec![lookup]).await {
            Ok(Ok(found)) => {
                Ok(matches!(&found[..], [Entity::ObjectId(found)] if found.id == action.id))
            }
            Ok(Err(_)) | Err(SwitchError::Reloaded) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Reads `wanted`, which `name` describes by index.
    async fn read(
        &self,
        program: &Program,
        wanted: Vec<wire::TableEntry>,
        name: impl Fn(usize) -> String,
    ) -> Result<Vec<wire::TableEntry>, SwitchError> {
        let total = wanted.len();
        let wanted = wanted.into_iter().map(Entity::TableEntry).collect();
        let found = self.rpc.read(&program.name, wanted).await?;
        let entry = |entity| match entity {
            Entity::TableEntry(entry) => Ok(entry),
            _ => Err(SwitchError::BadReply(
                "it answered with something other than an entry".into(),
            )),
        };
        found
            .map_err(|failures| refusal(&failures, total, "reads", name))?
            .into_iter()
            .map(entry)
            .collect()
    }

    async fn entries(
        &self,
        program: &Program,
        table: &Table,
    ) -> Result<Vec<wire::TableEntry>, SwitchError> {
        let wildcard = wire::TableEntry {
            table_id: table.id,
            ..Default::default()
        };
        let mut found = self
            .read(program, vec![wildcard], |_| quote(&table.name))
            .await?;
        found.retain(|entry| !entry.is_default_entry);
        Ok(found)
    }

    /// Sends one update of `kind` for each entry, in batches that each have the whole deadline.
    async fn update(&self, kind: Type, entries: &[Entry]) -> Result<(), SwitchError> {
        let program = within(self.timeout, self.program()).await?;
        let encode = |entry: &Entry| {
            let table = program.info.table(&entry.table)?;
            match kind {
                Type::Delete => entries::keyed(table, &entry.key),
                _ => entries::encode(table, entry),
            }
        };
        let encoded = entries.iter().map(encode).collect::<Result<Vec<_>, _>>()?;
        let name = |at: usize| format!("{}{:?}", entries[at].table, entries[at].key);
        self.send_all(&program, kind, &encoded, name).await
    }

    /// Sends `entries`, which `name` describes by index.
    async fn send_all(
        &self,
        program: &Program,
        kind: Type,
        entries: &[wire::TableEntry],
        name: impl Fn(usize) -> String,
    ) -> Result<(), SwitchError> {
        for (number, batch) in entries.chunks(BATCH).enumerate() {
            let failures = within(self.timeout, self.send(program, kind, batch)).await?;
            if !failures.is_empty() {
                let name = |index: usize| name(number * BATCH + index);
                return Err(refusal(&failures, batch.len(), "updates", name));
            }
        }
        Ok(())
    }

    /// Sends one batch. A key that is there is modified, not inserted; one that is gone is deleted.
    async fn send(
        &self,
        program: &Program,
        kind: Type,
        batch: &[wire::TableEntry],
    ) -> Result<Vec<Failure>, SwitchError> {
        let mut failures = self.rpc.write(&program.name, kind, batch.to_vec()).await?;
        failures.retain(|failure| (kind, failure.code) != (Type::Delete, Code::NotFound));
        let (present, mut failures): (Vec<Failure>, _) = (failures.into_iter())
            .partition(|failure| (kind, failure.code) == (Type::Insert, Code::AlreadyExists));
        let again = present
            .iter()
            .map(|failure| batch[failure.index].clone())
            .collect();
        for mut failure in self.rpc.write(&program.name, Type::Modify, again).await? {
            failure.index = present[failure.index].index;
            failures.push(failure);
        }
        Ok(failures)
    }

    async fn replace_program(&self, pipeline: &Pipeline) -> Result<(), SwitchError> {
        let name = self.p4_name.as_ref().unwrap_or(&pipeline.name);
        let (program, config) = describe(name, pipeline)?;
        let running = self.rpc.programs().await?;
        if running.len() > 1 {
            return Err(SwitchError::Setup {
                problem: format!(
                    "loading a program would remove all that it runs: {}",
                    names(&running)
                ),
                fix:
                    "load the programs together with your own tools, then deploy with --tables-only"
                        .into(),
            });
        }
        let mut known = self.program.lock().await;
        *known = None;
        self.rpc.set_program(config).await?;
        // The driver answers OK even when the restart failed, so see what it runs now.
        let (taps, _) = program.info.signature()?;
        if !self.still_runs(&program).await? || !self.entries(&program, taps).await?.is_empty() {
            return Err(SwitchError::Setup {
                problem: "it accepted the program, but did not start it".into(),
                fix: "see the log of bf_switchd, and check that the program was compiled for this chip".into(),
            });
        }
        // The next call fetches the program, and so learns which pipes the chip has for it.
        Ok(())
    }
}

#[async_trait::async_trait]
impl Switch for Client {
    async fn load(&self, pipeline: &Pipeline) -> Result<(), SwitchError> {
        within(self.timeout.max(LOAD_TIME), self.replace_program(pipeline)).await
    }

    async fn signature(&self) -> Result<String, SwitchError> {
        within(self.timeout, async {
            let known = self.program.lock().await.clone();
            if let Some(program) = known
                && !self.still_runs(&program).await?
            {
                *self.program.lock().await = None;
            }
            Ok(source_name(&self.program().await?.info.signature()?.1.name).to_owned())
        })
        .await
    }

    async fn pipes(&self) -> Result<Option<Vec<u32>>, SwitchError> {
        Ok(within(self.timeout, self.program()).await?.pipes.clone())
    }

    async fn read_table(&self, name: &str) -> Result<Vec<Entry>, SwitchError> {
        within(self.timeout, async {
            let program = self.program().await?;
            let table = program.info.table(name)?;
            let found = self.entries(&program, table).await?;
            found
                .iter()
                .map(|entry| entries::decode(name, table, entry))
                .collect()
        })
        .await
    }

    async fn write(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        let taps = entries.iter().filter(|entry| entry.action == TAP_ACTION);
        let keys: Vec<_> = taps.filter_map(|entry| entry.key.first()).collect();
        if !keys.is_empty() {
            // The same program may have been loaded again since, on other pipes.
            *self.program.lock().await = None;
            let pipes = self.pipes().await?;
            let check = |&key| check_runs_on(pipes.as_deref(), "a tap", port_of(key as u32));
            keys.into_iter().try_for_each(check)?;
        }
        self.update(Type::Insert, entries).await
    }

    async fn modify(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.update(Type::Modify, entries).await
    }

    async fn delete(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        self.update(Type::Delete, entries).await
    }

    async fn read_scopes(&self, table: ScopeTable) -> Result<Vec<ScopeEntry>, SwitchError> {
        within(self.timeout, async {
            let program = self.program().await?;
            let form = Form::of(&program.info, table)?;
            let found = self.entries(&program, form.table).await?;
            found.iter().map(|entry| form.decode(entry)).collect()
        })
        .await
    }

    async fn replace_scopes(
        &self,
        old: &[ScopeEntry],
        new: &[ScopeEntry],
    ) -> Result<(), SwitchError> {
        let program = within(self.timeout, self.program()).await?;
        for (kind, entries) in [(Type::Delete, old), (Type::Insert, new)] {
            let mut encoded = Vec::new();
            for entry in entries {
                let mut wire = Form::of(&program.info, entry.table)?.encode(entry)?;
                wire.data.take_if(|_| kind == Type::Delete);
                encoded.push(wire);
            }
            self.send_all(&program, kind, &encoded, |at| entries[at].table.name())
                .await?;
        }
        Ok(())
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        let program = within(self.timeout, self.program()).await?;
        let reading = registers::Reading::of(&program.info, spans)?;
        let mut sums = Vec::new();
        // A large sketch has hundreds of thousands of cells, so each batch has the whole deadline.
        for batch in reading.entries.chunks(BATCH) {
            let wanted = batch.iter().map(|entry| entry.request());
            let wanted = wanted.collect::<Result<_, _>>()?;
            let name = |at: usize| batch[at].to_string();
            let replies = within(self.timeout, self.read(&program, wanted, name)).await?;
            sums.extend(registers::sums(batch, &replies)?);
        }
        Ok(reading.by_span(&sums))
    }
}
