//! Tunes glibc's allocator for joins, which allocate and free many large buffers and read them at random.
//!
//! Allocators with size classes, such as mimalloc, touch twice the memory here.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const MIB: usize = 1 << 20;
/// From this size a buffer is a mapping of its own. glibc allows no higher threshold.
const MAPPED_BYTES: usize = 32 * MIB;
/// Smaller buffers are not looked at. They share the heaps of larger ones.
const MIN_ADVISED_BYTES: usize = MIB / 8;
/// A query that asks for less in such buffers is over before a huge page has paid for its clearing.
const SMALL_QUERY_BYTES: usize = 64 * MIB;
/// Each thread has a heap of its own. One that asks for less, as those that only pass data on do, would leave its huge
/// pages mostly empty.
const SMALL_THREAD_BYTES: usize = 8 * MIB;
/// Heaps are advised in regions of this size.
const REGION_BYTES: usize = 16 * MIB;

/// Counted until it passes [`SMALL_QUERY_BYTES`].
static ASKED_BYTES: AtomicUsize = AtomicUsize::new(0);
/// Regions that have been advised, each at its number modulo the length.
static ADVISED: [AtomicUsize; 4096] = [const { AtomicUsize::new(0) }; 4096];

thread_local! {
    static ASKED_BY_THREAD: Cell<usize> = const { Cell::new(0) };
}

#[global_allocator]
static ALLOCATOR: OnHugePages = OnHugePages;

/// By default glibc hands each large buffer back to the kernel, and then faults the next one in page by page.
pub fn keep_freed_memory() {
    let settings = [
        (libc::M_MMAP_THRESHOLD, MAPPED_BYTES),
        (libc::M_TRIM_THRESHOLD, 256 * MIB),
        (libc::M_TOP_PAD, 64 * MIB),
        // Fast bins only put off the merging of small freed blocks, such as the channels between many workers.
        (libc::M_MXFAST, 0),
    ];
    for (setting, bytes) in settings {
        // SAFETY: it takes two numbers, and no other thread has started. A refusal only leaves the default in place.
        unsafe { libc::mallopt(setting, bytes as i32) };
    }
}

/// The system's allocator, asking for huge pages. They spare most page faults, and most misses of the address cache.
struct OnHugePages;

#[inline]
fn advised(buffer: *mut u8, bytes: usize) -> *mut u8 {
    if bytes >= MIN_ADVISED_BYTES && !buffer.is_null() {
        advise_around(buffer.addr(), bytes);
    }
    buffer
}

#[inline(never)]
fn advise_around(start: usize, bytes: usize) {
    ASKED_BY_THREAD.set(ASKED_BY_THREAD.get().saturating_add(bytes));
    if ASKED_BYTES.load(Relaxed) < SMALL_QUERY_BYTES
        && ASKED_BYTES.fetch_add(bytes, Relaxed) + bytes < SMALL_QUERY_BYTES
    {
        return;
    }
    if ASKED_BY_THREAD.get() < SMALL_THREAD_BYTES {
        return;
    }
    if bytes >= MAPPED_BYTES {
        let in_page = start % rustix::param::page_size();
        return advise(start - in_page, bytes + in_page);
    }
    for region in start / REGION_BYTES..=(start + bytes - 1) / REGION_BYTES {
        let known = &ADVISED[region % ADVISED.len()];
        if known.load(Relaxed) != region {
            known.store(region, Relaxed);
            advise(region * REGION_BYTES, REGION_BYTES);
        }
    }
}

fn advise(start: usize, bytes: usize) {
    // SAFETY: this advice changes neither the contents nor the rights of any memory, and skips what is not mapped.
    unsafe { libc::madvise(std::ptr::without_provenance_mut(start), bytes, libc::MADV_HUGEPAGE) };
}

// SAFETY: each call goes to `System` unchanged, under the caller's own guarantees, and its answer is returned unchanged.
unsafe impl GlobalAlloc for OnHugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, buffer: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        advised(unsafe { System.realloc(buffer, layout, bytes) }, bytes)
    }

    unsafe fn dealloc(&self, buffer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(buffer, layout) }
    }
}
