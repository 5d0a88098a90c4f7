//! Measures the heap that a call needs.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    /// Bytes in use, the most that were, and the number of allocations.
    static HEAP: Cell<(isize, isize, usize)> = const { Cell::new((0, 0, 0)) };
}

/// The system allocator, with counters.
pub struct Counting;

fn count(bytes: isize) {
    let (used, peak, allocations) = HEAP.get();
    HEAP.set((
        used + bytes,
        peak.max(used + bytes),
        allocations + usize::from(bytes > 0),
    ));
}

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The most bytes that `call` had allocated at once, and how many allocations it made.
pub fn measure<T>(call: impl FnOnce() -> T) -> (usize, usize) {
    HEAP.set((0, 0, 0));
    drop(call());
    let (_, peak, allocations) = HEAP.get();
    (peak as usize, allocations)
}
