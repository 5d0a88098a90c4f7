//! Ports that are files: frames go in through FIFOs, and come out in pcap files.
//!
//! BMv2 merges its inputs by time, so it passes a frame on only when it has seen the next one of
//! every port. Each batch therefore ends with a filler on every port: a frame that is not IP, which
//! no tap counts and which is left out of what is collected.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::system;

/// What follows the Ethernet addresses in a filler: IEEE's second experimental EtherType, and a name.
const FILLER_MARK: &[u8] = b"\x88\xb6dropsketch filler";
/// The longest frame that libpcap reads.
pub(super) const MAX_FRAME_BYTES: usize = 262_144;
const FILE_HEADER_BYTES: usize = 24;
const RECORD_HEADER_BYTES: usize = 16;

struct Port {
    input: File,
    /// Records that the FIFO has not taken yet.
    unsent: Vec<u8>,
    output: PathBuf,
    reader: Option<File>,
}

pub(super) struct Files {
    ports: BTreeMap<u32, Port>,
    /// The time of the last record, which serves only to order them.
    clock: u32,
}

/// What BMv2 takes as the interface of `port`, relative to its folder.
pub(super) fn name(port: u32) -> String {
    format!("port{port}")
}

impl Files {
    pub fn create(folder: &Path, numbers: &[u32]) -> io::Result<Self> {
        let mut ports = BTreeMap::new();
        for &number in numbers {
            let path = folder.join(format!("{}_in.pcap", name(number)));
            system::make_fifo(&path)?;
            // Opened for reading too, it neither waits for the switch nor ever ends.
            let mut options = File::options();
            let options = options
                .read(true)
                .write(true)
                .custom_flags(libc::O_NONBLOCK);
            let mut input = options.open(path)?;
            let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, MAX_FRAME_BYTES as u32, 1];
            input.write_all(&header.map(u32::to_le_bytes).concat())?;
            let output = folder.join(format!("{}_out.pcap", name(number)));
            let port = Port {
                input,
                unsent: Vec::new(),
                output,
                reader: None,
            };
            ports.insert(number, port);
        }
        Ok(Self { ports, clock: 0 })
    }

    pub fn has(&self, port: u32) -> bool {
        self.ports.contains_key(&port)
    }

    /// Queues `frames`, whose ports exist, and the fillers that flush them.
    pub fn queue(&mut self, frames: &[(u32, &[u8])]) {
        let push = |port: &mut Port, time: u32, frame: &[u8]| {
            let length = frame.len() as u32;
            port.unsent
                .extend([time, 0, length, length].map(u32::to_le_bytes).concat());
            port.unsent.extend(frame);
        };
        for (number, frame) in frames {
            self.clock += 1;
            push(
                self.ports.get_mut(number).expect("the port exists"),
                self.clock,
                frame,
            );
        }
        self.clock += 1;
        let mut filler = [&[0; 12], FILLER_MARK].concat();
        filler.resize(60, 0);
        for port in self.ports.values_mut() {
            push(port, self.clock, &filler);
        }
    }

    /// Writes what the FIFOs have room for, and says whether that was all.
    pub fn flush(&mut self) -> io::Result<bool> {
        for port in self
            .ports
            .values_mut()
            .filter(|port| !port.unsent.is_empty())
        {
            match port.input.write(&port.unsent) {
                Ok(written) => drop(port.unsent.drain(..written)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.ports.values().all(|port| port.unsent.is_empty()))
    }

    /// Whether the switch has read all that was written.
    pub fn is_taken(&self) -> io::Result<bool> {
        let waiting = self
            .ports
            .values()
            .map(|port| system::unread_bytes(&port.input));
        Ok(waiting.sum::<io::Result<usize>>()? == 0)
    }

    /// The frames that have left since the last call, port by port. The switch must be idle.
    pub fn collect(&mut self) -> io::Result<Vec<(u32, Vec<u8>)>> {
        let mut frames = Vec::new();
        for (&number, port) in &mut self.ports {
            let reader = match &mut port.reader {
                Some(reader) => reader,
                // The file's header is written with its first frame.
                None if port.output.metadata()?.len() == 0 => continue,
                None => {
                    let reader = port.reader.insert(File::open(&port.output)?);
                    reader.read_exact(&mut [0; FILE_HEADER_BYTES])?;
                    reader
                }
            };
            let mut bytes = Vec::new();
            reader.read_to_end(&mut bytes)?;
            let mut rest = &bytes[..];
            while let Some((header, body)) = rest.split_first_chunk::<RECORD_HEADER_BYTES>() {
                let length = u32::from_ne_bytes(header.as_chunks().0[2]) as usize;
                let frame;
                (frame, rest) = body
                    .split_at_checked(length)
                    .ok_or(io::ErrorKind::UnexpectedEof)?;
                if !frame
                    .windows(FILLER_MARK.len())
                    .any(|bytes| bytes == FILLER_MARK)
                {
                    frames.push((number, frame.to_vec()));
                }
            }
        }
        Ok(frames)
    }
}
