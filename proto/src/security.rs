//! Tokens, TLS, and the rule about where a server may listen.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use hornet_logic::{Error, Result};
use subtle::ConstantTimeEq;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity, Server, ServerTlsConfig};
use tonic::{Request, Status};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A link that does not answer a ping is closed, so no call waits for ever on a frozen peer.
const PING_INTERVAL: Duration = Duration::from_secs(10);
const PING_TIMEOUT: Duration = Duration::from_secs(20);

/// A shared secret. It cannot be printed.
#[derive(Clone)]
pub struct Token(MetadataValue<Ascii>);

/// Adds a token to each call.
#[derive(Clone)]
pub struct Bearer(Option<Token>);

/// Refuses each call that lacks the token, if there is one.
#[derive(Clone)]
pub struct Guard(pub Option<Token>);

/// A channel whose calls carry a token.
pub type Authorized = InterceptedService<Channel, Bearer>;

/// The certificates of one process, as PEM.
#[derive(Clone, Default)]
pub struct Tls {
    identity: Option<Identity>,
    authority: Option<Certificate>,
    server_name: Option<String>,
}

impl Token {
    /// The token in a file, or else in an environment variable, or else none.
    pub fn load(file: Option<&Path>, variable: &str) -> Result<Option<Self>> {
        let (text, source) = match (file, std::env::var(variable)) {
            (Some(file), _) => (String::from_utf8_lossy(&read(file)?).into_owned(), file.display().to_string()),
            (None, Ok(text)) => (text, variable.to_owned()),
            (None, Err(_)) => return Ok(None),
        };
        Self::new(&text).map(Some).map_err(|error| error.at(source))
    }

    /// A token from its text, without the space around it.
    pub fn new(text: &str) -> Result<Self> {
        let text = text.trim();
        let is_usable = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        let mut header = match format!("Bearer {text}").parse::<MetadataValue<Ascii>>() {
            Ok(header) if is_usable => header,
            _ => return Err(Error::input("a token is one word of printable ASCII")),
        };
        header.set_sensitive(true);
        Ok(Self(header))
    }

    fn matches(&self, header: &MetadataValue<Ascii>) -> bool {
        self.0.as_bytes().ct_eq(header.as_bytes()).into()
    }
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.matches(&other.0)
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(Token(header)) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}

impl Interceptor for Guard {
    fn call(&mut self, request: Request<()>) -> Result<Request<()>, Status> {
        match (&self.0, request.metadata().get("authorization")) {
            (None, _) => Ok(request),
            (Some(token), Some(header)) if token.matches(header) => Ok(request),
            (Some(_), Some(_)) => {
                Err(Status::unauthenticated("the token is wrong; clients and workers each have their own"))
            }
            (Some(_), None) => Err(Status::unauthenticated(
                "a token is needed: HORNET_TOKEN for a client, HORNET_WORKER_TOKEN for a worker",
            )),
        }
    }
}

impl Tls {
    /// Reads this process's certificate and key, and the authority that signed its peers'. With no
    /// authority the system's are trusted. `server_name` is the name that peers' certificates have.
    pub fn load(
        identity: Option<(&Path, &Path)>,
        authority: Option<&Path>,
        server_name: Option<String>,
    ) -> Result<Self> {
        let identity = identity
            .map(|(certificate, key)| Ok::<_, Error>(Identity::from_pem(read(certificate)?, read(key)?)))
            .transpose()?;
        Ok(Self { identity, authority: authority.map(read).transpose()?.map(Certificate::from_pem), server_name })
    }

    /// The scheme of this process's own services.
    pub fn scheme(&self) -> &'static str {
        if self.identity.is_some() { "https" } else { "http" }
    }

    /// A server that speaks TLS if this process has a certificate.
    pub fn server(&self) -> Result<Server> {
        let server =
            Server::builder().http2_keepalive_interval(Some(PING_INTERVAL)).http2_keepalive_timeout(Some(PING_TIMEOUT));
        let Some(identity) = self.identity.clone() else { return Ok(server) };
        server
            .tls_config(ServerTlsConfig::new().identity(identity))
            .map_err(|cause| unusable("--tls-cert and --tls-key", &cause))
    }
}

/// A channel to `host:port` or a URL. It connects on the first call, and again after a failure.
pub fn connect(address: &str, tls: &Tls, token: Option<Token>) -> Result<Authorized> {
    let wants_tls = tls.authority.is_some() || tls.identity.is_some();
    let url = if address.contains("://") {
        address.to_owned()
    } else {
        format!("{}://{address}", if wants_tls { "https" } else { "http" })
    };
    let endpoint = Endpoint::from_shared(url)
        .map_err(|_| Error::input(format!("`{address}` is not an address like http://host:7070")))?;
    let endpoint = endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT);
    let endpoint = match endpoint.uri().scheme_str() {
        Some("https") => {
            let config = tls.authority.clone().map_or_else(
                || ClientTlsConfig::new().with_native_roots(),
                |ca| ClientTlsConfig::new().ca_certificate(ca),
            );
            let config = tls.server_name.iter().fold(config, ClientTlsConfig::domain_name);
            endpoint.tls_config(config).map_err(|cause| unusable("--tls-ca", &cause))?
        }
        _ if wants_tls => {
            return Err(Error::input(format!("{address} is not https, but this process is set up for TLS")));
        }
        _ => endpoint,
    };
    Ok(InterceptedService::new(endpoint.connect_lazy(), Bearer(token)))
}

/// Listens on an address. Beyond loopback that needs `permitted`: tokens, or `--insecure`.
pub fn bind(address: SocketAddr, permitted: bool) -> Result<(TcpIncoming, SocketAddr)> {
    if !address.ip().is_loopback() && !permitted {
        return Err(Error::input(format!(
            "{address} can be reached from other machines, so it needs tokens (HORNET_TOKEN on the coordinator, \
             HORNET_WORKER_TOKEN on it and the workers), or else --insecure"
        )));
    }
    let listen = || TcpIncoming::bind(address).and_then(|incoming| Ok((incoming.local_addr()?, incoming)));
    let (bound, incoming) = listen().map_err(|cause| Error::input(format!("cannot listen on {address}: {cause}")))?;
    Ok((incoming.with_nodelay(Some(true)), bound))
}

fn read(file: &Path) -> Result<Vec<u8>> {
    std::fs::read(file).map_err(|cause| Error::input(format!("{}: {cause}", file.display())))
}

fn unusable(flags: &str, cause: &tonic::transport::Error) -> Error {
    Error::input(format!("{flags} cannot be used: {}", std::error::Error::source(cause).unwrap_or(cause)))
}
