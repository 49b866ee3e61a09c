//! Builds the client for a store.

use std::sync::Arc;

use hornet_logic::{Error, Result};
use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::{HttpClient, HttpConnector};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::local::LocalFileSystem;
use rustls::crypto::CryptoProvider;

use super::Location;
use super::retry::{self, Connector};
use super::settings::{self, Variables, environment};

pub(super) fn connect(location: &Location, connector: Connector) -> Result<Arc<dyn ObjectStore>> {
    if location.scheme() == "file" {
        return Ok(Arc::new(LocalFileSystem::new().with_fsync(true).with_automatic_cleanup(true)));
    }
    install_cryptography();
    // The builders have these methods in common, but no trait.
    macro_rules! build {
        ($builder:ty, $variables:expr) => {{
            let builder = <$builder>::new()
                .with_url(location.origin())
                .with_client_options(retry::options().with_allow_http(location.scheme() == "http"))
                .with_retry(retry::config())
                .with_http_connector(connector);
            let variables: Variables = $variables.map_err(|error: Error| error.at(location))?;
            let known =
                variables.into_iter().filter_map(|(name, value)| Some((name.to_lowercase().parse().ok()?, value)));
            let store = known.fold(builder, |builder, (key, value)| builder.with_config(key, value)).build();
            Ok(Arc::new(store.map_err(|cause| not_set_up(location, &cause))?))
        }};
    }
    match location.scheme() {
        "s3" => build!(AmazonS3Builder, settings::aws(environment())),
        "gs" => build!(GoogleCloudStorageBuilder, settings::google(environment())),
        "az" => build!(MicrosoftAzureBuilder, settings::azure(environment())),
        _ => build!(HttpBuilder, Ok(Variables::new())),
    }
}

/// A client for plain requests to a web server, whose address any user may have mistyped.
pub(super) fn web_client(location: &Location) -> Result<HttpClient> {
    install_cryptography();
    let options = retry::options().with_allow_http(location.scheme() == "http");
    Connector { awaits_first_answer: false }.connect(&options).map_err(|cause| not_set_up(location, &cause))
}

fn not_set_up(location: &Location, cause: &object_store::Error) -> Error {
    Error::input(format!("{location}: the store is not set up: {cause}"))
}

fn install_cryptography() {
    // This fails only if a provider is installed already.
    _ = cryptography().install_default();
}

/// What every TLS connection uses.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, which docs/operations.md says")]
pub fn cryptography() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}
