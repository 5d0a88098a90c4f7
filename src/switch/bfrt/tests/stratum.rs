//! The same chip behind a P4Runtime server that, like Stratum, reads registers from pipe 0 alone.

use std::sync::{Arc, Mutex, MutexGuard};

use prost::Message;
use tokio_stream::StreamExt;
use tonic::codegen::BoxStream;
use tonic::transport::server::TcpIncoming;
use tonic::{Code, Request, Response, Status, Streaming};

use super::chip::{Change, Table, number};
use super::traffic::{arrive, decode, with_loss};
use super::*;
use crate::config::registers::Bank;
use crate::switch::wire::p4::{config::v1 as info, v1 as p4};
use crate::switch::{deploy, fetch, p4runtime};

#[derive(Clone)]
struct Stratum(Arc<Mutex<Program>>);

impl Stratum {
    /// The server, and the fixture's config with its taps on these ports of it.
    async fn start(ports: [u32; 3]) -> (Self, Config) {
        let stratum = Self(Arc::new(Mutex::new(program("switch"))));
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into())
            .unwrap()
            .with_nodelay(Some(true));
        let address = Address::of(Protocol::P4Runtime, incoming.local_addr().unwrap());
        let service = p4::p4_runtime_server::P4RuntimeServer::new(stratum.clone());
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(service, incoming));

        let mut config = config();
        config.switches = [("s1".into(), SwitchConfig::new(address))].into();
        for (tap, port) in config.taps.values_mut().zip(ports) {
            (tap.switch, tap.port) = ("s1".into(), port);
        }
        (stratum, config)
    }

    fn chip(&self) -> MutexGuard<'_, Program> {
        self.0.lock().unwrap()
    }

    /// The P4Info of the program, whose names lack the pipeline's.
    fn p4info(&self) -> info::P4Info {
        let preamble = |id, name: &str| {
            Some(info::Preamble {
                id,
                name: name.trim_start_matches("pipe.").into(),
                alias: String::new(),
            })
        };
        let mut p4info = info::P4Info::default();
        for table in &self.chip().tables {
            let (named, size) = (preamble(table.id, &table.name), table.size as i32);
            if table.register.is_some() {
                p4info.registers.push(info::Register {
                    preamble: named,
                    size,
                    type_spec: None,
                });
                continue;
            }
            p4info.tables.push(info::Table {
                preamble: named,
                match_fields: (table.key.iter())
                    .map(|field| info::MatchField {
                        id: field.id,
                        name: field.name.clone(),
                        bitwidth: field.bits as i32,
                        match_type: 2,
                    })
                    .collect(),
                action_refs: (table.actions.iter())
                    .map(|action| info::ActionRef {
                        id: action.id,
                        scope: 0,
                    })
                    .collect(),
                ..Default::default()
            });
            p4info.actions.extend(table.actions.iter().map(|action| {
                info::Action {
                    preamble: preamble(action.id, &action.name),
                    params: (action.params.iter())
                        .map(|param| info::action::Param {
                            id: param.id,
                            name: param.name.clone(),
                            bitwidth: param.bits as i32,
                        })
                        .collect(),
                }
            }));
        }
        p4info
    }

    fn update(&self, update: p4::Update) -> Result<(), Status> {
        let change = [Change::Insert, Change::Modify, Change::Delete][update.r#type as usize - 1];
        let Some(p4::entity::Entity::TableEntry(entry)) = update.entity.unwrap().entity else {
            return Err(Status::unimplemented("only table entries"));
        };
        let key = entry
            .r#match
            .into_iter()
            .map(|field| number(&field.exact.unwrap().value));
        let call = entry.action.and_then(|call| call.action).map(|mut call| {
            call.params.sort_by_key(|param| param.param_id);
            (
                call.action_id,
                call.params
                    .iter()
                    .map(|param| number(&param.value))
                    .collect(),
            )
        });
        self.chip()
            .by_id(entry.table_id)?
            .change(change, key.collect(), call)
    }
}

/// `value` in as few bytes as it needs.
fn shortest(value: u64) -> Vec<u8> {
    value.to_be_bytes()[(value.leading_zeros() as usize / 8).min(7)..].to_vec()
}

fn table_entries(table: &Table) -> Vec<p4::entity::Entity> {
    let entry = |(key, (action_id, args)): (&Vec<u64>, &chip::Call)| {
        let exact = |(field_id, &value)| p4::FieldMatch {
            field_id,
            exact: Some(p4::field_match::Exact {
                value: shortest(value),
            }),
            ternary: None,
        };
        let param = |(param_id, &value)| p4::action::Param {
            param_id,
            value: shortest(value),
        };
        let action = Some(p4::Action {
            action_id: *action_id,
            params: (1..).zip(args).map(param).collect(),
        });
        p4::entity::Entity::TableEntry(p4::TableEntry {
            table_id: table.id,
            r#match: (1..).zip(key).map(exact).collect(),
            action: Some(p4::TableAction { action }),
            ..Default::default()
        })
    };
    table.entries.iter().map(entry).collect()
}

