//! Generates the clients and servers from every file in `waypost/v1`.

use std::{error::Error, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=waypost/v1");
    let mut files = fs::read_dir("waypost/v1")?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.sort();
    tonic_prost_build::configure().build_transport(false).compile_fds(protox::compile(files, ["."])?)?;
    Ok(())
}
