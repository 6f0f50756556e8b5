//! Names the build by a hash of its sources, compiler and features, so that a cluster can refuse to mix builds.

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
    hash_tree(Path::new("src"), &mut hasher)?;
    process::Command::new(env::var("RUSTC").unwrap_or("rustc".into()))
        .arg("--version")
        .output()?
        .stdout
        .hash(&mut hasher);
    for setting in ["CARGO_CFG_TARGET_ARCH", "CARGO_CFG_TARGET_ENDIAN", "CARGO_FEATURE_ABOMONATION"] {
        env::var(setting).ok().hash(&mut hasher);
    }
    println!("cargo::rustc-env=THETAFLOW_BUILD={:08x}", hasher.finish() as u32);
    println!("cargo::rerun-if-changed=src");
    Ok(())
}
