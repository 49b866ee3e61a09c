//! The description of each table, and the relations that are views of it: one for each column, on the table's key.

use std::collections::{BTreeMap, BTreeSet};

use hornet_logic::database::{self, Join, Predicts, Storage, Type};
use hornet_logic::english::{singular, snake};
use hornet_logic::{Error, Result};

use super::joins::{Groups, Side};
use super::keys::Keys;
use super::names::{identifies, is_birth, is_id, is_index, is_year, unique};
use super::profile::{Column, Contents, Table};
use super::spots::Stated;
use super::times::Time;
use super::{Account, Spot};
use crate::Location;
use crate::task::{RelationTable, TargetTable};

/// Text is a constant if it has at most this many values, or repeats each this often and is short.
const FEW_VALUES: usize = 30;
const REPEATS: usize = 4;
const SHORT_TEXT: f64 = 40.0;
/// A table of up to this many rows, each of which others refer to often, is a list of names.
const LOOKUP_ROWS: usize = 1000;

pub(super) struct Views {
    pub(super) target: TargetTable,
    pub(super) examples: String,
    pub(super) tables: Vec<View>,
}

/// One table.
pub(super) struct View {
    pub(super) name: String,
    pub(super) location: Location,
    pub(super) table: database::Table,
    /// What was found of it, in words.
    pub(super) notes: Vec<String>,
    /// Each with its name.
    pub(super) relations: Vec<(String, RelationTable)>,
}

/// An argument of a relation: the name of a column, and its type.
type Argument = (String, String);

struct Builder<'a> {
    tables: &'a [Table],
    keys: &'a Keys,
    times: &'a [Option<Time<'a>>],
    stated: &'a Stated,
    account: &'a mut Account,
    groups: Groups<Side>,
    /// The type of the keys in each group.
    types: BTreeMap<Side, String>,
    type_names: BTreeSet<String>,
    relation_names: BTreeSet<String>,
    /// What the rows of each table with a key of one column are, and that table.
    things: BTreeMap<String, usize>,
    copies: &'a [Spot],
}

/// What a column that is no key can be in a rule.
enum Use {
    Constant,
    Number,
    Nothing(String),
}

impl Views {
    /// `copies` are the columns that repeat the label.
    pub(super) fn new(
        tables: &[Table],
        keys: &Keys,
        times: &[Option<Time>],
        stated: &Stated,
        copies: &[Spot],
        account: &mut Account,
    ) -> Result<Self> {
        let mut groups = Groups::new();
        keys.links.iter().for_each(|link| _ = groups.merge(&link.child, &link.parent));
        let asked = &stated.target;
        let table = &tables[asked.table];
        let name = match (asked.label.map(|label| snake(&table.columns[label].name)), &asked.values[..]) {
            (None, _) => snake(table.name()),
            (Some(label), []) => format!("{}_{label}", singular(table.name())),
            (Some(label), values) => snake(&format!("{}_{label}_{}", singular(table.name()), values.join("_"))),
        };
        account.examples = asked.summary(table);
        let examples = account.examples.clone();
        let mut builder = Builder {
            tables,
            keys,
            times,
            stated,
            account,
            groups,
            types: BTreeMap::new(),
            type_names: ["number", "time"].map(str::to_owned).into(),
            relation_names: [name.clone()].into(),
            things: (0..tables.len())
                .filter(|&table| keys.primary[table].len() == 1)
                .map(|table| (singular(tables[table].name()), table))
                .collect(),
            copies,
        };
        let mut target = TargetTable { name, table: Some(table.name().to_owned()), ..TargetTable::default() };
        let views = (0..tables.len()).map(|index| builder.view(index, &mut target)).collect::<Result<Vec<_>>>()?;
        Ok(Self { target, examples, tables: views })
    }
}

