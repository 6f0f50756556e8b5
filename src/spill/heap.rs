//! Keeps glibc's allocator from sitting on memory that has been freed. Only a process that is thetaflow's own is tuned.

#![allow(unsafe_code)]

/// Makes the memory that the allocator keeps in reserve small beside `limit`.
#[cfg_attr(not(all(target_os = "linux", target_env = "gnu")), allow(unused_variables))]
pub fn fit_heap(limit: u64) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        /// Beside this, huge pages and the usual reserves hardly count.
        const AMPLE_BYTES: u64 = 2 << 30;
        if limit >= AMPLE_BYTES {
            return;
        }
        // SAFETY: each takes numbers alone, and glibc locks its heap meanwhile. A refusal only leaves things as they are.
        unsafe {
            libc::mallopt(libc::M_TOP_PAD, (limit / 256) as i32);
            libc::mallopt(libc::M_TRIM_THRESHOLD, (limit / 8) as i32);
            libc::prctl(libc::PR_SET_THP_DISABLE, 1_u64, 0_u64, 0_u64, 0_u64);
        }
    }
}

/// Hands the allocator's free pages back to the system.
pub fn trim_heap() {
    // SAFETY: it takes a number, and touches no memory that is in use.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}
