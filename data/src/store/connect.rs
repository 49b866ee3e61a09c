//! Builds the client for a store, from that cloud's usual environment variables.

use std::sync::Arc;
use std::time::Duration;

use hornet_logic::{Error, Result};
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::local::LocalFileSystem;
use object_store::{ClientOptions, ObjectStore, RetryConfig};
use rustls::crypto::CryptoProvider;

use super::Location;

pub(super) fn connect(location: &Location) -> Result<Arc<dyn ObjectStore>> {
    fn share(store: impl ObjectStore) -> Arc<dyn ObjectStore> {
        Arc::new(store)
    }
    if location.scheme() == "file" {
        return Ok(share(LocalFileSystem::new().with_fsync(true).with_automatic_cleanup(true)));
    }
    // This fails only if a provider is installed already.
    let _ = cryptography().install_default();
    let origin = location.origin();
    let retry = RetryConfig { retry_timeout: Duration::from_secs(60), ..RetryConfig::default() };
    let store = match location.scheme() {
        "s3" => AmazonS3Builder::from_env().with_url(origin).with_retry(retry).build().map(share),
        "gs" => GoogleCloudStorageBuilder::from_env().with_url(origin).with_retry(retry).build().map(share),
        "az" => MicrosoftAzureBuilder::from_env().with_url(origin).with_retry(retry).build().map(share),
        scheme => {
            let options = ClientOptions::new().with_allow_http(scheme == "http");
            HttpBuilder::new().with_url(origin).with_client_options(options).with_retry(retry).build().map(share)
        }
    };
    store.map_err(|cause| Error::input(format!("{location}: the store is not set up: {cause}")))
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, which docs/operations.md says")]
pub(super) fn cryptography() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}
