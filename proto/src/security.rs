//! Tokens, certificates, and channels that use them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use hornet_logic::{Error, Result};
use subtle::ConstantTimeEq;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Request, Status};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A link that does not answer a ping is closed, so no call waits for ever on a frozen peer.
pub(crate) const PING_INTERVAL: Duration = Duration::from_secs(10);
pub(crate) const PING_TIMEOUT: Duration = Duration::from_secs(20);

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
    /// Its certificate and its key.
    pub(crate) identity: Option<[Pem; 2]>,
    authority: Option<Pem>,
    server_name: Option<String>,
}

/// A file that may be renewed.
#[derive(Clone)]
pub(crate) struct Pem {
    path: PathBuf,
    first: Vec<u8>,
}

impl Pem {
    fn load(path: &Path) -> Result<Self> {
        Ok(Self { path: path.to_owned(), first: read(path)? })
    }

    /// What the file holds now, or what it held at first if it cannot be read.
    pub(crate) fn latest(&self) -> Vec<u8> {
        std::fs::read(&self.path).unwrap_or_else(|_| self.first.clone())
    }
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

    /// Whether an `authorization` header has this token.
    #[doc(hidden)]
    pub fn matches(&self, header: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(header).into()
    }
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.matches(other.0.as_bytes())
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
            (Some(token), Some(header)) if token.matches(header.as_bytes()) => Ok(request),
            (Some(_), header) => Err(Self::refusal(header.is_some())),
        }
    }
}

impl Guard {
    /// The answer to a call that has a wrong token, or none.
    #[doc(hidden)]
    pub fn refusal(has_token: bool) -> Status {
        Status::unauthenticated(match has_token {
            true => "the token is wrong; clients and workers each have their own",
            false => "a token is needed: HORNET_TOKEN for a client, HORNET_WORKER_TOKEN for a worker",
        })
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
            .map(|(certificate, key)| Ok::<_, Error>([Pem::load(certificate)?, Pem::load(key)?]))
            .transpose()?;
        Ok(Self { identity, authority: authority.map(Pem::load).transpose()?, server_name })
    }

    /// The scheme of this process's own services.
    pub fn scheme(&self) -> &'static str {
        if self.identity.is_some() { "https" } else { "http" }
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
            let config = tls.authority.as_ref().map_or_else(
                || ClientTlsConfig::new().with_native_roots(),
                |ca| ClientTlsConfig::new().ca_certificate(Certificate::from_pem(ca.latest())),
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

fn read(file: &Path) -> Result<Vec<u8>> {
    std::fs::read(file).map_err(|cause| Error::input(format!("{}: {cause}", file.display())))
}

pub(crate) fn unusable(flags: &str, cause: &tonic::transport::Error) -> Error {
    Error::input(format!("{flags} cannot be used: {}", std::error::Error::source(cause).unwrap_or(cause)))
}
