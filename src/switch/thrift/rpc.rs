//! Blocking calls in Thrift's unframed binary protocol, with a deadline and a limit on each reply.
//!
//! The `thrift` crate does the encoding. Its structs are not generated, because that takes the C++
//! Thrift compiler and a copy of BMv2's `standard.thrift`, for the dozen calls that are made. The
//! one [`Value`] type also counts every value of a reply against a limit, which bounds the memory
//! that a reply can take and which generated readers do not do.

use std::io::{self, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use thrift::protocol::{
    TBinaryInputProtocol, TBinaryOutputProtocol, TFieldIdentifier, TInputProtocol, TListIdentifier,
    TMessageIdentifier, TMessageType, TOutputProtocol, TType,
};
use thrift::{ProtocolErrorKind, TConfiguration};

use crate::switch::SwitchError;
use crate::switch::grpc::quote;

/// How deep the values of a reply may nest. A table entry needs 6.
const MAX_DEPTH: usize = 12;
/// The most values in a reply, not counting register cells.
const MAX_VALUES: usize = 2_000_000;

/// The kinds of value that the calls we make have.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    Int(i32),
    Bytes(Vec<u8>),
    /// A list of 64-bit integers.
    Cells(Vec<u64>),
    List(TType, Vec<Value>),
    Struct(Vec<(i16, Value)>),
    /// What a call without a result returns, and a value of any other kind.
    Nothing,
}

impl Value {
    /// A struct with `values` as its fields, numbered from 1.
    pub fn record(values: impl IntoIterator<Item = Self>) -> Self {
        Self::Struct((1..).zip(values).collect())
    }

    pub fn text(text: &str) -> Self {
        Self::Bytes(text.into())
    }

    pub fn field(&self, id: i16) -> Option<&Self> {
        let Self::Struct(fields) = self else {
            return None;
        };
        fields
            .iter()
            .find(|field| field.0 == id)
            .map(|field| &field.1)
    }

    pub fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub fn items(&self) -> Option<&[Self]> {
        match self {
            Self::List(_, items) => Some(items),
            _ => None,
        }
    }

    fn kind(&self) -> TType {
        match self {
            Self::Int(_) => TType::I32,
            Self::Bytes(_) => TType::String,
            Self::Cells(_) | Self::List(..) => TType::List,
            Self::Struct(_) => TType::Struct,
            Self::Nothing => TType::Void,
        }
    }

    fn write(&self, out: &mut impl TOutputProtocol) -> thrift::Result<()> {
        match self {
            Self::Int(number) => out.write_i32(*number),
            Self::Bytes(bytes) => out.write_bytes(bytes),
            Self::Cells(cells) => {
                out.write_list_begin(&TListIdentifier::new(TType::I64, cells.len() as i32))?;
                cells
                    .iter()
                    .try_for_each(|&cell| out.write_i64(cell as i64))
            }
            Self::List(kind, items) => {
                out.write_list_begin(&TListIdentifier::new(*kind, items.len() as i32))?;
                items.iter().try_for_each(|item| item.write(out))
            }
            Self::Struct(fields) => {
                for (id, value) in fields {
                    out.write_field_begin(&TFieldIdentifier::new("", value.kind(), *id))?;
                    value.write(out)?;
                }
                out.write_field_stop()
            }
            Self::Nothing => Ok(()),
        }
    }

    fn read(
        input: &mut impl TInputProtocol,
        kind: TType,
        depth: usize,
        budget: &mut usize,
    ) -> thrift::Result<Self> {
        if depth == MAX_DEPTH || *budget == 0 {
            return Err(too_large(format!(
                "it has over {MAX_VALUES} values or {MAX_DEPTH} levels"
            )));
        }
        *budget -= 1;
        Ok(match kind {
            TType::I32 => Self::Int(input.read_i32()?),
            TType::String => Self::Bytes(input.read_bytes()?),
            TType::List => {
                let TListIdentifier { element_type, size } = input.read_list_begin()?;
                // Memory grows with what arrives, never with what the reply announces.
                if element_type == TType::I64 {
                    let cells = (0..size).map(|_| input.read_i64().map(|cell| cell as u64));
                    Self::Cells(cells.collect::<Result<_, _>>()?)
                } else {
                    let items =
                        (0..size).map(|_| Self::read(input, element_type, depth + 1, budget));
                    Self::List(element_type, items.collect::<Result<_, _>>()?)
                }
            }
            TType::Struct => {
                let mut fields = Vec::new();
                loop {
                    let field = input.read_field_begin()?;
                    if field.field_type == TType::Stop {
                        break Self::Struct(fields);
                    }
                    let value = Self::read(input, field.field_type, depth + 1, budget)?;
                    fields.push((field.id.unwrap_or_default(), value));
                }
            }
            other => input.skip(other).map(|()| Self::Nothing)?,
        })
    }
}

fn too_large(problem: String) -> thrift::Error {
    thrift::new_protocol_error(ProtocolErrorKind::SizeLimit, problem)
}

