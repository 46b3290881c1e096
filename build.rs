//! Names the build, so that the processes of a cluster can tell whether they hash and encode alike.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

fn hash_tree(path: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    if !path.is_dir() {
        fs::read(path)?.hash(hasher);
        return Ok(());
    }
    let mut entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    entries.sort();
    entries.iter().try_for_each(|entry| hash_tree(entry, hasher))
}

fn main() -> io::Result<()> {
    let mut hasher = DefaultHasher::new();
    for path in ["src", "Cargo.lock"].map(Path::new).into_iter().filter(|path| path.exists()) {
        println!("cargo::rerun-if-changed={}", path.display());
        hash_tree(path, &mut hasher)?;
    }
    Command::new(env::var("RUSTC").unwrap_or_else(|_| "rustc".to_owned())).arg("-V").output()?.stdout.hash(&mut hasher);
    let is_on = |feature: &&str| env::var_os(format!("CARGO_FEATURE_{}", feature.to_uppercase())).is_some();
    let features: String = ["abomonation", "wide"].into_iter().filter(is_on).flat_map(|name| [" ", name]).collect();
    let (version, target) = (env!("CARGO_PKG_VERSION"), env::var("TARGET").unwrap_or_default());
    println!("cargo::rustc-env=TERTIUM_BUILD={version} {target}{features} {:016x}", hasher.finish());
    Ok(())
}
