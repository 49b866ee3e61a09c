//! Tables that a caller gives one by one, each under a name.

use std::collections::BTreeMap;
use std::sync::Arc;

use hornet_logic::{Error, Result};

use super::listing::{Listing, holds_several};
use super::{Catalog, Found, Frame, Place, choose};
use crate::{Dialect, Location, Storage};

/// What lies at [`Location::given`].
#[derive(Clone, Debug, Default)]
pub struct Given {
    /// A folder or a database with the tables that are not named below.
    pub rest: Option<Location>,
    /// By name.
    pub tables: BTreeMap<String, GivenTable>,
}

/// One of them.
#[derive(Clone, Debug)]
pub enum GivenTable {
    /// It is in memory.
    Frame(Arc<Frame>),
    /// It is a file, a folder of parts, or the table of its name in a database.
    At(Location),
}

impl Given {
    pub(crate) fn frame(&self, location: &Location) -> Option<&Arc<Frame>> {
        match self.tables.get(&location.frame_name()?)? {
            GivenTable::Frame(frame) => Some(frame),
            GivenTable::At(_) => None,
        }
    }
}

impl Catalog {
    /// A table takes the place of the one of its name among the rest, with the key and the joins that are declared there.
    pub(super) async fn list_given(&self, dialect: &Dialect) -> Result<Listing> {
        let Given { rest, tables } = self.storage.given();
        let mut listing = match rest {
            Some(rest) => self.list_stored(rest, dialect).await?,
            None if tables.is_empty() => return Err(Error::input("no table is given")),
            None => Listing::default(),
        };
        for (name, table) in tables {
            let found = match table {
                GivenTable::Frame(_) => Found::new(name.clone(), Place::of(Location::of_frame(name)?)),
                GivenTable::At(location) if holds_several(location) => {
                    let all = self.list_stored(location, dialect).await?.tables;
                    let names = Vec::from_iter(all.iter().map(|table| table.name.as_str()));
                    let chosen = choose(&names, (all.len() > 1).then_some(name)).map_err(|error| error.at(location))?;
                    let at = names.iter().take_while(|&&own| own != chosen).count();
                    Found { name: name.clone(), ..all[at].clone() }
                }
                GivenTable::At(location) => Found::new(name.clone(), Place::of(location.clone())),
            };
            match listing.tables.iter_mut().find(|own| own.name == *name) {
                Some(own) => (own.place, own.is_view) = (found.place, false),
                None => listing.tables.push(found),
            }
        }
        Ok(listing)
    }
}

/// The tables of a source, each with the names of its columns. One that cannot be read has none.
pub async fn list_columns(
    storage: &Storage,
    source: &Location,
    dialect: &Dialect,
) -> Result<Vec<(String, Vec<String>)>> {
    let catalog = Catalog::new(storage);
    let mut tables = Vec::new();
    for found in catalog.list(source, dialect).await?.tables {
        let parts = catalog.describe(&found.place, dialect).await;
        tables.push((found.name, parts.iter().flat_map(|parts| parts.names()).map(str::to_owned).collect()));
    }
    Ok(tables)
}
