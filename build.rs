//! Names the build by a hash of its sources, compiler and features, so that a cluster can refuse to mix builds; and says how
//! the program is linked.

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

/// To relocate the program at each start takes an eighth of a small query's time.
fn link_at_fixed_address() {
    let is_usual_target = env::var("TARGET").is_ok_and(|target| target == "x86_64-unknown-linux-gnu");
    let is_static = env::var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|features| features.contains("crt-static"));
    if is_usual_target && !is_static && env::var_os("THETAFLOW_PIE").is_none() {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
    println!("cargo::rerun-if-env-changed=THETAFLOW_PIE");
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
    link_at_fixed_address();
    Ok(())
}
