//! Starts another copy of this program.

use std::ffi::OsString;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;

/// Where the running binary is an interpreter: it, and the arguments that make it run thetaflow.
pub static INTERPRETER: OnceLock<(OsString, Vec<OsString>)> = OnceLock::new();

/// The subcommand and its flags are still to be added.
pub fn own_program() -> io::Result<Command> {
    if let Some((interpreter, arguments)) = INTERPRETER.get() {
        let mut command = Command::new(interpreter);
        command.args(arguments);
        return Ok(command);
    }
    // On Linux this is the running binary even after an upgrade has replaced its file.
    let running = Path::new("/proc/self/exe");
    let mut command = Command::new(if running.exists() { running.into() } else { std::env::current_exe()? });
    command.arg0("thetaflow");
    Ok(command)
}
