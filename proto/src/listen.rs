//! Servers: where they may listen, and their TLS.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use hornet_data::cryptography;
use hornet_logic::{Error, Result};
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::Tls;
use crate::security::{PING_INTERVAL, PING_TIMEOUT, Pem};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HANDSHAKES: usize = 1024;

/// Listens on an address. Beyond loopback that needs `permitted`: tokens, or `--insecure`. `[::]` is every address,
/// also on a machine without IPv6.
pub fn bind(address: SocketAddr, permitted: bool) -> Result<(TcpIncoming, SocketAddr)> {
    if !address.ip().is_loopback() && !permitted {
        return Err(Error::input(format!(
            "{address} can be reached from other machines, so it needs tokens (HORNET_TOKEN on the coordinator, \
             HORNET_WORKER_TOKEN on it and the workers), or else --insecure"
        )));
    }
    let listen = |address| TcpIncoming::bind(address).and_then(|incoming| Ok((incoming.local_addr()?, incoming)));
    let listening = listen(address).or_else(|cause| match address.is_ipv6() && address.ip().is_unspecified() {
        true if cause.kind() != std::io::ErrorKind::AddrInUse => listen((Ipv4Addr::UNSPECIFIED, address.port()).into()),
        _ => Err(cause),
    });
    let (bound, incoming) = listening.map_err(|cause| Error::input(format!("cannot listen on {address}: {cause}")))?;
    Ok((incoming.with_nodelay(Some(true)), bound))
}

/// Takes connections, with TLS if the process has a certificate.
#[doc(hidden)]
#[derive(Clone)]
pub struct Acceptor(Option<TlsAcceptor>);

impl Tls {
    /// Each handshake gets the certificate that the files then hold.
    #[doc(hidden)]
    pub fn acceptor(&self) -> Result<Acceptor> {
        let Some(files) = self.identity.clone() else { return Ok(Acceptor(None)) };
        let unusable = |cause| Error::input(format!("--tls-cert and --tls-key cannot be used: {cause}"));
        let seen = files.each_ref().map(Pem::latest);
        let current = Mutex::new((certified(&seen).map_err(unusable)?, seen));
        let mut config = ServerConfig::builder_with_provider(Arc::new(cryptography()))
            .with_safe_default_protocol_versions()
            .map_err(Error::internal)?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(Renewing { files, current }));
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Acceptor(Some(Arc::new(config).into())))
    }
}

impl Acceptor {
    /// Serves gRPC or pages. After `closing` it finishes the requests that it has.
    pub async fn serve(self, incoming: TcpIncoming, routes: Routes, closing: impl Future<Output = ()>) -> Result<()> {
        let router = builder().accept_http1(true).add_routes(routes);
        let Some(acceptor) = self.0 else {
            return router.serve_with_incoming_shutdown(incoming, closing).await.map_err(Error::internal);
        };
        let handshake = |socket: std::io::Result<_>| async {
            match socket {
                Ok(socket) => tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(socket)).await.ok()?.ok().map(Ok),
                Err(cause) => Some(Err(cause)),
            }
        };
        let connections = incoming.map(handshake).buffer_unordered(MAX_HANDSHAKES).filter_map(std::future::ready);
        router.serve_with_incoming_shutdown(connections, closing).await.map_err(Error::internal)
    }
}

pub(crate) fn builder() -> Server {
    Server::builder().http2_keepalive_interval(Some(PING_INTERVAL)).http2_keepalive_timeout(Some(PING_TIMEOUT))
}

/// A certificate and its key, as PEM.
type Pair = [Vec<u8>; 2];

struct Renewing {
    files: [Pem; 2],
    /// The last pair that could be used, and the last that was seen.
    current: Mutex<(Arc<CertifiedKey>, Pair)>,
}

impl ResolvesServerCert for Renewing {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let (current, seen) = &mut *self.current.lock();
        let latest = self.files.each_ref().map(Pem::latest);
        if std::mem::replace(seen, latest) != *seen {
            match certified(seen) {
                Ok(renewed) => {
                    tracing::info!("loaded a renewed certificate");
                    *current = renewed;
                }
                // One file may have been replaced before the other.
                Err(cause) => {
                    tracing::warn!(%cause, "the certificate has changed and cannot be used; keeping the last")
                }
            }
        }
        Some(Arc::clone(current))
    }
}

impl std::fmt::Debug for Renewing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Renewing")
    }
}

fn certified([chain, key]: &Pair) -> Result<Arc<CertifiedKey>, Box<dyn std::error::Error>> {
    let chain = CertificateDer::pem_slice_iter(chain).collect::<Result<_, _>>()?;
    Ok(Arc::new(CertifiedKey::from_der(chain, PrivateKeyDer::from_pem_slice(key)?, &cryptography())?))
}
