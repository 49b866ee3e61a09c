//! Tables on web servers that offer little.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::support::{Scratch, rows, rows_of};

/// Answers each request with what `respond` makes of its lines, and hangs up.
fn serve(respond: impl Fn(&[String]) -> String + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let response = respond(&Vec::from_iter(lines));
            _ = stream.write_all(response.as_bytes());
        }
    });
    address
}

fn table() -> String {
    format!("id\n{}\n", rows_of(0..100, |n| Some(n.to_string())).join("\n"))
}

fn task(url: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.task(&[("t:id", rows("0 50 99")), ("-", rows("100")), ("r:id", Vec::new())]);
    scratch.write("task.toml", scratch.read("task.toml").replace("'r.csv'", &format!("'{url}'")));
    scratch
}

#[test]
fn a_server_with_no_head_range_or_length_and_a_query() {
    let address = serve(|request| match request[0].as_str() {
        "GET /r.csv?sig=secret HTTP/1.1" => format!("HTTP/1.0 200 OK\r\n\r\n{}", table()),
        _ => "HTTP/1.0 403 Forbidden\r\n\r\n".to_owned(),
    });
    assert_eq!(task(&format!("{address}/r.csv?sig=secret")).covered("t(A) :- r(A)."), [3, 0]);
    let ran = task(&format!("{address}/r.csv?sig=secret2")).run("check task.toml");
    assert!(ran.stderr.contains("access denied") && !ran.stderr.contains("secret"), "{}", ran.stderr);
}

#[test]
fn a_transfer_that_keeps_breaking_off_goes_on_from_where_it_was() {
    let address = serve(|request| {
        let range = request.iter().find_map(|line| line.strip_prefix("range: bytes=")?.split_once('-')).unwrap();
        let ([first, last], table) = ([range.0, range.1].map(|end| end.parse::<usize>().unwrap()), table());
        let headers =
            format!("content-range: bytes {first}-{last}/{}\r\ncontent-length: {}", table.len(), last + 1 - first);
        format!("HTTP/1.0 206 Partial Content\r\n{headers}\r\n\r\n{}", &table[first..=last.min(first + 49)])
    });
    assert_eq!(task(&format!("{address}/r.csv")).covered("t(A) :- r(A)."), [3, 0]);
}

#[test]
fn a_whole_file_that_breaks_off_is_fetched_again() {
    let requests = std::sync::atomic::AtomicUsize::new(0);
    let address = serve(move |_| {
        let (table, is_first) = (table(), requests.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 0);
        let sent = if is_first { &table[..9] } else { &table };
        format!("HTTP/1.0 200 OK\r\ncontent-length: {}\r\n\r\n{sent}", table.len())
    });
    assert_eq!(task(&format!("{address}/r.csv")).covered("t(A) :- r(A)."), [3, 0]);
}
