//! A model on other tables than it was learned on, and as SQL for the user's own.

use crate::support::Scratch;

/// `model.json` says that a member with two or more pets buys.
fn members() -> Scratch {
    let scratch = Scratch::new();
    let row = |n: u64| {
        let is_member = n.is_multiple_of(2);
        format!(
            "{n},{},{},{},x",
            if is_member { "True" } else { "False" },
            n % 5,
            if is_member && n % 5 >= 2 { "yes" } else { "no" }
        )
    };
    scratch.table("db/people.csv", "id,member,pets,buys,note", 0..100, row);
    scratch.ok("learn db --target people.buys -o model.json");
    scratch
}

fn shop() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy("examples/shop");
    scratch.ok("learn shop --target orders.status=late -o model.json");
    scratch
}

fn verdicts(scratch: &Scratch, source: &str) -> Vec<String> {
    let table = scratch.ok(&format!("predict model.json {source}")).stdout;
    table.lines().map(|line| line.split(',').take(2).collect::<Vec<_>>().join(",")).collect()
}

#[test]
fn columns_go_by_name_with_the_types_that_were_learned_and_need_no_label() {
    let scratch = members();
    scratch.write("bare/people.csv", "pets;id;member\n3.0;901;t\n3;902;f\nNA;903;t\n");
    scratch.write("other.jsonl", r#"{"id":901,"buys":null,"member":true,"pets":2.5}"#);
    assert_eq!(verdicts(&scratch, "bare"), ["id,predicted", "901,true", "902,false", "903,false"]);
    assert_eq!(verdicts(&scratch, "other.jsonl"), ["id,predicted", "901,true"]);
    scratch.fails("evaluate model.json bare", &["has no column `buys`"]);
    assert_eq!(scratch.f1("db"), 1.0);
}

#[test]
fn what_is_missing_or_of_another_type_is_an_error() {
    let scratch = members();
    scratch.write("a/people.csv", "id,member,pet\n1,true,3\n");
    scratch.fails("predict model.json a", &["has no column `pets`", "did you mean `pet`"]);
    scratch.write("b/people.csv", "id,member,pets\n1,true,many\n");
    scratch.fails("predict model.json b", &["column `pets`", "`many` on line 2 is not a number"]);
    scratch.write("c/people.csv", "id,member,pets\n1,true,2021-01-01\n");
    scratch.fails("predict model.json c", &["column `pets`", "holds dates, where numbers are expected"]);
    let scratch = shop();
    std::fs::remove_file(scratch.path("shop/items.csv")).unwrap();
    scratch.fails("predict model.json shop", &["has no table `items`"]);
}

#[test]
fn unknown_and_repeated_ids_are_named() {
    let scratch = shop();
    let orders = scratch.read("shop/orders.csv");
    scratch.write("shop/orders.csv", format!("{orders}{}\n", orders.lines().last().unwrap()));
    scratch.write("shop/items.csv", scratch.read("shop/items.csv") + "1002,777\n");
    scratch
        .ok("predict model.json shop")
        .says(&["in items.product_id are not in products, such as `777`", "1 rows of orders repeat the key"]);
    scratch.ok("explain model.json shop 99999").says(&["no example is (99999)"]);
}

#[test]
fn a_label_of_many_classes_gives_one_row_for_each_row() {
    let scratch = Scratch::new();
    scratch.table("db/cups.csv", "id,shape,size", 0..90, |n| {
        format!("{n},s{},{}", n % 3, ["small", "medium", "large"][n as usize % 3])
    });
    scratch.ok("learn db --target cups.size -o model.json");
    scratch.write("new/cups.csv", "id,shape\n1,s2\n2,s0\n3,s9\n");
    assert_eq!(verdicts(&scratch, "new"), ["id,size", "1,large", "2,small", "3,"]);
    scratch.write("again/cups.csv", scratch.read("db/cups.csv") + "0,s0,small\n");
    assert_eq!(scratch.f1("again"), 1.0);
}

#[test]
fn the_report_draws_the_tables_and_reads_as_sentences() {
    let page = shop().ok("report model.json shop").stdout;
    assert!(page.contains("The tables. Each points to those that it refers to.") && page.contains("key: order_id"));
    assert!(
        page.contains(
            "the order has an item whose product has a weight of 20 or more and a supplier with the region “overseas”"
        ),
        "{page}"
    );
}

#[test]
fn sql_names_each_table_once_and_casts_nothing() {
    let sql = shop().ok("export model.json --to sql --source-tables").stdout;
    let first = "\
SELECT orders.order_id
FROM orders
WHERE EXISTS (
    SELECT 1
    FROM items
    JOIN products ON products.product_id = items.product_id
    JOIN suppliers ON suppliers.supplier_id = products.supplier_id
    WHERE items.order_id = orders.order_id
      AND suppliers.region = 'overseas'
      AND products.weight >= 20)
UNION
";
    assert!(sql.starts_with(first) && !sql.contains("CAST"), "{sql}");
}

#[test]
fn rules_in_a_code_page_draw_the_warning_that_a_table_does() {
    let scratch = members();
    scratch.write("rules.pl", b"people_buys_yes(A) :- people_note(A,'\xe4\xe0').");
    scratch.ok("evaluate rules.pl db --target people.buys").says(&["rules.pl: line 1 is not UTF-8"]);
}

#[test]
fn rules_with_a_yes_no_label_in_their_head_still_apply() {
    let scratch = members();
    scratch.write("rules.pl", "people_buys(A,yes) :- people_member(A,true), people_pets(A,B), B >= 2.");
    assert_eq!(scratch.ok("evaluate rules.pl db --target people.buys --json").json()["tp"], 30);
}

#[test]
fn what_new_tables_do_not_bear_out_is_named() {
    let scratch = Scratch::new();
    let order = |n: u64| format!("{n},2024-03-02,{}", if n.is_multiple_of(3) { "yes" } else { "no" });
    scratch.table("db/orders.csv", "order_id,placed,late", 0..60, order);
    let line = |n: u64| format!("{n},2024-03-01,{}", if n.is_multiple_of(3) { "toy" } else { "book" });
    scratch.table("db/lines.csv", "order_id,added,kind", 0..60, line);
    let learn = "learn db --target orders.late --cutoff placed -o model.json";
    scratch.ok(learn).says(&["lines: 60 rows, key order_id"]);
    assert!(!scratch.ok("predict model.json db").stderr.contains("rows of"));
    scratch.write("new/orders.csv", "order_id,placed,late\n1,2024-03-02,Yes\n2,,No\n,2024-03-02,No\n");
    scratch.write("new/lines.csv", "order_id,added,kind\n1,2024-03-01,TOY\n1,,book\n");
    for command in ["predict", "evaluate", "report"] {
        scratch.ok(&format!("{command} model.json new")).says(&[
            "1 rows of lines repeat the key order_id, such as `1`",
            "1 rows of lines have no time",
            "1 rows of orders have no time",
            "1 rows of orders have no order_id",
            "the kind `toy`, and 0 rows of lines have it",
        ]);
    }
    let evaluated = scratch.ok("evaluate model.json new");
    evaluated.says(&["no row's late is `yes`"]);
    assert!(evaluated.stdout.starts_with("On the given examples"));
    scratch.write("new/lines.csv", "order_id,added,kind\n");
    scratch.ok("predict model.json new").says(&["lines has no rows"]);
    scratch.ok(&format!("{learn} --key lines")).says(&["lines: 60 rows, no key", "lines.order_id = orders.order_id"]);
}

#[test]
fn the_sql_for_rows_without_a_key_needs_no_label() {
    let scratch = Scratch::new();
    scratch.table("db/visits.csv", "ward,triage", 0..60, |n| format!("w{},t{}", n % 3, n % 3));
    scratch.ok("learn db --target visits.triage -o model.json");
    assert!(scratch.ok("export model.json --to sql --source-tables").stdout.contains("OVER (ORDER BY ward)"));
}

#[test]
fn rows_that_repeat_or_lack_a_key_are_not_mixed() {
    let scratch = Scratch::new();
    let is_late = |n: u64| n.is_multiple_of(2) && !n.is_multiple_of(3) && !n.is_multiple_of(5);
    scratch.table("db/orders.csv", "order_id,zone,late", 0..300, |n| {
        format!("{n},z{},{}", u8::from(n % 5 == 0), is_late(n))
    });
    scratch
        .table("db/lines.csv", "order_id,kind,size", 0..300, |n| format!("{n},k{},s{}", n % 2, u8::from(n % 3 == 0)));
    scratch.ok("learn db --target orders.late -o model.json").says(&["lines: 300 rows, key order_id"]);
    scratch.write("new/orders.csv", "order_id,zone,late\n1,z0,false\n2,z0,true\n2,z1,false\n,z0,false\n");
    scratch.write("new/lines.csv", "order_id,kind,size\n1,k0,s1\n1,k1,s0\n2,k1,s1\n2,k0,s0\n");
    assert_eq!(verdicts(&scratch, "new"), ["order_id,predicted", ",false", "1,false", "2,true", "2,false"]);
    assert_eq!(scratch.f1("new"), 1.0);
    assert!(scratch.ok("explain model.json new 1").stdout.contains("is predicted negative"));
    assert!(scratch.ok("explain model.json new 2").stdout.contains("is predicted positive"));
    assert!(scratch.ok("explain model.json new 2 3").stdout.contains("is predicted negative"));
    assert_eq!(scratch.ok("fit model.json new --json").json()["training"]["tn"], 3);
    assert!(scratch.ok("export model.json --to prolog --facts --task new").stdout.contains("line_kind(2,k1)."));
    // The negation is of the line that the later atom finds, and no rule reads the orders.
    scratch.write("rules.pl", r"order_late_true(O) :- \+ line_kind(O,k1), line_size(O,s0).");
    scratch.ok("fit rules.pl db --target orders.late -o model.json");
    assert_eq!(scratch.ok("evaluate model.json new --json").json()["fp"], 1);
    assert_eq!(verdicts(&scratch, "new").len(), 5);
}