/// A socket whose every read and write ends by one deadline.
struct Timed {
    socket: TcpStream,
    start: Instant,
    timeout: Duration,
    /// Why a read or write failed. The protocol's own error keeps only the text.
    failure: Option<SwitchError>,
}

impl Timed {
    fn run(
        &mut self,
        transfer: impl FnOnce(&TcpStream, Option<Duration>) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let result = match self.timeout.saturating_sub(self.start.elapsed()) {
            Duration::ZERO => Err(io::ErrorKind::TimedOut.into()),
            left => transfer(&self.socket, Some(left)),
        };
        self.failure = match &result {
            Ok(0) => Some(SwitchError::Unreachable("it closed the connection".into())),
            Ok(_) => None,
            Err(error) => Some(match error.kind() {
                io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock => {
                    SwitchError::Timeout(self.timeout)
                }
                _ => SwitchError::Unreachable(error.to_string()),
            }),
        };
        result
    }
}

impl Read for Timed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.run(|mut socket, left| {
            socket
                .set_read_timeout(left)
                .and_then(|()| socket.read(buffer))
        })
    }
}

impl Write for Timed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.run(|mut socket, left| {
            socket
                .set_write_timeout(left)
                .and_then(|()| socket.write(bytes))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A call's result, or the code of the exception that it declares.
pub(super) type Outcome = Result<Value, i32>;

/// A connection to the multiplexed service `standard`.
pub(super) struct Connection {
    stream: BufReader<Timed>,
    sequence: i32,
    /// The error that left the stream in the middle of a message.
    broken: Option<SwitchError>,
}

impl Connection {
    pub fn new(socket: TcpStream) -> io::Result<Self> {
        socket.set_nonblocking(false)?;
        socket.set_nodelay(true)?;
        Ok(Self {
            stream: BufReader::new(Timed {
                socket,
                start: Instant::now(),
                timeout: Duration::ZERO,
                failure: None,
            }),
            sequence: 0,
            broken: None,
        })
    }

    /// Makes the next calls end within `timeout` of `start`.
    pub fn set_deadline(&mut self, start: Instant, timeout: Duration) {
        let timed = self.stream.get_mut();
        (timed.start, timed.timeout) = (start, timeout);
    }

    /// Calls `method`. Its reply may take `limit` bytes.
    pub fn call(
        &mut self,
        method: &str,
        args: Vec<Value>,
        limit: usize,
    ) -> Result<Outcome, SwitchError> {
        if let Some(error) = &self.broken {
            return Err(error.clone());
        }
        self.exchange(method, args, limit).map_err(|error| {
            let problem = match error {
                thrift::Error::Protocol(error) => match error.kind {
                    ProtocolErrorKind::BadVersion => "it is not Thrift".to_owned(),
                    _ => error.message,
                },
                thrift::Error::Application(error) => error.message,
                _ => format!("it is longer than the limit of {limit} bytes"),
            };
            let failure = self.stream.get_mut().failure.take();
            let error = failure.unwrap_or_else(|| SwitchError::BadReply(quote(&problem)));
            self.broken.insert(error).clone()
        })
    }

    fn exchange(
        &mut self,
        method: &str,
        args: Vec<Value>,
        limit: usize,
    ) -> thrift::Result<Outcome> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut request = Vec::new();
        let mut out = TBinaryOutputProtocol::new(&mut request, true);
        let name = format!("standard:{method}");
        out.write_message_begin(&TMessageIdentifier::new(
            name,
            TMessageType::Call,
            self.sequence,
        ))?;
        Value::record(args).write(&mut out)?;
        self.stream.get_mut().write_all(&request)?;

        let limits = TConfiguration::builder()
            .max_frame_size(None)
            .max_message_size(Some(limit))
            .max_string_size(Some(limit))
            .build()?;
        let reply = self.stream.by_ref().take(limit as u64);
        let mut input = TBinaryInputProtocol::with_config(reply, true, limits);
        let header = input.read_message_begin()?;
        let body = Value::read(&mut input, TType::Struct, 0, &mut { MAX_VALUES })?;
        let invalid = |problem| thrift::new_protocol_error(ProtocolErrorKind::InvalidData, problem);
        if header.message_type == TMessageType::Exception {
            let message = body.field(1).and_then(Value::bytes).unwrap_or_default();
            return Err(invalid(format!(
                "{method} failed: {}",
                String::from_utf8_lossy(message)
            )));
        }
        if (header.message_type, header.sequence_number) != (TMessageType::Reply, self.sequence) {
            return Err(invalid(format!("it does not answer {method}")));
        }
        let Value::Struct(mut fields) = body else {
            unreachable!("a struct was read");
        };
        match fields.pop() {
            None => Ok(Ok(Value::Nothing)),
            Some((0, result)) => Ok(Ok(result)),
            Some((_, exception)) => match exception.field(1) {
                Some(&Value::Int(code)) => Ok(Err(code)),
                _ => Err(invalid(format!("{method} failed without a code"))),
            },
        }
    }
}
