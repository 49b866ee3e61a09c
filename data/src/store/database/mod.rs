//! Connections to PostgreSQL, with the conventions of its own client library.

mod password;
mod tls;

use std::time::Duration;

use hornet_logic::{Error, ErrorKind, Result};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config};
use url::Url;

pub(super) use password::remember_password;

use super::{Location, Storage};

pub(super) const SCHEME: &str = "postgres";
const PORT: u16 = 5432;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// Rows come in one order in every scan of a snapshot, whichever columns it takes, and values print in one way.
const SETTINGS: &str = "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET extra_float_digits = 3; \
    SET synchronize_seqscans = off; SET max_parallel_workers_per_gather = 0; SET idle_in_transaction_session_timeout = 0; \
    BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

/// A read-only transaction, which lasts as long as this does.
pub(crate) struct Session {
    pub(crate) client: Client,
    /// The name by which other sessions can see what this one does.
    pub(crate) snapshot: String,
}

impl Session {
    /// Begins with a new snapshot, or with one that a session still holds.
    pub(crate) async fn open(storage: &Storage, location: &Location, snapshot: Option<&str>) -> Result<Self> {
        storage.check(location)?;
        let url = location.url();
        let setting = |key: &str, variable: &str| {
            let given = url.query_pairs().find(|(own, _)| own == key).map(|(_, value)| value.into_owned());
            given.or_else(|| std::env::var(variable).ok())
        };
        let mode = setting("sslmode", "PGSSLMODE").unwrap_or_else(|| "prefer".to_owned());
        let mut config = Config::new();
        config
            .host(decoded(url.host_str().unwrap_or_default()).trim_matches(['[', ']']))
            .port(url.port().unwrap_or(PORT));
        config.application_name("hornet").connect_timeout(CONNECT_TIMEOUT).ssl_mode(match mode.as_str() {
            "disable" => SslMode::Disable,
            "allow" | "prefer" => SslMode::Prefer,
            "require" | "verify-ca" | "verify-full" => SslMode::Require,
            other => return Err(Error::input(format!("{location}: `{other}` is no sslmode"))),
        });
        let user = [decoded(url.username())].into_iter().chain(["PGUSER", "USER"].into_iter().flat_map(std::env::var));
        let user = user.into_iter().find(|user| !user.is_empty()).unwrap_or_else(|| "postgres".to_owned());
        let name = decoded(url.path().trim_start_matches('/'));
        let name = if name.is_empty() { &user } else { &name };
        config.user(&user).dbname(name);
        password::find(url, name, &user).iter().for_each(|password| _ = config.password(password));
        setting("options", "PGOPTIONS").iter().for_each(|options| _ = config.options(options));

        let tls = tls::connector(mode.starts_with("verify"), setting("sslrootcert", "PGSSLROOTCERT"));
        let failed = |cause| failed(location, &cause);
        let (client, connection) = config.connect(tls.map_err(|error| error.at(location))?).await.map_err(failed)?;
        // It ends when the client is dropped, and the client reports its errors.
        tokio::spawn(connection);
        client.batch_execute(SETTINGS).await.map_err(failed)?;
        let snapshot = match snapshot {
            Some(name) => {
                let statement = format!("SET TRANSACTION SNAPSHOT '{}'", name.replace(['\'', '\\'], ""));
                client
                    .batch_execute(&statement)
                    .await
                    .map_err(|cause| failed(cause).at("the job's snapshot cannot be joined"))?;
                name.to_owned()
            }
            None => client.query_one("SELECT pg_export_snapshot()", &[]).await.map_err(failed)?.get(0),
        };
        Ok(Self { client, snapshot })
    }
}

