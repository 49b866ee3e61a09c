//! Who is calling, by their token.

use std::path::Path;
use std::sync::Arc;

use hornet_logic::{Error, Result};
use hornet_proto::{Guard, Token};
use tonic::service::Interceptor;
use tonic::{Request, Status};

use super::entry::Entry;

/// The clients' tokens. With none, anyone is an administrator.
#[derive(Clone)]
pub(super) struct Clients(Arc<[(Token, Caller)]>);

#[derive(Clone)]
pub(super) struct Caller {
    /// Empty for the token that has no name.
    pub(super) name: String,
    is_administrator: bool,
}

impl Clients {
    /// The token that has no name is an administrator's. Each line of the file is `NAME TOKEN`, or `NAME TOKEN admin`.
    pub(super) fn load(unnamed: Option<Token>, file: Option<&Path>) -> Result<Self> {
        let mut clients = Vec::from_iter(unnamed.map(|token| (token, Caller::ADMINISTRATOR)));
        let Some(file) = file else { return Ok(Self(clients.into())) };
        let text =
            std::fs::read_to_string(file).map_err(|cause| Error::input(format!("{}: {cause}", file.display())))?;
        let before = clients.len();
        for (number, line) in (1..).zip(text.lines()) {
            let at = |error: Error| error.at(format!("{}:{number}", file.display()));
            let (name, token, is_administrator) = match Vec::from_iter(line.split_whitespace())[..] {
                [] => continue,
                [first, ..] if first.starts_with('#') => continue,
                [name, token] => (name, token, false),
                [name, token, "admin"] => (name, token, true),
                _ => return Err(at(Error::input("a line is `NAME TOKEN` or `NAME TOKEN admin`"))),
            };
            let token = Token::new(token).map_err(at)?;
            if clients.iter().any(|(other, _)| *other == token) {
                return Err(at(Error::input("another client has the same token")));
            }
            clients.push((token, Caller { name: name.to_owned(), is_administrator }));
        }
        if clients.len() == before {
            return Err(Error::input(format!("{}: names no client", file.display())));
        }
        Ok(Self(clients.into()))
    }

    pub(super) fn are_known(&self) -> bool {
        !self.0.is_empty()
    }

    pub(super) fn have(&self, token: &Token) -> bool {
        self.0.iter().any(|(own, _)| own == token)
    }

    /// Whose token an `authorization` header has.
    pub(super) fn identify(&self, header: &[u8]) -> Option<Caller> {
        let known = self.0.iter().find(|(token, _)| token.matches(header));
        if self.are_known() { known.map(|(_, caller)| caller.clone()) } else { Some(Caller::ADMINISTRATOR) }
    }
}

/// Puts the [`Caller`] in a request's extensions.
impl Interceptor for Clients {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let header = request.metadata().get("authorization").map(|header| header.as_bytes());
        let caller = self.identify(header.unwrap_or_default()).ok_or_else(|| Guard::refusal(header.is_some()))?;
        request.extensions_mut().insert(caller);
        Ok(request)
    }
}

impl Caller {
    const ADMINISTRATOR: Self = Self { name: String::new(), is_administrator: true };

    pub(super) fn of<T>(request: &Request<T>) -> Result<Self, Status> {
        request.extensions().get().cloned().ok_or_else(|| Guard::refusal(false))
    }

    /// Fails unless the caller may cancel or delete a job.
    pub(super) fn check_owns(&self, entry: &Entry) -> Result<(), Status> {
        match entry.account().owner.as_str() {
            owner if self.is_administrator || owner == self.name => Ok(()),
            "" => Err(Status::permission_denied("the job has no owner, so only an administrator can do that")),
            owner => Err(Status::permission_denied(format!(
                "only {owner}, who owns the job, or an administrator can do that"
            ))),
        }
    }
}
