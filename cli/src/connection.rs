//! The flags that say how to reach a coordinator.

use std::path::PathBuf;

use clap::Args;
use hornet_api::{Client, Coordinator};
use hornet_logic::{Error, Result};

use crate::flags::Trust;

/// How to reach a coordinator.
#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub(crate) struct Connection {
    /// The coordinator's address, such as http://127.0.0.1:7070
    #[arg(long, value_name = "URL", env = "HORNET_COORDINATOR")]
    coordinator: Option<String>,
    /// A file with the client token [default: the variable HORNET_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    trust: Trust,
}

impl Connection {
    /// The one that is named, if any is.
    pub(crate) fn coordinator(&self) -> Option<Coordinator> {
        let mut coordinator = Coordinator::new(self.coordinator.as_ref()?);
        coordinator.token_file.clone_from(&self.token_file);
        coordinator.tls_ca.clone_from(&self.trust.tls_ca);
        coordinator.tls_server_name.clone_from(&self.trust.tls_server_name);
        Some(coordinator)
    }

    pub(crate) fn open(&self) -> Result<Client> {
        let missing = || Error::input("name the coordinator with --coordinator or HORNET_COORDINATOR");
        self.coordinator().ok_or_else(missing)?.connect()
    }
}
