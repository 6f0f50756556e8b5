//! The `thetaflow` program.

/// Joins allocate and free many large buffers. By default glibc hands each back to the kernel, and then faults the next one
/// in page by page; this has it reuse them. Allocators with size classes, such as mimalloc, touch twice the memory here.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn keep_freed_memory() {
    const MIB: i32 = 1 << 20;
    let settings =
        [(libc::M_MMAP_THRESHOLD, 32 * MIB), (libc::M_TRIM_THRESHOLD, 256 * MIB), (libc::M_TOP_PAD, 64 * MIB)];
    for (setting, bytes) in settings {
        // SAFETY: it takes two numbers, and no other thread has started. A refusal only leaves the default in place.
        #[allow(unsafe_code)]
        unsafe {
            libc::mallopt(setting, bytes);
        }
    }
}

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    keep_freed_memory();
    thetaflow::main()
}
