//! Hashes the sources, so that a changed kernel never reuses an earlier build's checkpoints.

fn main() -> std::io::Result<()> {
    let mut paths = std::fs::read_dir("rust_core")?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    paths.sort();
    // FNV-1a, since the standard library's hash may change between toolchains.
    let mut hash: u64 = 0xcbf2_9ce4_8422_2325;
    for path in paths.iter().filter(|path| path.extension().is_some_and(|e| e == "rs")) {
        for byte in std::fs::read(path)?.into_iter().filter(|&byte| byte != b'\r') {
            hash = (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
    }
    println!("cargo:rerun-if-changed=rust_core");
    println!("cargo:rustc-env=RIESZ_SOURCE={hash:016x}");
    Ok(())
}
