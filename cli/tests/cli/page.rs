//! `coordinator --ui`.

use crate::cluster::{coordinator, family, get, model_of, submit, workers};
use crate::support::until;

const LOCAL: &str = "host: localhost\r\n";

#[test]
fn the_page_has_jobs_workers_rules_and_reports_as_text() {
    let mut scratch = family();
    std::fs::rename(scratch.path("family"), scratch.path("<i>")).unwrap();
    let coordinator = coordinator(&mut scratch, "--ui 127.0.0.1:0 --state state");
    let page = |path: &str| get(&coordinator.ui, path, LOCAL);
    let id = submit(&scratch, "<i>/task.toml");
    until("its progress", || page("/").contains("waiting for workers").then_some(()));
    let [worker] = workers(&scratch, "");
    model_of(&scratch, &id);
    let (all, one) = (page("/"), page(&format!("/jobs/{id}")));
    assert!(all.contains(&worker.address) && all.contains(&id) && one.contains("grandmother(Person,Person2) :- "));
    assert!([all, one].iter().all(|page| page.contains("&lt;i&gt;") && !page.contains("<i>")));

    let redirect = page(&format!("/jobs/{id}/report"));
    let report = redirect.lines().find_map(|line| line.strip_prefix("location: ")).unwrap();
    until("the report", || page(report).contains("<h1>Rules for grandmother").then_some(()));
    assert!(page(&format!("/jobs/{id}/report")).contains(report), "it is made once");
    assert!(page("/jobs/none").starts_with("HTTP/1.0 404"));
    assert!(get(&coordinator.ui, "/", "host: example.org\r\n").starts_with("HTTP/1.0 403"));
}

#[test]
fn a_report_that_failed_is_made_again() {
    let mut scratch = family();
    let coordinator = coordinator(&mut scratch, "--ui 127.0.0.1:0");
    let _workers = workers::<1>(&scratch, "");
    let id = submit(&scratch, "family/task.toml");
    model_of(&scratch, &id);
    let report_with = |text: &str| {
        let redirect = get(&coordinator.ui, &format!("/jobs/{id}/report"), LOCAL);
        let report = redirect.lines().find_map(|line| line.strip_prefix("location: ")).unwrap();
        until(text, || get(&coordinator.ui, report, LOCAL).contains(text).then_some(()));
    };
    std::fs::rename(scratch.path("family"), scratch.path("away")).unwrap();
    report_with("no such file");
    std::fs::rename(scratch.path("away"), scratch.path("family")).unwrap();
    report_with("<h1>Rules for grandmother");
}

#[test]
fn the_page_is_guarded_like_the_api() {
    let mut scratch = family();
    scratch.fails("coordinator --listen 127.0.0.1:0 --ui 0.0.0.0:0", &["needs tokens"]);
    scratch
        .env
        .extend([("HORNET_TOKEN", "c"), ("HORNET_WORKER_TOKEN", "w")].map(|(a, b)| (a.to_owned(), b.to_owned())));
    let coordinator = coordinator(&mut scratch, "--ui 127.0.0.1:0");
    // `a:c` and `a:w` in Base64.
    for (given, status) in [("", 401), ("Basic YTpj", 200), ("Bearer c", 200), ("Basic YTp3", 401), ("Basic *", 401)] {
        let response = get(&coordinator.ui, "/", &format!("authorization: {given}\r\n"));
        assert!(response.starts_with(&format!("HTTP/1.0 {status}")), "{given}: {response}");
    }
    assert!(get(&coordinator.ui, "/jobs/none/report", "").starts_with("HTTP/1.0 401"));
}
