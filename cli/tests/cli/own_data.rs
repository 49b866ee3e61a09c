//! From a folder of tables to a task: `init`, and `learn --target`.

use crate::support::{Scratch, random, rows_of};

fn shop() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy("examples/shop");
    scratch
}

fn table(header: &str, rows: Vec<String>) -> String {
    format!("{header}\n{}\n", rows.join("\n"))
}

/// The types of each relation of `task.toml`, by name.
fn types(scratch: &Scratch, relation: &str) -> Vec<String> {
    let task: toml::Table = scratch.read("task.toml").parse().unwrap();
    let types = task["relations"].get(relation).unwrap_or_else(|| panic!("{task}"))["types"].as_array().unwrap().iter();
    types.map(|ty| ty.as_str().unwrap().to_owned()).filter(|ty| ty != "_").collect()
}

#[test]
fn the_shop_needs_no_declarations_and_its_label_is_in_no_relation() {
    let scratch = shop();
    scratch.ok("init shop --target orders.status=late");
    assert_eq!(types(&scratch, "items"), ["order", "product"]);
    assert_eq!(types(&scratch, "product_weight"), ["product", "number"]);
    assert!(!scratch.read("task.toml").contains("[relations.order_status]"));
    assert_eq!(scratch.rules("").len(), 2);
    assert_eq!(scratch.f1("task.toml"), 1.0);
    assert_eq!(scratch.ok("learn shop --target orders.status=late").stdout, scratch.ok("learn task.toml").stdout);
    scratch.fails("init shop --target orders.status=late", &["task.toml", "--force"]);
    scratch.fails("init shop --target order.status=late --force", &["did you mean `orders`"]);
    scratch.fails("init shop --target orders.status=lat --force", &["lat"]);
}

#[test]
fn one_table_will_do_and_a_column_that_gives_the_label_away_draws_a_warning() {
    let scratch = Scratch::new();
    let row = |n| {
        let size = random(0, n, 100);
        let sick = random(0, n, 100) >= 60;
        Some(format!("{size}.5,{},{}", if sick { "ward" } else { "home" }, if sick { "yes" } else { "no" }))
    };
    scratch.write("cases.csv", table("size,sent to,sick", rows_of(0..200, row)));
    let ran = scratch.ok("learn cases.csv --target cases.sick=yes");
    assert!(ran.stderr.lines().any(|line| line.starts_with("warning") && line.contains("sent to")), "{}", ran.stderr);
    assert!(ran.stdout.contains("F1 1.000"));
}

#[test]
fn unrelated_small_integers_do_not_join() {
    let scratch = Scratch::new();
    scratch
        .write("db/rooms.csv", table("id,beds,full", rows_of(1..61, |n| Some(format!("{n},{},{}", 1 + n % 4, n % 2)))));
    scratch.write("db/colours.csv", table("id,name", rows_of(1..6, |n| Some(format!("{n},c{n}")))));
    scratch.ok("init db --target rooms.full=1");
    assert_eq!(types(&scratch, "room_beds"), ["room", "number"]);
}

#[test]
fn a_cutoff_keeps_later_rows_out() {
    let scratch = Scratch::new();
    let is_bad = |n| random(0, n, 3) == 0;
    let is_warned = |n| random(0, n, 3) == 0 && random(1, n, 10) < 7;
    scratch.write(
        "db/loans.csv",
        table(
            "loan_id,granted,bad",
            rows_of(100..400, |n| Some(format!("{n},2024-06-{:02},{}", 1 + n % 28, is_bad(n)))),
        ),
    );
    let letters = [
        rows_of(100..400, |n| is_bad(n).then(|| format!("{n},court,2024-09-01"))),
        rows_of(100..400, |n| Some(format!("{n},{},2024-03-01", if is_warned(n) { "warning" } else { "welcome" }))),
    ];
    scratch.write("db/letters.csv", table("loan_id,kind,sent", letters.concat()));
    assert!(scratch.ok("learn db --target loans.bad=true").stdout.contains("F1 1.000"));
    let honest = scratch.ok("learn db --target loans.bad=true --cutoff granted").stdout;
    assert!(honest.contains("warning") && !honest.contains("court") && !honest.contains("F1 1.000"), "{honest}");
}

#[test]
fn sqlite_gives_its_declared_keys() {
    let scratch = Scratch::new();
    let database = rusqlite::Connection::open(scratch.path("zoo.db")).unwrap();
    database.execute_batch("CREATE TABLE pen (k INTEGER PRIMARY KEY, wet TEXT); CREATE TABLE beast (k INTEGER PRIMARY KEY, home INTEGER REFERENCES pen, swims INTEGER);").unwrap();
    let pens =
        rows_of(0..12, |n| Some(format!("INSERT INTO pen VALUES ({n}, '{}');", if n % 3 == 0 { "yes" } else { "no" })));
    let beasts = rows_of(0..90, |n| {
        Some(format!("INSERT INTO beast VALUES ({n}, {}, {});", random(0, n, 12), random(0, n, 12).is_multiple_of(3)))
    });
    database.execute_batch(&[pens, beasts].concat().join("\n")).unwrap();
    scratch.ok("init zoo.db --target beast.swims=1");
    assert_eq!(types(&scratch, "beast_home"), ["beast", "pen"]);
    assert!(scratch.rules("")[0].ends_with(":- beast_home(A,B), pen_wet(B,yes)."));
}

#[test]
fn tables_as_spreadsheets_save_them_give_the_same_rules() {
    let clean = shop().ok("learn shop --target orders.status=late").stdout;
    let scratch = shop();
    let german = scratch.read("shop/products.csv").replace(',', ";").replace('.', ",").replace('\n', "\r\n");
    scratch.write("shop/products.csv", format!("\u{feff}Products, 2025\r\n\r\n{german};;;\r\n"));
    let tabs = format!("\u{feff}{}", scratch.read("shop/suppliers.csv").replace(',', " \t "));
    scratch.write("shop/suppliers.csv", tabs.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    assert_eq!(scratch.ok("learn shop --target orders.status=late").stdout, clean);
}

#[test]
fn a_word_among_numbers_and_an_empty_table_draw_warnings() {
    let scratch = shop();
    scratch.write("shop/products.csv", scratch.read("shop/products.csv").replace(",32.9", ",about 33"));
    scratch.write("shop/returns.csv", "order_id,reason\n");
    let said = scratch.ok("init shop --target orders.status=late").stderr;
    assert!(
        said.contains("products.weight is read as text, since it has `about 33`")
            && said.contains("returns has no rows"),
        "{said}"
    );
    scratch.ok(r#"init shop --target orders.status=late --force --null "about 33""#);
    assert_eq!(types(&scratch, "product_weight"), ["product", "number"]);
}

#[test]
fn the_tutorials_commands_run_and_print_what_it_shows() {
    let scratch = shop();
    scratch.copy("examples/gym");
    let tutorial = std::fs::read_to_string(crate::support::repository().join("docs/tutorial.md")).unwrap();
    let sessions = tutorial.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let steps: Vec<&str> = sessions.flat_map(|session| session.split("$ hornet ").skip(1)).collect();
    assert!(steps.len() >= 8);
    for (line, shown) in steps.iter().map(|step| step.split_once('\n').unwrap()) {
        let ran = scratch.ok(line);
        shown
            .lines()
            .filter(|shown| *shown != "…")
            .for_each(|shown| assert!(ran.stdout.contains(shown), "hornet {line}\n{}", ran.stdout));
    }
}
