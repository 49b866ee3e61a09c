//! A scratch folder in which to write tasks and run commands.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;

pub(crate) struct Scratch {
    folder: tempfile::TempDir,
    pub(crate) env: Vec<(String, String)>,
}

pub(crate) struct Ran {
    pub(crate) status: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Scratch {
    pub(crate) fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), env: Vec::new() }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Copies a folder of the repository here, under its own name.
    pub(crate) fn copy(&self, folder: &str) {
        let source = repository().join(folder);
        let mut pending = vec![source.clone()];
        while let Some(path) = pending.pop() {
            match std::fs::read_dir(&path) {
                Ok(entries) => pending.extend(entries.map(|entry| entry.unwrap().path())),
                Err(_) => self.write(
                    path.strip_prefix(source.parent().unwrap()).unwrap().to_str().unwrap(),
                    std::fs::read(&path).unwrap(),
                ),
            }
        }
    }

    /// A command line, split at spaces outside double quotes. It sees none of the caller's settings.
    pub(crate) fn command(&self, line: &str) -> Command {
        let words = line
            .split('"')
            .enumerate()
            .flat_map(|(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() });
        let mut command = Command::new(env!("CARGO_BIN_EXE_hornet"));
        command.args(words).current_dir(self.folder.path()).env_clear().envs(self.env.iter().cloned());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        self.command(line).output().unwrap().into()
    }

    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> Ran {
        let ran = self.run(line);
        assert_eq!(ran.status, 0, "hornet {line}\n{}", ran.stderr);
        ran
    }

    /// Checks that a command ends with status 2 and one message that has all of these parts.
    #[track_caller]
    pub(crate) fn fails(&self, line: &str, parts: &[&str]) {
        let Ran { status, stdout, stderr } = self.run(line);
        let errors: Vec<&str> = stderr.lines().filter(|line| line.starts_with("error")).collect();
        assert_eq!((status, errors.len(), stdout.as_str()), (2, 1, ""), "hornet {line}\n{stderr}");
        assert!(parts.iter().all(|part| errors[0].contains(part)), "hornet {line}\n{stderr}\nlacks one of {parts:?}");
    }

    /// Learns from `task.toml` into `model.json`, and returns the rules with letters for their variables.
    #[track_caller]
    pub(crate) fn rules(&self, flags: &str) -> Vec<String> {
        self.ok(&format!("learn task.toml -o model.json --json {flags}")).rules()
    }

    /// Writes a CSV file with a row for each number in a range.
    pub(crate) fn table(&self, name: &str, header: &str, range: std::ops::Range<u64>, row: impl Fn(u64) -> String) {
        self.write(name, format!("{header}\n{}\n", Vec::from_iter(range.map(row)).join("\n")));
    }

    #[track_caller]
    pub(crate) fn f1(&self, task: &str) -> f64 {
        self.ok(&format!("evaluate model.json {task} --json")).json()["f1"].as_f64().unwrap()
    }

    /// The positives and the negatives of `task.toml` that some rules cover.
    #[track_caller]
    pub(crate) fn covered(&self, rules: &str) -> [u64; 2] {
        self.write("rules.pl", rules);
        let score = self.ok("evaluate rules.pl task.toml --json").json();
        ["tp", "fp"].map(|count| score[count].as_u64().unwrap())
    }

    /// Writes `task.toml` and its tables. Each is `name:type,type` and its rows; the first is the
    /// target's positives, and one named `-` its negatives.
    pub(crate) fn task(&self, tables: &[(&str, Vec<String>)]) {
        let mut task = String::new();
        for (index, (declaration, rows)) in tables.iter().enumerate() {
            let (name, types) =
                declaration.split_once(':').unwrap_or(("negatives", tables[0].0.split_once(':').unwrap().1));
            let types: Vec<&str> = types.split(',').collect();
            let header: Vec<String> = (0..types.len()).map(|column| format!("c{column}")).collect();
            self.write(&format!("{name}.csv"), format!("{}\n{}\n", header.join(","), rows.join("\n")));
            match (index, *declaration) {
                (0, _) => writeln!(task, "[target]\nname = '{name}'\ntypes = {types:?}\npositive = '{name}.csv'"),
                (_, "-") => writeln!(task, "negative = '{name}.csv'"),
                _ => writeln!(task, "[relations.{name}]\npath = '{name}.csv'\ntypes = {types:?}"),
            }
            .unwrap();
        }
        self.write("task.toml", task);
    }
}

impl Ran {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// The rules of a model, with letters for their variables.
    pub(crate) fn rules(&self) -> Vec<String> {
        self.json()["rules"].as_array().unwrap().iter().map(|rule| lettered(rule["clause"].as_str().unwrap())).collect()
    }

    #[track_caller]
    pub(crate) fn says(&self, parts: &[&str]) {
        assert!(parts.iter().all(|part| self.stderr.contains(part)), "{}\nlacks one of {parts:?}", self.stderr);
    }

    pub(crate) fn json_lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code().unwrap_or(-1), stdout, stderr }
    }
}

/// A rule with `A`, `B` and so on for its variables.
pub(crate) fn lettered(rule: &str) -> String {
    let mut names: Vec<&str> = Vec::new();
    let mut text = String::new();
    for (index, part) in rule.split_inclusive('\'').enumerate() {
        for piece in part.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_') {
            let word = piece.trim_end_matches(|c: char| !c.is_alphanumeric() && c != '_');
            if index % 2 == 1 || !word.starts_with(char::is_uppercase) {
                text += piece;
                continue;
            }
            if !names.contains(&word) {
                names.push(word);
            }
            text.push(char::from(b'A' + names.iter().position(|name| *name == word).unwrap() as u8));
            text += &piece[word.len()..];
        }
    }
    text
}

pub(crate) fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Rows from words: `a,b c,d`.
pub(crate) fn rows(text: &str) -> Vec<String> {
    text.split_whitespace().map(str::to_owned).collect()
}

/// One row for each number in a range for which `row` gives one.
pub(crate) fn rows_of(range: std::ops::Range<u64>, row: impl Fn(u64) -> Option<String>) -> Vec<String> {
    range.filter_map(row).collect()
}

/// A number below `bound` that looks random, and is the same for the same `stream` and `n`.
pub(crate) fn random(stream: u64, n: u64, bound: u64) -> u64 {
    hornet_logic::hash::mix(hornet_logic::hash::mix(0, stream), n) % bound
}

/// Polls until there is a value. The deadline only keeps a broken test from hanging.
#[track_caller]
pub(crate) fn until<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(start.elapsed() < Duration::from_secs(300), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}
