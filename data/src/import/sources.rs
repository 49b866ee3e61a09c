//! Tells the formats apart, and finds the files of each.

use std::collections::{BTreeSet, VecDeque};

use hornet_logic::prolog::Dialect;
use hornet_logic::{Class, Error, Result};

use super::prolog::{Section, read_clauses};
use super::{Problem, Set, foil, popper};
use crate::delimited::decode_file;
use crate::sources::stem;
use crate::{Location, Storage};

/// The largest file that is read, as it is stored or once it is unzipped.
const MAX_BYTES: u64 = 1 << 30;

struct Files<'a> {
    storage: &'a Storage,
    /// All that are in the source's folder, or below the source.
    all: Vec<Location>,
    problem: Problem,
    read: BTreeSet<Location>,
}

/// The name of the format, and what its files say.
pub(super) async fn read(storage: &Storage, source: &Location) -> Result<(&'static str, Problem)> {
    let objects = storage.files(source).await?;
    if let Some(object) = objects.iter().find(|object| object.size > MAX_BYTES) {
        return Err(Error::input(format!(
            "{}: larger than the 1 GiB that can be imported; use Parquet or CSV with `hornet init`",
            object.location
        )));
    }
    let all: Vec<Location> = objects.into_iter().map(|object| object.location).collect();
    let mut files = Files { storage, all, problem: Problem::default(), read: BTreeSet::new() };
    let is_file = files.all == [source.clone()];
    if is_file
        && (["bk.pl", "exs.pl", "bias.pl"].contains(&source.name().as_str())
            || [".f", ".n"].iter().any(|ending| source.name().ends_with(ending)))
    {
        return Box::pin(read(storage, &source.parent())).await;
    }
    let format = if let Some(file) = files.one(source, |name| name.ends_with(".d"))? {
        foil::read(&files.text(&file).await?, &file.name(), &mut files.problem)?;
        "FOIL"
    } else if let Some(bias) = files.one(source, |name| name == "bias.pl")? {
        popper::read_bias(&files.text(&bias).await?, &bias.name(), &mut files.problem);
        for name in ["bk.pl", "exs.pl"] {
            files.consult(bias.parent().join(name)?, Section::Background).await?;
        }
        "Popper"
    } else if let Some(background) = files.one(source, |name| name.ends_with(".b"))? {
        files.aleph(background).await?;
        "Aleph"
    } else if files.all.iter().any(|file| file.name().ends_with("facts.txt")) && !is_file {
        files.boost_srl(source).await?;
        "BoostSRL"
    } else {
        files.by_contents(source).await?
    };
    Ok((format, files.problem))
}

