//! Names the build by a hash of its sources, dependencies, compiler and features, so that a cluster can refuse to mix builds.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{env, fs, io, process};

fn hash_tree(path: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    if path.is_file() {
        fs::read(path)?.hash(hasher);
        return Ok(());
    }
    let mut entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    entries.sort();
    entries.iter().try_for_each(|entry| hash_tree(entry, hasher))
}

fn main() -> io::Result<()> {
    let mut hasher = DefaultHasher::new();
    // A vendored copy or a workspace's member may have no lock file, and cargo would rebuild for ever if it watched one.
    for path in ["src", "Cargo.lock"].map(Path::new).into_iter().filter(|path| path.exists()) {
        hash_tree(path, &mut hasher)?;
        println!("cargo::rerun-if-changed={}", path.display());
    }
    process::Command::new(env::var("RUSTC").unwrap_or("rustc".into()))
        .arg("--version")
        .output()?
        .stdout
        .hash(&mut hasher);
    for setting in ["CARGO_CFG_TARGET_ARCH", "CARGO_CFG_TARGET_ENDIAN", "CARGO_FEATURE_ABOMONATION"] {
        env::var(setting).ok().hash(&mut hasher);
    }
    println!("cargo::rustc-env=THETAFLOW_BUILD={:08x}", hasher.finish() as u32);
    Ok(())
}