fn first_pipe(table: &Table, wanted: Option<p4::Index>) -> Vec<p4::entity::Entity> {
    let cells = (0..).zip(&table.register.as_ref().unwrap().cells);
    let entry = |(index, pipes): (i64, &[u32; chip::PIPES])| {
        p4::entity::Entity::RegisterEntry(p4::RegisterEntry {
            register_id: table.id,
            index: Some(p4::Index { index }),
            data: Some(p4::P4Data {
                data: Some(p4::p4_data::Data::Bitstring(shortest(pipes[0].into()))),
            }),
        })
    };
    cells
        .filter(|(index, _)| wanted.is_none_or(|wanted| wanted.index == *index))
        .map(entry)
        .collect()
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl p4::p4_runtime_server::P4Runtime for Stratum {
    type ReadStream = BoxStream<p4::ReadResponse>;
    type StreamChannelStream = BoxStream<p4::StreamMessageResponse>;

    async fn capabilities(
        &self,
        _: Request<p4::CapabilitiesRequest>,
    ) -> Reply<p4::CapabilitiesResponse> {
        Ok(Response::new(Default::default()))
    }

    async fn get_forwarding_pipeline_config(
        &self,
        _: Request<p4::GetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::GetForwardingPipelineConfigResponse> {
        let config = Some(p4::ForwardingPipelineConfig {
            p4info: self.p4info().encode_to_vec(),
            ..Default::default()
        });
        Ok(Response::new(p4::GetForwardingPipelineConfigResponse {
            config,
        }))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        _: Request<p4::SetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::SetForwardingPipelineConfigResponse> {
        Err(Status::invalid_argument(
            "Unknown format for p4_device_config",
        ))
    }

    async fn read(&self, request: Request<p4::ReadRequest>) -> Reply<Self::ReadStream> {
        let chip = self.clone();
        let replies = request
            .into_inner()
            .entities
            .into_iter()
            .map(move |wanted| {
                let found = match wanted.entity {
                    Some(p4::entity::Entity::TableEntry(all)) => {
                        table_entries(chip.chip().by_id(all.table_id)?)
                    }
                    Some(p4::entity::Entity::RegisterEntry(cell)) => {
                        first_pipe(chip.chip().by_id(cell.register_id)?, cell.index)
                    }
                    _ => return Err(Status::unimplemented("only tables and registers")),
                };
                let entities = found.into_iter().map(|entity| p4::Entity {
                    entity: Some(entity),
                });
                Ok(p4::ReadResponse {
                    entities: entities.collect(),
                })
            });
        Ok(Response::new(Box::pin(tokio_stream::iter(replies))))
    }

    async fn write(&self, request: Request<p4::WriteRequest>) -> Reply<p4::WriteResponse> {
        let updates = request.into_inner().updates.into_iter();
        let codes: Vec<_> = updates
            .map(|update| {
                self.update(update)
                    .map_or_else(|error| error.code(), |()| Code::Ok)
            })
            .collect();
        if codes.iter().all(|&code| code == Code::Ok) {
            return Ok(Response::new(p4::WriteResponse {}));
        }
        let detail = |&code: &Code| rich::Any {
            type_url: "type.googleapis.com/p4.v1.Error".into(),
            value: p4::Error {
                canonical_code: code.into(),
                message: String::new(),
            }
            .encode_to_vec(),
        };
        let status = rich::Status {
            details: codes.iter().map(detail).collect(),
            ..Default::default()
        };
        Err(Status::with_details(
            Code::Unknown,
            "",
            status.encode_to_vec().into(),
        ))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<p4::StreamMessageRequest>>,
    ) -> Reply<Self::StreamChannelStream> {
        let replies = request.into_inner().map(|request| match request?.update {
            Some(p4::stream_message_request::Update::Arbitration(bid))
                if bid.election_id.is_some_and(|id| id.low != 0) =>
            {
                let update = Some(p4::stream_message_response::Update::Arbitration(bid));
                Ok(p4::StreamMessageResponse { update })
            }
            _ => Err(Status::invalid_argument("Invalid election ID.")),
        });
        Ok(Response::new(Box::pin(replies)))
    }
}

#[tokio::test]
async fn taps_in_the_first_pipe_are_deployed_and_decoded() {
    let (stratum, config) = Stratum::start([0, 4, 64]).await;
    deploy(&config, None).await.unwrap();
    let [sent, left, victims] = with_loss(|n| n % 3 == 0);
    arrive(&mut stratum.chip(), &layout(), 4, Bank::Zero, &sent);
    arrive(&mut stratum.chip(), &layout(), 64, Bank::Zero, &left);
    let report = decode(&config).await;
    assert_eq!((report.complete, report.victims), (true, victims));
}

#[tokio::test]
async fn a_tap_in_another_pipe_is_refused_since_it_would_read_as_idle() {
    let (stratum, config) = Stratum::start([0, 128, 64]).await;
    *stratum.chip().cell(TOTALS, 0) = [0, 9, 0, 0];
    let client = p4runtime::connect(&config.switches["s1"], TIMEOUT)
        .await
        .unwrap();
    assert_eq!(client.read_registers(&totals(0, 1)).await.unwrap(), [[0]]);

    for error in [
        deploy(&config, None).await.unwrap_err(),
        fetch(&config).await.unwrap_err(),
    ] {
        assert!(error.to_string().contains("port 128, in pipe 1"), "{error}");
    }
    assert!(stratum.chip().named(TAPS).entries.is_empty());
}
