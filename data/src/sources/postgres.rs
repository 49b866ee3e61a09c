//! The tables and views of a PostgreSQL database, with the keys that it declares.
//!
//! The coordinator holds a transaction open while a job runs, and every scan joins its snapshot.

use futures::TryStreamExt;
use hornet_logic::Result;
use hornet_logic::database::Join;

use super::cells::{Cell, Container, Member, Visit};
use super::{Found, Place};
use crate::catalog::{Described, Encoding, FileColumn, Stored};
use crate::store::{Object, Session, failed};
use crate::{Location, Storage};

/// A table outside the search path has its schema in its name.
const TABLES: &str = "
    SELECT c.oid, CASE WHEN pg_table_is_visible(c.oid) THEN c.relname::text ELSE n.nspname || '.' || c.relname END AS name,
        CASE WHEN NOT pg_table_is_visible(c.oid) THEN n.nspname::text END AS schema,
        format('%I.%I', n.nspname, c.relname) AS quoted, c.relkind IN ('v', 'm') AS is_view, c.relkind IN ('v', 'f') AS is_computed
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
        AND n.nspname <> 'information_schema' AND n.nspname NOT LIKE 'pg\\_%'
    ORDER BY 2";

const KEYS: &str = "
    SELECT conrelid, confrelid, contype = 'p',
        ARRAY(SELECT attname::text FROM unnest(conkey) WITH ORDINALITY AS k(number, place)
            JOIN pg_attribute ON attrelid = conrelid AND attnum = number ORDER BY place),
        ARRAY(SELECT attname::text FROM unnest(confkey) WITH ORDINALITY AS k(number, place)
            JOIN pg_attribute ON attrelid = confrelid AND attnum = number ORDER BY place)
    FROM pg_constraint WHERE contype IN ('p', 'f') ORDER BY conkey, conname";

/// A domain is read as its base type.
const COLUMNS: &str = "
    SELECT a.attname::text, quote_ident(a.attname), b.typname::text, b.typcategory::text
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
        JOIN pg_type b ON b.oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.oid END
    WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum";

pub(super) async fn tables(session: &Session, location: &Location) -> Result<Vec<Found>> {
    let failed = |cause| failed(location, &cause);
    let rows = session.client.query(TABLES, &[]).await.map_err(failed)?;
    let places: std::collections::HashMap<u32, usize> = rows.iter().map(|row| row.get("oid")).zip(0..).collect();
    let found = |row: &tokio_postgres::Row| Found {
        schema: row.get("schema"),
        is_view: row.get("is_view"),
        ..Found::new(row.get("name"), Place { location: location.clone(), member: row.get("name") })
    };
    let mut tables: Vec<Found> = rows.iter().map(found).collect();
    for row in session.client.query(KEYS, &[]).await.map_err(failed)? {
        match (places.get(&row.get(0)), places.get(&row.get(1))) {
            (Some(&table), _) if row.get(2) => tables[table].key = row.get(3),
            (Some(&table), Some(&parent)) => {
                let join = Join { columns: row.get(3), table: tables[parent].name.clone(), to: row.get(4) };
                tables[table].joins.push(join);
            }
            _ => {}
        }
    }
    Ok(tables)
}

pub(super) async fn describe(session: &Session, location: &Location, wanted: Option<&str>) -> Result<Described> {
    let failed = |cause| failed(location, &cause);
    let client = &session.client;
    let tables = client.query(TABLES, &[]).await.map_err(failed)?;
    let names: Vec<&str> = tables.iter().map(|row| row.get("name")).collect();
    let name = super::choose(&names, wanted).map_err(|error| error.at(location))?;
    let table = &tables[names.iter().position(|own| *own == name).unwrap_or(0)];
    let from = format!("{} AS t", table.get::<_, &str>("quoted"));

    // A table that may not be read must not end the transaction for the others.
    client.batch_execute("SAVEPOINT counting").await.map_err(failed)?;
    let count = client.query_one(&format!("SELECT count(*) FROM {from}"), &[]).await;
    client.batch_execute("ROLLBACK TO SAVEPOINT counting; RELEASE SAVEPOINT counting").await.map_err(failed)?;
    let rows = count.map_err(failed)?.get::<_, i64>(0).cast_unsigned();

    let mut columns = Vec::new();
    let mut expressions = Vec::new();
    for (index, row) in client.query(COLUMNS, &[&table.get::<_, u32>("oid")]).await.map_err(failed)?.iter().enumerate()
    {
        let cell = format!("t.{}", row.get::<_, &str>(1));
        let (stored, expression) = match (row.get(2), row.get(3)) {
            ("int2" | "int4" | "int8" | "oid", _) => (Stored::Integer, cell),
            ("float4", _) => (Stored::Float32, cell),
            ("float8" | "numeric", _) => (Stored::Fraction, cell),
            ("money", _) => (Stored::Money, format!("{cell}::numeric")),
            ("bool", _) => (Stored::Boolean, cell),
            ("date", _) => (Stored::Date, cell),
            ("timestamp", _) => (Stored::Timestamp, cell),
            ("timestamptz", _) => (Stored::ZonedTimestamp, cell),
            ("time" | "interval", _) => (Stored::Seconds, format!("extract(epoch FROM {cell})")),
            ("uuid", _) | (_, "S" | "E" | "I") => (Stored::Text, cell),
            (other, _) => (Stored::Unsupported(format!("values of the type {other}")), "NULL".to_owned()),
        };
        columns.push(FileColumn::new(row.get(0), index, stored));
        expressions.push(format!("({expression})::text"));
    }
    // The rows of a view have no order of their own, and each must keep its number from one scan to the next.
    let name = if table.get("is_computed") { format!("{from} ORDER BY (t.*)::text") } else { from };
    let member =
        Member { container: Container::Postgres, name, columns: expressions, nulls: Vec::new(), skip_rows: None };
    let object = Object { location: location.clone(), size: 0, e_tag: Some(session.snapshot.clone()), modified: 0 };
    Ok(Described::new(object, Encoding::Cells(member), rows, columns))
}

pub(super) fn each_row(
    storage: &Storage,
    object: &Object,
    member: &Member,
    wanted: &[usize],
    visit: Visit,
) -> Result<()> {
    let failed = |cause| failed(&object.location, &cause);
    let selected: Vec<&str> = wanted.iter().map(|&column| member.columns[column].as_str()).collect();
    let query = format!("SELECT {} FROM {}", selected.join(", "), member.name);
    let runtime = tokio::runtime::Handle::current();
    let session = runtime.block_on(Session::open(storage, &object.location, object.e_tag.as_deref()))?;
    let rows = runtime.block_on(async {
        // An index would give the rows in another order for some columns than for others.
        session.client.batch_execute("SET enable_indexonlyscan = off").await?;
        session.client.query_raw(&query, std::iter::empty::<i32>()).await
    });
    let mut rows = Box::pin(rows.map_err(failed)?);
    while let Some(row) = runtime.block_on(rows.try_next()).map_err(failed)? {
        storage.count_read(row.raw_size_bytes());
        let mut cells = vec![Cell::Null; member.columns.len()];
        for (index, &column) in wanted.iter().enumerate() {
            cells[column] = row
                .try_get::<_, Option<&str>>(index)
                .map_err(failed)?
                .map_or(Cell::Null, |text| Cell::Text(text.into()));
        }
        if !visit(&cells) {
            break;
        }
    }
    Ok(())
}
