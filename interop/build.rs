//! Compiles the server side of dropsketch's BF Runtime subset.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=../proto");
    tonic_prost_build::configure()
        .build_client(false)
        .include_file("wire.rs")
        .compile_fds(protox::compile(["bfruntime.proto"], ["../proto"])?)?;
    Ok(())
}
