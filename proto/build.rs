//! Compiles the `.proto` files with protox, so that building needs no `protoc`.

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=hornet");
    let api = ["hornet/v1/jobs.proto", "hornet/v1/workers.proto", "hornet/operations/v1/operations.proto"];
    let files = protox::compile(api, ["."])?;
    std::fs::write(std::path::Path::new(&std::env::var("OUT_DIR")?).join("descriptors.bin"), files.encode_to_vec())?;
    let serde = "#[derive(serde::Serialize, serde::Deserialize)]";
    tonic_prost_build::configure()
        .btree_map(".")
        .message_attribute(".", format!("{serde} #[serde(default)]"))
        .enum_attribute(".", format!("{serde} #[serde(rename_all = \"snake_case\")]"))
        .compile_fds(files)?;
    tonic_prost_build::configure().compile_fds(protox::compile(["hornet/worker/v2/request.proto"], ["."])?)?;
    Ok(())
}
