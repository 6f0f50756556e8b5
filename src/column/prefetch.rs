//! A hint to the cache, for loops that jump about in more memory than it holds.

/// From this many entries a table is out of the second-level cache.
pub const CACHED_ENTRIES: usize = 1 << 15;

/// Asks for the cache line of `values[at]` without waiting for it. `at` may be out of range.
#[inline]
pub fn prefetch<T>(values: &[T], at: usize) {
    // SAFETY: every x86-64 has SSE, and a prefetch never faults and reads nothing that the program can see.
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(values.as_ptr().wrapping_add(at).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, at);
}
