//! Compiles `dataset.proto` with protox, so that building needs no `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=dataset.proto");
    Ok(prost_build::compile_fds(protox::compile(["dataset.proto"], ["."])?)?)
}
