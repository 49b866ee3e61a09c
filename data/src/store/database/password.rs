//! Finds a database's password: on this process's command line, in `PGPASSWORD`, or in the password file.

use std::collections::BTreeMap;
use std::path::PathBuf;

use parking_lot::Mutex;
use url::Url;

use super::{PORT, decoded};

/// By URL. A location never holds a password, so that none can be logged or stored.
static GIVEN: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());

pub(in crate::store) fn remember_password(url: &Url, password: String) {
    GIVEN.lock().insert(url.to_string(), password);
}

pub(super) fn find(url: &Url, database: &str, user: &str) -> Option<String> {
    let in_file = || {
        let path = std::env::var_os("PGPASSFILE")
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(".pgpass")))?;
        let host = decoded(url.host_str()?);
        let host = if host.starts_with('/') { "localhost" } else { host.trim_matches(['[', ']']) };
        matching(&std::fs::read_to_string(path).ok()?, [host, &url.port().unwrap_or(PORT).to_string(), database, user])
    };
    GIVEN.lock().get(url.as_str()).cloned().or_else(|| std::env::var("PGPASSWORD").ok()).or_else(in_file)
}

/// The last field of the first line `host:port:database:user:password` that fits. `*` fits anything.
fn matching(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let mut fields = vec![String::new()];
        let mut chars = line.chars();
        while let Some(c) = chars.next() {
            match c {
                ':' => fields.push(String::new()),
                '\\' => fields.last_mut()?.extend(chars.next()),
                c => fields.last_mut()?.push(c),
            }
        }
        let fits = fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted);
        fields.into_iter().nth(4).filter(|_| fits)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_first_line_that_fits_gives_the_password() {
        let file = "# a comment\nother:*:*:*:no\ndb:*:shop:ann:a\\:b\n*:*:*:*:last\n";
        assert_eq!(super::matching(file, ["db", "5432", "shop", "ann"]).unwrap(), "a:b");
        assert_eq!(super::matching(file, ["db", "5432", "shop", "bob"]).unwrap(), "last");
    }
}
