//! Running frames through the eBPF program of a tap, with `BPF_PROG_TEST_RUN`.

use std::time::Duration;

use aya::programs::{SchedClassifier, TcAttachType};
use aya::{TestRun, TestRunOptions};
use dropsketch::config::Direction;

/// The first program on one direction of an interface.
pub struct Program {
    program: SchedClassifier,
    interface: u32,
}

impl Program {
    pub fn on(interface: &str, direction: Direction) -> Self {
        let side = match direction {
            Direction::Ingress => TcAttachType::Ingress,
            _ => TcAttachType::Egress,
        };
        let (_, mut found) = SchedClassifier::query_tcx(interface, side).unwrap();
        let name = std::ffi::CString::new(interface).unwrap();
        Self {
            program: SchedClassifier::from_program_info(found.remove(0), "tap".into()).unwrap(),
            // SAFETY: the name is a C string.
            interface: unsafe { libc::if_nametoindex(name.as_ptr()) },
        }
    }

    /// Runs `frame` `repeat` times, as one of `segments` segments of `size` bytes. Gives the frame
    /// afterwards and the time of a run, unless the kernel finds it too short to be a packet.
    pub fn run(
        &self,
        frame: &[u8],
        (segments, size): (u32, u32),
        repeat: u32,
    ) -> Option<(Vec<u8>, Duration)> {
        // The fields of `struct __sk_buff`.
        let mut context = [0; 45];
        (context[10], context[41], context[44]) = (self.interface, segments, size);
        let (context, mut after) = (context.map(u32::to_ne_bytes), frame.to_vec());
        let result = self.program.test_run(TestRunOptions {
            data_in: Some(frame),
            data_out: Some(&mut after),
            ctx_in: Some(context.as_flattened()),
            repeat,
            ..TestRunOptions::new()
        });
        let result = match result {
            Err(_) if frame.len() < 54 => return None,
            result => result.unwrap(),
        };
        assert_eq!(result.return_value as i32, -1, "the next program must run");
        Some((after, result.duration))
    }
}
