//! A P4Runtime server with the habits of Stratum or of BMv2, and with faults on request.

use std::sync::{Arc, Mutex};

use futures::StreamExt;
use futures::stream::{self, BoxStream};
use prost::Message;
use tonic::{Request, Response, Status, Streaming};

use crate::config::{Address, Protocol, SwitchConfig};
use crate::switch::wire::p4::config::v1 as info;
use crate::switch::wire::p4::v1 as p4;
use crate::target::probe::{CELLS, REPLY};

use p4::stream_message_request::Update as Received;
use p4::stream_message_response::Update as Sent;

/// The size of `ds_ipv4_cells`, whose every cell holds three times its index.
pub const SIZE: usize = 4000;

#[derive(Default)]
pub struct Habits {
    /// Added to every id in the P4Info.
    pub id_offset: u32,
    /// Answers UNIMPLEMENTED to register reads.
    pub in_band: bool,
    /// Turns election id 0 down.
    pub zero_is_invalid: bool,
    /// Leaves this cell out of register reads.
    pub omit: Option<usize>,
    /// Repeats the messages of a register read for ever.
    pub endless: bool,
    /// Drops each probe whose number is a multiple of this.
    pub drop_every: Option<usize>,
    /// Takes mastership away at this probe.
    pub demote_at: Option<usize>,
    pub probes: usize,
    /// The highest election id so far, if it keeps that as the specification says. No lower one wins.
    pub highest: Option<u128>,
    /// Has no device 0, as Stratum has none.
    pub starts_at_1: bool,
    /// The streams that are open.
    pub streams: Arc<()>,
    pub bids: Vec<u128>,
    pub loaded: Vec<u8>,
}

#[derive(Clone)]
pub struct Mock(pub Arc<Mutex<Habits>>);

impl Mock {
    pub async fn start(habits: Habits) -> (Self, SwitchConfig) {
        let mock = Self(Arc::new(Mutex::new(habits)));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = Address::of(Protocol::P4Runtime, listener.local_addr().unwrap());
        let incoming =
            tonic::transport::server::TcpIncoming::from(listener).with_nodelay(Some(true));
        let service = p4::p4_runtime_server::P4RuntimeServer::new(mock.clone());
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(service, incoming));
        (mock, SwitchConfig::new(address))
    }

    fn answer(&self, update: Received) -> Vec<Result<Sent, Status>> {
        let mut habits = self.0.lock().unwrap();
        let verdict = |code: tonic::Code| {
            let mut verdict = p4::MasterArbitrationUpdate::default();
            verdict.status.get_or_insert_default().code = code.into();
            vec![Ok(Sent::Arbitration(verdict))]
        };
        let mut payload = match update {
            Received::Packet(packet) => packet.payload,
            Received::Arbitration(bid) => {
                let id = bid.election_id.unwrap();
                let id = u128::from(id.high) << 64 | u128::from(id.low);
                habits.bids.push(id);
                if let Some(highest) = habits.highest.filter(|&highest| highest > id) {
                    let (high, low) = ((highest >> 64) as u64, highest as u64);
                    let mut vacant = p4::MasterArbitrationUpdate {
                        election_id: Some(p4::Uint128 { high, low }),
                        ..Default::default()
                    };
                    vacant.status.get_or_insert_default().code = tonic::Code::NotFound.into();
                    return vec![Ok(Sent::Arbitration(vacant))];
                }
                if habits.zero_is_invalid && habits.bids.last() == Some(&0) {
                    return vec![Err(Status::invalid_argument("Invalid election ID."))];
                }
                return verdict(tonic::Code::Ok);
            }
        };
        habits.probes += 1;
        if habits.demote_at == Some(habits.probes) {
            return verdict(tonic::Code::AlreadyExists);
        }
        if habits
            .drop_every
            .is_some_and(|every| habits.probes.is_multiple_of(every))
        {
            return Vec::new();
        }
        // Each true reply follows one that looks like the answer to an earlier read.
        payload[18] = REPLY;
        let mut stale = payload.clone();
        stale[20] ^= 1;
        let start = u32::from_be_bytes(payload[24..28].try_into().unwrap());
        let values = (u64::from(start)..)
            .take(CELLS)
            .flat_map(|index| (3 * index).to_be_bytes());
        payload.splice(28.., values);
        let packet = |payload| {
            Ok(Sent::Packet(p4::PacketIn {
                payload,
                metadata: Vec::new(),
            }))
        };
        vec![packet(stale), packet(payload.clone()), packet(payload)]
    }
}

