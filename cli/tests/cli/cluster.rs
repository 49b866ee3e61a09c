//! A coordinator and workers as real processes on loopback.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;

use crate::support::{Scratch, until};

pub(crate) const TWO_RULES: &str = "positive(P) :- element(P,A), circle(A), inside(A,B), circle(B). \
                                    positive(P) :- element(P,A), rectangle(A), inside(A,B), triangle_up(B).";

/// A task that takes some hundreds of rounds, with a checkpoint in the middle.
pub(crate) fn two_rule_task() -> Scratch {
    let scratch = Scratch::new();
    scratch.ok(&format!(r#"generate bongard --pictures 1200 --theory "{TWO_RULES}" -o ."#));
    scratch
}

pub(crate) fn signal(child: &Child, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status().unwrap().success());
}

/// A server, which is killed when it is dropped.
pub(crate) struct Server {
    pub(crate) child: Child,
    pub(crate) address: String,
    /// Where its page of jobs is, if it has one.
    pub(crate) ui: String,
    metrics: String,
    log: std::path::PathBuf,
}

impl Server {
    pub(crate) fn start(scratch: &Scratch, line: &str) -> Self {
        static LOGS: AtomicUsize = AtomicUsize::new(0);
        let log = scratch.path(&format!("server-{}.log", LOGS.fetch_add(1, Ordering::Relaxed)));
        let mut command = scratch.command(&format!("{line} --log-format json --metrics 127.0.0.1:0"));
        let child = command.stdout(Stdio::null()).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
        let mut server = Self { child, address: String::new(), ui: String::new(), metrics: String::new(), log };
        let listening = until("a server to listen", || {
            let listening = server
                .log()
                .lines()
                .filter_map(|line| serde_json::from_str::<Value>(line).ok())
                .find(|line| line["address"].is_string());
            assert!(
                listening.is_some() || server.child.try_wait().unwrap().is_none(),
                "hornet {line}\n{}",
                server.log()
            );
            listening
        });
        (server.address, server.metrics) =
            (listening["address"].as_str().unwrap().to_owned(), listening["metrics"].as_str().unwrap().to_owned());
        server.ui = listening["ui"].as_str().unwrap_or_default().to_owned();
        server
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub(crate) fn metric(&self, name: &str) -> u64 {
        let page = get(&self.metrics, "/metrics", "");
        page.lines()
            .find_map(|line| line.strip_prefix(&format!("hornet_{name} "))?.parse().ok())
            .unwrap_or_else(|| panic!("no {name} in {page}"))
    }
}

/// A whole HTTP response. Each of the headers ends in a line break.
pub(crate) fn get(address: &str, path: &str, headers: &str) -> String {
    let (mut stream, mut response) = (std::net::TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(format!("GET {path} HTTP/1.0\r\n{headers}\r\n").as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

pub(crate) fn family() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy("examples/family");
    scratch
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// Starts a coordinator, which the scratch folder's commands then use.
pub(crate) fn coordinator(scratch: &mut Scratch, flags: &str) -> Server {
    let listen = if flags.contains("--listen") { "" } else { "--listen 127.0.0.1:0" };
    let server = Server::start(scratch, &format!("coordinator {listen} {flags}"));
    scratch.env.push(("HORNET_COORDINATOR".to_owned(), server.address.clone()));
    server
}

/// Starts workers, and waits until they have registered.
pub(crate) fn workers<const N: usize>(scratch: &Scratch, flags: &str) -> [Server; N] {
    let workers = std::array::from_fn(|_| Server::start(scratch, &format!("worker --threads 1 {flags}")));
    until("workers to register", || {
        workers.iter().all(|worker: &Server| worker.log().contains("registered")).then_some(())
    });
    workers
}

pub(crate) fn status(scratch: &Scratch, id: &str) -> Value {
    scratch.ok(&format!("job status {id} --json")).json()
}

pub(crate) fn submit(scratch: &Scratch, arguments: &str) -> String {
    scratch.ok(&format!("job submit {arguments}")).stdout.trim().to_owned()
}

/// Submits `task.toml`, and waits until its search is under way.
pub(crate) fn searching(scratch: &Scratch) -> String {
    let id = submit(scratch, "task.toml");
    until("the search to start", || status(scratch, &id)["progress"].as_str()?.starts_with("rule").then_some(()));
    id
}

/// The bytes of a job's model, once it has ended.
pub(crate) fn model_of(scratch: &Scratch, id: &str) -> String {
    scratch.ok(&format!("job watch {id}"));
    scratch.ok(&format!("job result {id} -o job.json"));
    scratch.read("job.json")
}

#[test]
fn two_workers_give_the_bytes_and_the_output_of_one_process() {
    let mut scratch = two_rule_task();
    let commands = [
        "learn task.toml -o hornet.json",
        "learn task.toml -o quickfoil.json --algorithm quickfoil --seed 3",
        "evaluate hornet.json task.toml --json",
    ];
    let run_all = |scratch: &Scratch| {
        (commands.map(|line| scratch.ok(line).stdout), scratch.read("hornet.json"), scratch.read("quickfoil.json"))
    };
    let embedded = run_all(&scratch);
    ["hornet.json", "quickfoil.json"].iter().for_each(|name| scratch.write(name, ""));

    let _coordinator = coordinator(&mut scratch, "");
    let workers = workers::<2>(&scratch, "");
    assert_eq!(scratch.ok("cluster --json").json_lines().len(), 2);
    assert_eq!(run_all(&scratch), embedded);
    assert!(workers.iter().all(|worker| worker.metric("worker_requests_total") > 20));
}

#[test]
fn a_cluster_learns_from_bare_tables() {
    let mut scratch = Scratch::new();
    scratch.copy("examples/shop");
    let commands = [
        "learn shop --target orders.status=late -o model.json",
        "evaluate model.json shop --target orders.status=late",
    ];
    let embedded = commands.map(|line| scratch.ok(line).stdout);
    let _coordinator = coordinator(&mut scratch, "--data-root shop");
    let _workers = workers::<1>(&scratch, "--data-root shop");
    assert_eq!(commands.map(|line| scratch.ok(line).stdout), embedded);
}