impl Files<'_> {
    /// The one file of a sort. If there are several, the user must choose.
    fn one(&self, source: &Location, is_of_sort: impl Fn(&str) -> bool) -> Result<Option<Location>> {
        choose(source, self.all.iter().filter(|file| is_of_sort(&file.name())).collect())
    }

    async fn text(&self, file: &Location) -> Result<String> {
        decode_file(file, &self.storage.read(file).await?, MAX_BYTES)
    }

    /// Reads a Prolog file and those that it consults.
    async fn consult(&mut self, file: Location, section: Section) -> Result<()> {
        let mut pending = VecDeque::from([file]);
        while let Some(file) = pending.pop_front() {
            if !self.read.insert(file.clone()) {
                continue;
            }
            let dialect = if file.name().ends_with(".txt") { Dialect::Loose } else { Dialect::Standard };
            for (name, origin) in
                read_clauses(&self.text(&file).await?, &file.name(), dialect, section, &mut self.problem)
            {
                let mut found = None;
                for candidate in [format!("{name}.pl"), name.clone()] {
                    if found.is_none()
                        && !name.contains("://")
                        && let Ok(location) = file.parent().join(&candidate)
                    {
                        found = self.storage.read_if_present(&location).await?.map(|_| location);
                    }
                }
                match found {
                    Some(location) => pending.push_back(location),
                    None => self.problem.skip(&origin, format!("`{name}` is consulted, but there is no such file")),
                }
            }
        }
        Ok(())
    }

    async fn aleph(&mut self, background: Location) -> Result<()> {
        for (ending, class) in [("f", Class::Positive), ("n", Class::Negative)] {
            let file = background.parent().join(&format!("{}.{ending}", stem(&background.name())))?;
            if self.storage.read_if_present(&file).await?.is_some() {
                self.consult(file, Section::Examples(Set::Train, class)).await?;
            }
        }
        self.consult(background, Section::Background).await
    }

    /// With folds, the examples are those of each fold's `test`; the facts are those of all files.
    async fn boost_srl(&mut self, source: &Location) -> Result<()> {
        let fold = |file: &Location| {
            file.below(source)?
                .iter()
                .find_map(|part| part.to_lowercase().strip_prefix("fold")?.trim_start_matches('_').parse().ok())
        };
        for file in self.all.clone() {
            let name = file.name();
            let is_test = file.below(source).is_some_and(|parts| parts.iter().any(|part| part.starts_with("test")));
            let set = fold(&file).map_or(if is_test { Set::Test } else { Set::Train }, Set::Fold);
            let section = match name.strip_suffix(".txt").and_then(|stem| stem.rsplit('_').next()) {
                Some("pos" | "neg") if fold(&file).is_some() && !is_test => continue,
                Some("pos") => Section::Examples(set, Class::Positive),
                Some("neg") => Section::Examples(set, Class::Negative),
                Some("facts") if set == Set::Test => Section::TestFacts,
                Some("facts") => Section::Facts,
                Some("bk" | "background") => Section::Modes,
                _ => {
                    self.problem.skip(
                        &format!("{name}:1"),
                        "this file is none of BoostSRL's facts, examples or background, and is not read",
                    );
                    continue;
                }
            };
            self.consult(file, section).await?;
        }
        let Problem { modes, valued, .. } = &mut self.problem;
        for mode in modes.iter_mut().filter(|mode| valued.contains(&(mode.name.0.clone(), mode.name.1 + 1))) {
            mode.name.1 += 1;
            mode.arguments.push(('-', Some(super::VALUE.to_owned())));
        }
        self.problem.continuous.insert(super::VALUE.to_owned());
        Ok(())
    }

    async fn by_contents(&mut self, source: &Location) -> Result<&'static str> {
        let (mut with_modes, mut triples, mut programs) = (Vec::new(), Vec::new(), Vec::new());
        let is_text = |file: &&Location| {
            *file == source
                || [".pl", ".txt", ".tsv", ".nt", ".dl", ".db", ".gz"]
                    .iter()
                    .any(|ending| file.name().ends_with(ending))
        };
        for file in self.all.iter().filter(is_text).collect::<Vec<_>>() {
            let text = self.text(file).await?;
            let lines: Vec<&str> = text.lines().filter(|line| !line.trim().is_empty()).take(20).collect();
            if text.lines().any(|line| {
                line.trim_start().strip_prefix(":-").is_some_and(|rest| rest.trim_start().starts_with("modeh"))
            }) {
                with_modes.push(file);
            } else if 2 * lines.iter().filter(|line| line.trim().split('\t').count() == 3).count() > lines.len() {
                triples.push((file.clone(), text));
            } else {
                programs.push(file.clone());
            }
        }
        if let Some(main) = choose(source, with_modes)? {
            return self.aleph(main).await.map(|()| "Aleph");
        }
        if triples.is_empty() {
            for file in programs {
                self.consult(file, Section::Background).await?;
            }
            return Ok("Prolog");
        }
        programs.iter().for_each(|file| {
            self.problem.skip(&format!("{}:1", file.name()), "this file does not hold triples, and is not read")
        });
        let has_training_file = triples.iter().any(|(file, _)| !file.name().starts_with("test"));
        triples.iter().for_each(|(file, text)| {
            read_triples(text, &file.name(), has_training_file && file.name().starts_with("test"), &mut self.problem)
        });
        Ok("triples")
    }
}

fn choose(source: &Location, files: Vec<&Location>) -> Result<Option<Location>> {
    match files[..] {
        [] | [_] => Ok(files.first().map(|&file| file.clone())),
        _ => {
            let names: Vec<String> =
                files.iter().take(8).map(|file| file.below(source).unwrap_or_default().join("/")).collect();
            Err(Error::input(format!(
                "{source}: holds {} problems; import one of them: {}",
                files.len(),
                names.join(", ")
            )))
        }
    }
}

/// `subject, predicate, object`, parted by tabs. Test triples are examples, and never facts.
fn read_triples(text: &str, file: &str, is_test: bool, problem: &mut Problem) {
    for (number, line) in
        (1..).zip(text.lines()).filter(|(_, line): &(usize, &str)| !line.trim().is_empty() && !line.starts_with('#'))
    {
        let [subject, predicate, object] = line.trim().split('\t').map(str::trim).collect::<Vec<_>>()[..] else {
            problem.skip(&format!("{file}:{number}"), "this line does not have three cells");
            continue;
        };
        let row = vec![Some(subject.to_owned()), Some(object.to_owned())];
        if is_test {
            problem.examples.entry(((predicate.to_owned(), 2), Set::Test, Class::Positive)).or_default().push(row);
            continue;
        }
        if !problem.facts.contains_key(&(predicate.to_owned(), 2)) {
            let arguments = vec![('-', Some("entity".to_owned())); 2];
            problem.modes.push(super::Mode {
                name: (predicate.to_owned(), 2),
                arguments,
                is_head: false,
                origin: format!("{file}:{number}"),
            });
        }
        problem.add_fact(predicate, row, || format!("{file}:{number}"));
    }
}
