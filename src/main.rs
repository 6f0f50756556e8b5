//! The `thetaflow` program.

/// Joins allocate and free many large buffers. mimalloc reuses them and backs them with huge pages, where the system's
/// allocator would fault them in again page by page.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    thetaflow::main()
}
