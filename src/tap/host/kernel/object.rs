//! Loading an eBPF object, and sharing its arrays.

use std::error::Error;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicU64, Ordering};

use aya::Ebpf;
use aya::maps::Map;
use aya::programs::ProgramError;
use memmap2::{MmapOptions, MmapRaw};

/// Why the kernel does not run a program, in words for the operator.
#[derive(Debug)]
pub(in crate::tap::host) struct Refusal(pub String);

impl<E: Error + 'static> From<E> for Refusal {
    fn from(error: E) -> Self {
        let first: &(dyn Error + 'static) = &error;
        let mut chain = std::iter::successors(Some(first), |&error| error.source());
        let code = chain.find_map(|error| error.downcast_ref::<io::Error>()?.raw_os_error());
        let text = error.to_string();
        // The verifier's log is long. The cause is in its last line before the statistics.
        let statistics = ["processed ", "stack depth", "subprog ", "verification time"];
        let is_cause = |line: &&str| {
            !line.trim().is_empty() && !statistics.iter().any(|it| line.starts_with(it))
        };
        let last = text.lines().rfind(is_cause).unwrap_or_default();
        Self(match code {
            Some(libc::EPERM) => "it needs root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN".into(),
            Some(libc::ENOSYS) => "this kernel has no eBPF".into(),
            // The same code means "too complex" from the verifier, and "too large" for a map.
            Some(libc::E2BIG) if first.is::<ProgramError>() => {
                format!("this kernel's verifier gives up on the program ({last})")
            }
            Some(libc::ENOMEM | libc::E2BIG) => {
                "the kernel has no room for a sketch of this size for each tap".into()
            }
            Some(libc::EACCES) => format!("it needs CAP_PERFMON and Linux 6.6 or later ({last})"),
            _ => format!("it needs Linux 6.6 or later ({last})"),
        })
    }
}

/// The program called `name`, as the kind that it is.
pub(super) fn program<'a, T>(object: &'a mut Ebpf, name: &str) -> &'a mut T
where
    &'a mut T: TryFrom<&'a mut aya::programs::Program>,
{
    let found = object.program_mut(name).and_then(|any| any.try_into().ok());
    found.expect("the object has this program")
}

/// Takes the map called `name` out of `object`, as the kind that it is. Keep it until the programs
/// are loaded, since dropping it closes it.
pub(super) fn take_map<T: TryFrom<Map>>(object: &mut Ebpf, name: &str) -> T {
    let found = object.take_map(name).and_then(|any| any.try_into().ok());
    found.expect("the object has this map")
}

/// The words of `struct control`.
pub(super) mod control {
    pub const GENERATION: usize = 0;
    pub const MISSED: usize = 1;
    pub const LONGEST: usize = 2;
    pub const HAS_DETOURS: usize = 3;
    pub const ROOM: usize = 4;
}

/// An array of the kernel's, as 64-bit words that both sides read and write.
pub(super) struct Shared(MmapRaw);

impl Shared {
    pub fn of(object: &Ebpf, name: &str) -> Result<Self, Refusal> {
        let Some(Map::Array(array)) = object.map(name) else {
            unreachable!("the object has the array {name}")
        };
        let info = array.info()?;
        let bytes = info.value_size() as usize * info.max_entries() as usize;
        let descriptor = array.fd().as_fd().as_raw_fd();
        Ok(Self(MmapOptions::new().len(bytes).map_raw(descriptor)?))
    }

    pub fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping starts at a page and lives as long as `self`, and this process
        // touches it only through these atomics.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / 8) }
    }

    pub fn get(&self, index: usize) -> u64 {
        self.words()[index].load(Ordering::SeqCst)
    }

    /// Writes `values` from the word at `start` on.
    pub fn set(&self, start: usize, values: impl IntoIterator<Item = u64>) {
        for (index, value) in (start..).zip(values) {
            self.words()[index].store(value, Ordering::SeqCst);
        }
    }
}
