//! The `thetaflow` program.

// With that feature the library has the allocator.
#[cfg(all(not(feature = "python"), target_os = "linux", target_env = "gnu"))]
mod allocator;

fn main() -> std::process::ExitCode {
    #[cfg(all(not(feature = "python"), target_os = "linux", target_env = "gnu"))]
    allocator::keep_freed_memory();
    thetaflow::main()
}