impl Builder<'_> {
    fn view(&mut self, index: usize, target: &mut TargetTable) -> Result<View> {
        let table = &self.tables[index];
        let asked = &self.stated.target;
        let is_target = index == asked.table;
        let joined = self.keys.joined(index);
        let found = &table.found;
        let from = found.place.member.clone().filter(|member| *member != found.name);
        let described = database::Table { from, schema: found.schema.clone(), ..database::Table::default() };
        let mut view = View {
            name: found.name.clone(),
            location: found.place.location.clone(),
            table: described,
            notes: Vec::new(),
            relations: Vec::new(),
        };
        if table.rows == 0 {
            self.account.warn(format!("{} has no rows", table.name()));
        } else if joined.is_empty() && !is_target {
            let name = table.name();
            self.account.warn(format!(
                "no join was found for {name}, so no rule can use it; state one with --join {name}.COLUMN=TABLE.COLUMN"
            ));
        }

        // The arguments that are one column of the table, or one tuple: first the joins, then the other values.
        let mut attributes: BTreeMap<Vec<usize>, Option<Use>> =
            joined.iter().map(|columns| (columns.to_vec(), None)).collect();
        let key = &self.keys.primary[index];
        let time = self.times[index].as_ref();
        let is_link_table =
            key.len() > 1 && !joined.contains(&key[..]) && key.iter().all(|column| joined.contains(&[*column][..]));
        for column in (0..table.columns.len()).filter(|&column| !joined.contains(&[column][..]) && *key != [column]) {
            let is_time =
                matches!(time, Some(Time::Own(own)) if *own == column) || is_target && asked.cutoff == Some(column);
            let is_in_tuple = joined.iter().copied().chain([&key[..]]).any(|columns| columns.contains(&column));
            match self.use_of(index, column) {
                _ if is_target && asked.label == Some(column) || is_time => {}
                Use::Nothing(_) if is_in_tuple => {}
                Use::Nothing(reason) => self.account.leave_out(table.path(&[column]), reason),
                usable => _ = attributes.insert(vec![column], Some(usable)),
            }
        }
        let values = attributes.values().flatten().count();
        let is_labelled = is_target && asked.label.is_some();
        let subject: Vec<Vec<usize>> = match key.len() {
            _ if is_target && !is_labelled && self.keys.up(index).next().is_some() => {
                self.keys.up(index).map(|link| link.child.1.clone()).collect()
            }
            // One value on a row's joins is all of the row. Several would come apart without an identity.
            0 if values <= 1 && !is_labelled && !joined.is_empty() => {
                joined.iter().map(|columns| columns.to_vec()).collect()
            }
            0 => vec![Vec::new()],
            _ if is_link_table => key.iter().map(|&column| vec![column]).collect(),
            _ => vec![key.clone()],
        };
        attributes.retain(|columns, _| !subject.contains(columns));
        let has_parent = subject.iter().any(|columns| self.keys.up(index).any(|link| link.child.1 == *columns));
        let subject: Vec<Argument> = subject
            .iter()
            .map(|columns| (self.name_of(&mut view, index, columns), self.type_of(index, columns)))
            .collect();

        view.table.key = if key.is_empty() {
            Vec::from_iter(view.table.columns.iter().find(|(_, own)| own.ty == Type::Row).map(|(name, _)| name.clone()))
        } else {
            table.names(key)
        };
        key.iter().for_each(|&column| _ = self.name_of(&mut view, index, &[column]));
        view.table.repeats = !key.is_empty() && !table.is_unique(key) && table.rows > 0;
        self.add_joins(&mut view, index);
        view.table.time = time.map(|time| self.time_column(&mut view, index, time));
        self.report(&mut view, index);

        if is_target {
            self.fill_target(&mut view, &subject, target)?;
        }
        if is_target && !is_labelled {
            return Ok(view);
        }
        if subject.len() > 1 || has_parent && !is_target {
            self.add_relation(&mut view, snake(table.name()), subject.clone(), None);
        }
        for (columns, usable) in attributes {
            let column = &table.columns[columns[0]];
            let parent = self.keys.up(index).find(|link| link.child.1 == columns).map(|link| link.parent.0);
            let word = match (&columns[..], parent) {
                ([_], Some(_)) => identifies(&column.name)
                    .filter(|owner| !owner.is_empty() && !column.name.ends_with(|c: char| c.is_ascii_digit()))
                    .unwrap_or_else(|| snake(&column.name)),
                ([_], None) => snake(&column.name),
                (_, parent) => parent.map_or_else(
                    || snake(&table.names(&columns).join("_")),
                    |parent| singular(self.tables[parent].name()),
                ),
            };
            let name = format!("{}_{word}", singular(table.name()));
            let ty = match usable {
                None => self.type_of(index, &columns),
                Some(Use::Constant) => format!("#{}", unique(name.clone(), &mut self.type_names)),
                Some(_) => "number".to_owned(),
            };
            let own = match usable {
                Some(Use::Number) => self.describe(&mut view, column, false),
                _ => self.name_of(&mut view, index, &columns),
            };
            let is_dated =
                asked.cutoff.is_some_and(|cutoff| self.tables[asked.table].columns[cutoff].contents == Contents::Dates);
            let is_hidden = is_dated
                && ty == "number"
                && column.contents == Contents::Dates
                && !is_birth(&column.name)
                && !self.stated.used.contains(&(index, columns[0]));
            if is_hidden {
                self.account.hidden.push(table.path(&columns));
            }
            self.add_relation(&mut view, name, [&subject[..], &[(own.clone(), ty)]].concat(), is_hidden.then_some(own));
        }
        Ok(view)
    }

    fn fill_target(&mut self, view: &mut View, subject: &[Argument], target: &mut TargetTable) -> Result<()> {
        let asked = &self.stated.target;
        let table = &self.tables[asked.table];
        if asked.label.is_none()
            && self.keys.joined(asked.table).is_empty()
            && self.keys.primary[asked.table].is_empty()
        {
            return Err(Error::input(format!(
                "--target: no column of {} joins with another table; name a label, as in {0}.column=value",
                table.name()
            )));
        }
        let mut arguments = subject.to_vec();
        if let Some(label) = asked.label {
            let is_number = asked.predicts == Some(Predicts::Number);
            let name = self.describe(view, &table.columns[label], !is_number);
            view.table.columns.entry(name.clone()).and_modify(|read| {
                read.null.extend(asked.unlabelled.iter().cloned());
                read.null.sort();
                read.null.dedup();
            });
            let ty = if is_number { "number".to_owned() } else { format!("#{}", target.name) };
            arguments.extend(asked.values.is_empty().then(|| (name.clone(), ty)));
            target.predicts = asked.predicts;
            (target.label, target.values) =
                (Some(name), Some(asked.values.clone()).filter(|values| !values.is_empty()));
        }
        arguments.extend(
            asked.cutoff.map(|cutoff| (self.describe(view, &table.columns[cutoff], false), "@time".to_owned())),
        );
        (target.columns, target.types) = arguments.into_iter().unzip();
        Ok(())
    }

    /// A relation sees a row from its table's time on, and a date in it that is `hidden` from that date on.
    fn add_relation(&mut self, view: &mut View, name: String, mut arguments: Vec<Argument>, hidden: Option<String>) {
        arguments.extend(view.table.time.clone().into_iter().chain(hidden).map(|time| (time, "@time".to_owned())));
        let (columns, types) = arguments.into_iter().unzip();
        let relation = RelationTable { table: Some(view.name.clone()), columns, types, ..RelationTable::default() };
        view.relations.push((unique(name, &mut self.relation_names), relation));
    }

    fn add_joins(&mut self, view: &mut View, index: usize) {
        for link in self.keys.up(index) {
            let (table, parent) = (&self.tables[index], &self.tables[link.parent.0]);
            self.name_of(view, index, &link.child.1);
            view.table.joins.push(Join {
                columns: table.names(&link.child.1),
                table: parent.name().to_owned(),
                to: parent.names(&link.parent.1),
            });
            let ids: std::collections::HashSet<u64> = parent.hashes(&link.parent.1).into_iter().collect();
            let hashes = if parent.is_whole() { table.hashes(&link.child.1) } else { Vec::new() };
            let orphans =
                match hashes.iter().filter(|&&hash| hash != super::profile::NO_VALUE && !ids.contains(&hash)).count() {
                    0 => String::new(),
                    rows => format!("; {rows} rows find none"),
                };
            let rest = format!("{} ({}{orphans})", parent.path(&link.parent.1), link.how);
            view.notes.push(format!("{} joins {rest}", table.names(&link.child.1).join(",")));
            self.account.joins.push(format!("{} = {rest}", table.path(&link.child.1)));
        }
        self.keys.down(index).for_each(|link| _ = self.name_of(view, index, &link.parent.1));
    }

    fn time_column(&mut self, view: &mut View, index: usize, time: &Time) -> String {
        let table = &self.tables[index];
        let links = match time {
            Time::Own(column) => return self.describe(view, &table.columns[*column], false),
            Time::Parents(links) => links,
        };
        let mut derived = database::Column::new(Type::Time);
        let mut pending = Vec::from_iter(links.iter().map(|link| link.parent.0));
        while let Some(dated) = pending.pop() {
            match &self.times[dated] {
                Some(Time::Parents(links)) => pending.extend(links.iter().map(|link| link.parent.0)),
                Some(Time::Own(column)) => {
                    let read = &self.tables[dated].columns[*column].read;
                    derived.ty = if read.ty == Type::Time { derived.ty } else { Type::Number };
                    derived.stored.extend(read.stored.get(&Storage::Extreme));
                }
                None => {}
            }
        }
        // Of the columns of a join of several, one that is in no other join tells it.
        let is_telling = |column: &&usize| !self.keys.joined(index).contains(&[**column][..]);
        let through = links.iter().map(|link| *link.child.1.iter().find(is_telling).unwrap_or(&link.child.1[0]));
        derived.through = table.names(&Vec::from_iter(through));
        let parent =
            if let [only] = &links[..] { singular(self.tables[only.parent.0].name()) } else { "parent".to_owned() };
        derive(view, table, format!("{parent}_time"), derived)
    }

    fn report(&mut self, view: &mut View, index: usize) {
        let table = &self.tables[index];
        let key = &self.keys.primary[index];
        let identity =
            if key.is_empty() { "no key".to_owned() } else { format!("key {}", table.names(key).join(", ")) };
        view.notes.insert(0, format!("--- {}: {} rows, {identity}", table.name(), table.all_rows));
        self.account.tables.push(format!("{}: {} rows, {identity}", table.name(), table.all_rows));
        if view.table.repeats {
            let hashes: std::collections::HashSet<u64> =
                table.hashes(key).into_iter().filter(|&hash| hash != super::profile::NO_VALUE).collect();
            self.account.warn(format!(
                "{} is the key, though it is empty or repeated in {} rows; rows that share one count as one thing",
                table.path(key),
                table.rows - hashes.len()
            ));
        }
        for (column, cell) in table
            .columns
            .iter()
            .filter(|column| !is_id(&column.name))
            .filter_map(|column| Some((&column.name, column.stray_text()?)))
        {
            self.account.warn(format!("{}.{column} is read as text, since it has `{cell}` among its numbers; correct that, or name it with --null", table.name()));
        }
    }

    /// Describes the column that stands for some of a table's: one of them, a tuple of several, or for none the row's number.
    fn name_of(&self, view: &mut View, index: usize, columns: &[usize]) -> String {
        let table = &self.tables[index];
        let of: Vec<String> = columns.iter().map(|&column| self.describe(view, &table.columns[column], true)).collect();
        match &of[..] {
            [] => derive(view, table, "row".to_owned(), database::Column::new(Type::Row)),
            [only] => only.clone(),
            _ => derive(view, table, of.join(","), database::Column { of, ..database::Column::new(Type::Tuple) }),
        }
    }

    /// Adds one of a table's own columns to its description.
    fn describe(&self, view: &mut View, column: &Column, names_things: bool) -> String {
        let read = view.table.columns.entry(column.name.clone()).or_insert_with(|| column.read.clone());
        if names_things && column.contents == Contents::Integers && read.ty == Type::Number {
            read.ty = Type::Integer;
        }
        column.name.clone()
    }

    /// The type of a key is called after the table that it identifies, or else after its column.
    fn type_of(&mut self, index: usize, columns: &[usize]) -> String {
        let root = self.groups.root(&(index, columns.to_vec()));
        let table = &self.tables[root.0];
        let name = match &root.1[..] {
            columns if columns.is_empty() || columns == self.keys.primary[root.0] => singular(table.name()),
            [only] => identifies(&table.columns[*only].name)
                .filter(|owner| !owner.is_empty())
                .unwrap_or_else(|| snake(&table.columns[*only].name)),
            columns => snake(&table.names(columns).join("_")),
        };
        self.types.entry(root).or_insert_with(|| unique(name, &mut self.type_names)).clone()
    }

    fn use_of(&self, index: usize, at: usize) -> Use {
        let table = &self.tables[index];
        let column = &table.columns[at];
        let values = column.distinct.len();
        let repeats = values * REPEATS <= column.filled;
        let name = snake(&column.name);
        let is_year = is_year(&name) && column.range.is_some_and(|(least, greatest)| least >= 1000 && greatest < 3000);
        // `account_to` holds the numbers of accounts, whichever bank they are at.
        let thing = ["_to", "_from", "_by"].iter().find_map(|end| name.strip_suffix(end)).unwrap_or(&name);
        let is_id = !is_year
            && (is_id(&column.name)
                || self.things.get(thing).is_some_and(|&other| other != index) && values > FEW_VALUES);
        let left_out = |what: &str| Use::Nothing(format!("is {what}; --use takes it in"));
        match column.contents {
            Contents::Nothing => Use::Nothing("is empty".to_owned()),
            _ if self.copies.contains(&(index, at)) => left_out("a copy of the label"),
            Contents::Dates | Contents::Numbers => Use::Number,
            Contents::Bytes => Use::Nothing("holds bytes, which no rule can name".to_owned()),
            Contents::Integers if self.stated.used.contains(&(index, at)) && values > 2 => Use::Number,
            _ if self.stated.used.contains(&(index, at)) => Use::Constant,
            _ if is_index(&column.name) && values == table.rows => left_out("only an index of the rows"),
            Contents::Booleans => Use::Constant,
            Contents::Integers if values <= 2 || is_id && repeats => Use::Constant,
            Contents::Integers if is_id => left_out("an id that joins nothing"),
            Contents::Integers => Use::Number,
            _ if values <= FEW_VALUES && values < column.filled.max(2)
                || repeats && column.mean_length <= SHORT_TEXT =>
            {
                Use::Constant
            }
            _ if self.is_name(index, at) => Use::Constant,
            _ => left_out("text with few repeats"),
        }
    }

    /// In a small table that others refer to, a name that occurs once stands for all the rows that do.
    fn is_name(&self, index: usize, at: usize) -> bool {
        let table = &self.tables[index];
        let referring = self.keys.down(index).map(|link| self.tables[link.child.0].all_rows).max();
        let is_short = |column: &Column| column.contents == Contents::Text && column.mean_length <= SHORT_TEXT;
        let Some(referring) = referring.filter(|_| index != self.stated.target.table && is_short(&table.columns[at]))
        else {
            return false;
        };
        let is_own = |column: &usize| {
            is_short(&table.columns[*column])
                && !self.keys.primary[index].contains(column)
                && table.columns[*column].distinct.len() * REPEATS > table.rows
        };
        let is_called_so = |column: &usize| {
            ["name", "title", "label", "description"]
                .iter()
                .any(|word| snake(&table.columns[*column].name).ends_with(word))
        };
        let best = (0..table.columns.len())
            .filter(is_own)
            .max_by_key(|column| (table.is_unique(&[*column]), is_called_so(column), std::cmp::Reverse(*column)));
        table.rows <= FEW_VALUES
            || table.rows <= LOOKUP_ROWS && (table.rows * REPEATS) as u64 <= referring && best == Some(at)
    }
}

/// Adds a derived column under a name that no other has, unless it is there already.
fn derive(view: &mut View, table: &Table, name: String, column: database::Column) -> String {
    if let Some((name, _)) = view.table.columns.iter().find(|(_, own)| **own == column) {
        return name.clone();
    }
    let mut taken = table.columns.iter().map(|column| &column.name).chain(view.table.columns.keys()).cloned().collect();
    let name = unique(name, &mut taken);
    view.table.columns.insert(name.clone(), column);
    name
}
