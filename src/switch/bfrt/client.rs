//! The [`Switch`] operations, for the program that the device runs.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tonic::Code;

use super::info::{Info, Table, source_name};
use super::rpc::{BATCH, Failure, Rpc, refusal};
use super::wire::entity::Entity;
use super::wire::update::Type;
use super::{entries, registers, wire};
use crate::codegen::Pipeline;
use crate::config::SwitchConfig;
use crate::config::registers::{Entry, Span};
use crate::switch::p4runtime::grpc::{self, quote, within};
use crate::switch::{Switch, SwitchError};

/// The least time allowed for loading a program, which restarts the chip.
const LOAD_TIME: Duration = Duration::from_secs(120);
/// The driver's stand-in program for the tables that belong to no P4.
const SHARED: &str = "$SHARED";

/// A BF Runtime connection to one device. Make one with [`connect`].
pub struct Client {
    rpc: Rpc,
    timeout: Duration,
    p4_name: Option<String>,
    /// Fetched on first use, since a device may have no program until [`Switch::load`].
    program: Mutex<Option<Arc<Program>>>,
}

struct Program {
    name: String,
    info: Info,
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
            Ok(Err(_)) | Err(SwitchError::NoPipeline) => Ok(false),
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

    /// Sends one update of `kind` for each entry. An insert of a key that is there becomes a modify.
    ///
    /// The protocol has one update for that, which drivers before it was added refuse.
    async fn update(&self, kind: Type, entries: &[Entry]) -> Result<(), SwitchError> {
        let program = self.program().await?;
        let encode = |entry: &Entry| {
            let table = program.info.table(&entry.table)?;
            match kind {
                Type::Delete => entries::keyed(table, &entry.key),
                _ => entries::encode(table, entry),
            }
        };
        let encoded = entries.iter().map(encode).collect::<Result<Vec<_>, _>>()?;
        let failures = self.rpc.write(&program.name, kind, &encoded).await?;
        let (present, mut failures): (Vec<Failure>, _) = (failures.into_iter())
            .partition(|failure| kind == Type::Insert && failure.code == Code::AlreadyExists);
        let again: Vec<_> = present
            .iter()
            .map(|failure| encoded[failure.index].clone())
            .collect();
        for mut failure in self.rpc.write(&program.name, Type::Modify, &again).await? {
            failure.index = present[failure.index].index;
            failures.push(failure);
        }
        if failures.is_empty() {
            return Ok(());
        }
        let name = |index: usize| format!("{}{:?}", entries[index].table, entries[index].key);
        Err(refusal(&failures, entries.len(), "updates", name))
    }

    async fn replace_program(&self, pipeline: &Pipeline) -> Result<(), SwitchError> {
        let name = self.p4_name.as_ref().unwrap_or(&pipeline.name);
        let (program, config) = describe(name, pipeline)?;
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
        *known = Some(Arc::new(program));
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
        within(self.timeout, self.update(Type::Insert, entries)).await
    }

    async fn modify(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        within(self.timeout, self.update(Type::Modify, entries)).await
    }

    async fn delete(&self, entries: &[Entry]) -> Result<(), SwitchError> {
        within(self.timeout, self.update(Type::Delete, entries)).await
    }

    async fn read_registers(&self, spans: &[Span]) -> Result<Vec<Vec<u64>>, SwitchError> {
        within(self.timeout, async {
            let program = self.program().await?;
            let mut sums = Vec::new();
            for batch in registers::cells(&program.info, spans)?.chunks(BATCH) {
                let wanted = batch
                    .iter()
                    .map(|cell| cell.request())
                    .collect::<Result<_, _>>()?;
                let name = |at: usize| format!("{}[{}]", batch[at].register, batch[at].index);
                sums.extend(registers::sums(
                    batch,
                    &self.read(&program, wanted, name).await?,
                )?);
            }
            let mut sums = sums.into_iter();
            Ok(spans
                .iter()
                .map(|span| sums.by_ref().take(span.len).collect())
                .collect())
        })
        .await
    }
}

/// The program called `p4_name`, or else the only one that has dropsketch in it.
fn choose(
    mut running: Vec<wire::ForwardingPipelineConfig>,
    p4_name: Option<&str>,
) -> Result<Program, SwitchError> {
    running.retain(|config| config.p4_name != SHARED);
    if running.is_empty() {
        return Err(SwitchError::NoPipeline);
    }
    let names: Vec<_> = running
        .iter()
        .map(|config| config.p4_name.as_str())
        .collect();
    let names = quote(&names.join(", "));
    running.retain(|config| p4_name.is_none_or(|name| name == config.p4_name));
    let mut unusable = SwitchError::Setup {
        problem: format!(
            "it has no program `{}`: it runs {names}",
            p4_name.unwrap_or_default()
        ),
        fix: "correct `p4_name` in the config, or leave it out".into(),
    };
    let mut usable = Vec::new();
    for config in running {
        let info = Info::parse(&config.bfruntime_info).map_err(|cause| {
            SwitchError::BadReply(format!("its bfrt.json cannot be read: {cause}"))
        })?;
        match info.signature() {
            Ok(_) => usable.push(Program {
                name: config.p4_name,
                info,
            }),
            Err(error) => unusable = error,
        }
    }
    if usable.len() > 1 {
        return Err(SwitchError::Setup {
            problem: format!("more than one of its programs has dropsketch in it: it runs {names}"),
            fix: "name one with `p4_name` in the config".into(),
        });
    }
    usable.pop().ok_or(unusable)
}

/// `pipeline` as a program called `name`, and the message that puts it on every pipe.
fn describe(
    name: &str,
    pipeline: &Pipeline,
) -> Result<(Program, wire::ForwardingPipelineConfig), SwitchError> {
    let not_tofino = |cause: String| SwitchError::Setup {
        problem: format!("the compiled program {cause}"),
        fix: "compile it with `p4c --target tofino --arch tna`, or tofino2 and t2na".into(),
    };
    for (part, bytes) in [
        ("bfrt.json", &pipeline.bfrt_info),
        ("context.json", &pipeline.context),
        ("binary", &pipeline.binary),
    ] {
        if bytes.is_empty() {
            return Err(not_tofino(format!("has no {part}")));
        }
    }
    // The driver makes a folder of this name.
    if name.is_empty() || name.starts_with('.') || name.contains('/') {
        return Err(SwitchError::Setup {
            problem: format!("a program cannot be called `{name}`"),
            fix: "set `p4_name` in the config to a name of letters, digits and underscores".into(),
        });
    }
    let info = Info::parse(&pipeline.bfrt_info)
        .map_err(|cause| not_tofino(format!("has a bfrt.json that cannot be read: {cause}")))?;
    // The driver matches the profile with the pipeline name that each table's name starts with.
    let profile = wire::forwarding_pipeline_config::Profile {
        profile_name: info
            .signature()?
            .0
            .name
            .split('.')
            .next()
            .unwrap_or_default()
            .to_owned(),
        context: pipeline.context.clone(),
        binary: pipeline.binary.clone(),
        // The driver drops the pipes that a smaller chip lacks.
        pipe_scope: vec![0, 1, 2, 3],
    };
    let config = wire::ForwardingPipelineConfig {
        p4_name: name.to_owned(),
        bfruntime_info: pipeline.bfrt_info.clone(),
        profiles: vec![profile],
    };
    Ok((
        Program {
            name: name.to_owned(),
            info,
        },
        config,
    ))
}