/// What the server refuses is the user's to mend. A broken connection may be tried again.
pub(crate) fn failed(location: &Location, cause: &tokio_postgres::Error) -> Error {
    let source = std::error::Error::source(cause);
    let is_broken = cause.is_closed() || source.is_some_and(|source| source.is::<std::io::Error>());
    let message = match (cause.as_db_error(), source) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(source)) => format!("{cause}: {source}"),
        (None, None) => cause.to_string(),
    };
    let hint = if message.contains("password missing") { "; set PGPASSWORD, or add it to ~/.pgpass" } else { "" };
    Error::new(
        if is_broken { ErrorKind::Unavailable } else { ErrorKind::Input },
        format!("{location}: {message}{hint}"),
    )
}

/// A database's URL without its password, and that password. None if the text is no such URL.
///
/// All that says where to connect is moved before the path, where `--data-root` looks for it.
pub(super) fn read_url(text: &str) -> Result<Option<(Url, Option<String>)>> {
    let Some(rest) = text.strip_prefix("postgres://").or_else(|| text.strip_prefix("postgresql://")) else {
        return Ok(None);
    };
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (who, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
    let (user, mut password) =
        who.split_once(':').map_or((who, None), |(user, password)| (user, Some(decoded(password))));
    let (address, name) = rest.split_once('/').unwrap_or((rest, ""));
    let (host, port) = address.rsplit_once(':').filter(|(_, port)| !port.contains(']')).unwrap_or((address, ""));
    let [mut user, mut host, mut port, mut name] = [user, host, port, name].map(decoded);
    let mut kept = Vec::new();
    for (key, value) in query.split('&').filter_map(|pair| pair.split_once('=')) {
        match key {
            "user" => user = decoded(value),
            "password" => password = Some(decoded(value)),
            "host" => host = decoded(value),
            "port" => port = decoded(value),
            "dbname" => name = decoded(value),
            "sslmode" | "sslrootcert" | "options" => kept.push((key, decoded(value))),
            _ => {
                return Err(Error::input(
                    "a database's URL may have only user, host, port, dbname, sslmode, sslrootcert and options in its query",
                ));
            }
        }
    }
    let host = match host.as_str() {
        "" => "localhost".to_owned(),
        folder if folder.starts_with('/') => utf8_percent_encode(folder, NON_ALPHANUMERIC).to_string(),
        _ => host,
    };
    let invalid = || Error::input("the database's URL cannot be read; write postgres://USER@HOST:PORT/NAME");
    let mut url = Url::parse(&format!("{SCHEME}://localhost")).map_err(|_| invalid())?;
    url.set_host(Some(&host)).map_err(|_| invalid())?;
    url.set_port(if port.is_empty() { None } else { Some(port.parse().map_err(|_| invalid())?) })
        .map_err(|()| invalid())?;
    url.set_username(&user).map_err(|()| invalid())?;
    url.path_segments_mut().map_err(|()| invalid())?.push(&name);
    let query: Vec<String> =
        kept.iter().map(|(key, value)| format!("{key}={}", utf8_percent_encode(value, NON_ALPHANUMERIC))).collect();
    url.set_query((!query.is_empty()).then(|| query.join("&")).as_deref());
    Ok(Some((url, password)))
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_in_no_location_and_no_error() {
        for text in [
            "postgresql://ann:s%40fe@db:5433/shop?sslmode=require",
            "postgres://x/y?host=db&port=5433&user=ann&dbname=shop&password=s%40fe&sslmode=require",
        ] {
            let (url, password) = read_url(text).unwrap().unwrap();
            assert_eq!(
                (url.as_str(), password.as_deref()),
                ("postgres://ann@db:5433/shop?sslmode=require", Some("s@fe"))
            );
            assert!(!Location::parse(text).unwrap_err().message.contains("fe@"));
            assert_eq!(Location::parse(url.as_str()).unwrap().url(), &url);
        }
    }

    #[test]
    fn a_socket_and_an_ipv6_address_survive() {
        for text in ["postgres:///shop?host=/run/pg", "postgres://[::1]:5433/shop"] {
            let location = Location::parse(text).unwrap();
            assert_eq!(Location::parse(location.as_str()).unwrap(), location);
        }
    }
}