type Reply<T> = Result<Response<T>, Status>;

#[async_trait::async_trait]
impl p4::p4_runtime_server::P4Runtime for Mock {
    type ReadStream = BoxStream<'static, Result<p4::ReadResponse, Status>>;
    type StreamChannelStream = BoxStream<'static, Result<p4::StreamMessageResponse, Status>>;

    async fn capabilities(
        &self,
        _: Request<p4::CapabilitiesRequest>,
    ) -> Reply<p4::CapabilitiesResponse> {
        Err(Status::unimplemented("not needed"))
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<p4::GetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::GetForwardingPipelineConfigResponse> {
        if self.0.lock().unwrap().starts_at_1 && request.get_ref().device_id == 0 {
            return Err(Status::invalid_argument("Invalid device ID."));
        }
        let offset = self.0.lock().unwrap().id_offset;
        let preamble = |id: u32, name: &str| {
            Some(info::Preamble {
                id: id + offset,
                name: format!("Ingress.sketch.{name}"),
                alias: String::new(),
            })
        };
        let info = info::P4Info {
            actions: vec![info::Action {
                preamble: preamble(1, "ds_built_for_arch_tna"),
                params: Vec::new(),
            }],
            registers: vec![info::Register {
                preamble: preamble(2, "ds_ipv4_cells"),
                type_spec: None,
                size: SIZE as i32,
            }],
            ..Default::default()
        };
        // As some controllers do, it gives every program the same cookie.
        let config = Some(p4::ForwardingPipelineConfig {
            p4info: info.encode_to_vec(),
            p4_device_config: Vec::new(),
            cookie: Some(p4::forwarding_pipeline_config::Cookie { cookie: 1 }),
        });
        Ok(Response::new(p4::GetForwardingPipelineConfigResponse {
            config,
        }))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<p4::SetForwardingPipelineConfigRequest>,
    ) -> Reply<p4::SetForwardingPipelineConfigResponse> {
        self.0.lock().unwrap().loaded = request.into_inner().config.unwrap().p4info;
        Ok(Response::new(p4::SetForwardingPipelineConfigResponse {}))
    }

    async fn read(&self, request: Request<p4::ReadRequest>) -> Reply<Self::ReadStream> {
        let habits = self.0.lock().unwrap();
        if habits.in_band {
            return Err(Status::unimplemented("no register reads"));
        }
        let mut entities = Vec::new();
        for entity in request.into_inner().entities {
            let Some(p4::entity::Entity::RegisterEntry(mut entry)) = entity.entity else {
                return Err(Status::unimplemented("only registers"));
            };
            let indices = entry
                .index
                .map_or(0..SIZE, |at| at.index as usize..at.index as usize + 1);
            for index in indices.rev().filter(|&index| Some(index) != habits.omit) {
                let data = Some(p4::p4_data::Data::Bitstring(
                    (3 * index as u32).to_be_bytes().into(),
                ));
                (entry.index, entry.data) = (
                    Some(p4::Index {
                        index: index as i64,
                    }),
                    Some(p4::P4Data { data }),
                );
                let entity = Some(p4::entity::Entity::RegisterEntry(entry.clone()));
                entities.push(p4::Entity { entity });
            }
        }
        let messages: Vec<_> = entities
            .chunks(500)
            .map(|some| p4::ReadResponse {
                entities: some.to_vec(),
            })
            .collect();
        let count = if habits.endless {
            usize::MAX
        } else {
            messages.len()
        };
        Ok(Response::new(
            stream::iter(messages).cycle().take(count).map(Ok).boxed(),
        ))
    }

    async fn write(&self, _: Request<p4::WriteRequest>) -> Reply<p4::WriteResponse> {
        Err(Status::unimplemented("not needed"))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<p4::StreamMessageRequest>>,
    ) -> Reply<Self::StreamChannelStream> {
        let mock = self.clone();
        let requests = request
            .into_inner()
            .filter_map(|request| async { request.ok()?.update });
        let answers = requests.flat_map(move |update| stream::iter(mock.answer(update)));
        let open = self.0.lock().unwrap().streams.clone();
        let wrap = |sent| p4::StreamMessageResponse { update: Some(sent) };
        Ok(Response::new(
            answers
                .inspect(move |_| drop(open.clone()))
                .map(move |answer| answer.map(wrap))
                .boxed(),
        ))
    }
}
