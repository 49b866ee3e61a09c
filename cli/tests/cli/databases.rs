//! Keys, joins and times of tables as people have them.

use crate::cluster::{coordinator, workers};
use crate::support::{Ran, Scratch, random};

/// Learns from the folder `db` into `model.json`, and checks that no training example is wrong.
#[track_caller]
fn exact(scratch: &Scratch, flags: &str) -> Ran {
    let ran = scratch.ok(&format!("learn db -o model.json --json --target {flags}"));
    let training = &ran.json()["training"];
    assert_eq!([&training["fp"], &training["fn"]], [0, 0], "{:?}\n{}", ran.rules(), ran.stderr);
    ran
}

fn init(scratch: &Scratch, flags: &str) -> Ran {
    scratch.ok(&format!("init db --force --target {flags}"))
}

/// Owners of vans, one in four of which is red.
fn vans(id: impl Fn(u64) -> String, reference: impl Fn(u64) -> String) -> Scratch {
    let scratch = Scratch::new();
    let van = |n| random(0, n, 24) + 1;
    scratch.table("db/vans.csv", "van_id,colour", 1..25, |n| {
        format!("{},{}", id(n), if n % 4 == 0 { "red" } else { "white" })
    });
    scratch.table("db/trips.csv", "trip_id,van_id,fined", 0..120, |n| match n % 30 {
        0 => format!("{n},NA,no"),
        _ => format!("{n},{},{}", reference(van(n)), if van(n) % 4 == 0 { "yes" } else { "no" }),
    });
    scratch
}

/// Visits by patients, with no id. A long visit to the clinic makes a patient positive.
fn visits() -> Scratch {
    let scratch = Scratch::new();
    let is_clinic = |n| random(0, n, 2) == 0;
    let minutes = |n| random(1, n, 10) * 10;
    let is_ill = |patient: u64| (4 * patient..4 * patient + 4).any(|n| is_clinic(n) && minutes(n) >= 80);
    scratch.table("db/patients.csv", "patient_id,ill", 0..200, |n| format!("{n},{}", is_ill(n)));
    scratch.table("db/visits.csv", "patient_id,place,minutes", 0..800, |n| {
        format!("{},{},{}", n / 4, if is_clinic(n) { "clinic" } else { "home" }, minutes(n))
    });
    scratch
}

/// Bids in auctions of two days, of which one is after each bidder's cutoff.
fn auctions() -> Scratch {
    let scratch = Scratch::new();
    let is_keen = |n| random(0, n, 2) == 0;
    scratch.write("db/auctions.csv", "auction_id,held\n1,2023-01-10 09:00:00+01\n2,2023-06-01 00:30:00-01\n");
    scratch.table("db/bidders.csv", "bidder_id,born,asof,keen", 0..100, |n| {
        format!("{n},1970-01-{:02},2023-06-01 01:00,{}", n % 28 + 1, is_keen(n))
    });
    scratch.table("db/bids.csv", "bidder_id,auction_id,lot", 0..200, |n| {
        let is_early = n % 2 == 0 && is_keen(n / 2) && n % 10 != 0;
        format!(
            "{},{},{}",
            n / 2,
            n % 2 + 1,
            if is_early {
                "vase"
            } else if n % 2 == 1 && is_keen(n / 2) {
                "clock"
            } else {
                "rug"
            }
        )
    });
    scratch
}

#[test]
fn the_values_of_a_row_without_an_id_stay_together() {
    let ran = exact(&visits(), "patients.ill");
    ran.says(&["visits: 800 rows, no key", "visits.patient_id = patients.patient_id"]);
    let [rule] = &ran.rules()[..] else { panic!("{:?}", ran.rules()) };
    assert!(rule.contains("visit_place(B,clinic)") && rule.contains("visit_minutes(B,C), C >= 80"), "{rule}");
}

#[test]
fn a_key_of_two_columns_joins_on_both_and_is_predicted_by_both() {
    let scratch = Scratch::new();
    let key = |n: u64| format!("{},{}", n / 2, ["early|ish", "late"][n as usize % 2]);
    scratch.table("db/shifts.csv", "nurse_id,shift,busy", 0..160, |n| format!("{},{}", key(n), random(0, n, 50) >= 30));
    scratch.table("db/calls.csv", "shift,nurse_id,count", 0..160, |n| {
        format!("{},{},{}", ["early|ish", "late"][n as usize % 2], n / 2, random(0, n, 50))
    });
    exact(&scratch, "shifts.busy").says(&["calls.nurse_id,shift = shifts.nurse_id,shift"]);
    let predictions = scratch.ok("predict model.json db").stdout;
    assert!(
        predictions.starts_with("nurse_id,shift,predicted,") && predictions.contains("\n7,\"early|ish\","),
        "{predictions}"
    );
    assert_eq!(scratch.ok("explain model.json db 7 late --json").json()["predicted"], random(0, 15, 50) >= 30);
}

#[test]
fn ids_join_however_they_are_spelled() {
    let wide = |n: u64| (u64::MAX - n).to_string();
    let spellings: [[&dyn Fn(u64) -> String; 2]; 4] = [
        [&|n| n.to_string(), &|n| format!("{n}.0")],
        [&|n| format!("{n:04}"), &|n| n.to_string()],
        [&|n| format!("v{n}"), &|n| format!("v{n}")],
        [&wide, &wide],
    ];
    for [id, reference] in spellings {
        assert_eq!(
            exact(&vans(id, reference), "trips.fined").rules(),
            ["trip_fined_yes(A) :- trip_van(A,B), van_colour(B,red)."]
        );
    }
}

#[test]
fn a_repeated_id_is_reported_and_keeps_its_join() {
    let scratch = vans(|n| n.to_string(), |n| n.to_string());
    scratch.write("db/vans.csv", scratch.read("db/vans.csv") + "3,white\n");
    exact(&scratch, "trips.fined").says(&["vans.van_id is the key, though it is empty or repeated in 1 rows"]);
}

#[test]
fn roles_hierarchies_and_unique_columns_join() {
    let scratch = Scratch::new();
    scratch.table("db/ports.csv", "id,locode,name", 1..41, |n| format!("{n},P{n}X,port {n}"));
    scratch.table("db/ships.csv", "id,flag_id,home_id,locode,parent,tons,seen", 1..301, |n| {
        let [flag, home, at] = [0, 1, 2].map(|stream| random(stream, n, 40) + 1);
        format!("{n},{flag},{home},P{at}X,{},{},{}", n / 3 + 1, random(3, n, 300) + 1, home == 7)
    });
    let ran = exact(&scratch, "ships.seen");
    ran.says(&["ships.flag_id = ports.id", "ships.home_id = ports.id", "ships.parent = ships.id"]);
    assert!(!ran.stderr.contains("ships.tons ="));
    assert_eq!(ran.rules(), ["ship_seen_true(A) :- ship_home(A,B), port_name(B,'port 7')."]);
    init(&scratch, "ships.seen --ignore ships.flag_id --ignore ships.home_id")
        .says(&["ships.locode = ports.locode", "ports: 40 rows, key locode"]);
}

#[test]
fn an_amount_is_no_key_and_an_id_or_an_index_gets_no_threshold() {
    let scratch = Scratch::new();
    scratch.table("db/homes.csv", ",price,owner_id,dear", 0..100, |n| {
        format!("{n},{},{},{}", 90_000 + 977 * n, 5000 + 7 * n, n >= 60)
    });
    let ran = exact(&scratch, "homes.dear --use homes.price");
    assert!(ran.rules()[0].contains("home_price(A,B), B >= "));
    init(&scratch, "homes.dear").says(&["homes.'' is only an index"]);
    assert!(
        scratch.read("task.toml").contains("[relations.home_price]")
            && !scratch.read("task.toml").contains("[relations.home_owner")
    );
}

#[test]
fn flags_state_a_key_a_join_and_what_to_leave_out() {
    let scratch = vans(|n| n.to_string(), |n| n.to_string());
    scratch.write("db/trips.csv", scratch.read("db/trips.csv").replacen("van_id", "driven", 1));
    scratch.write("db/notes.pdf", "%PDF");
    init(&scratch, "trips.fined").says(&["no join was found for vans", "notes.pdf has no ending of a table"]);
    exact(&scratch, "trips.fined --join trips.driven=vans --key vans.van_id")
        .says(&["trips.driven = vans.van_id (as stated"]);
    init(&scratch, "trips.fined --ignore vans").says(&["vans is named by --ignore"]);
    scratch.fails("init db --force --target trips.fined --join trips.drivn=vans", &["--join", "did you mean `driven`"]);
    scratch.fails("init db --force --target trips.fined --ignore vans.color", &["--ignore", "did you mean `colour`"]);
}

#[test]
fn a_word_for_a_missing_label_is_no_negative() {
    let scratch = Scratch::new();
    scratch.table("db/t.csv", "id,size,y", 0..90, |n| {
        format!(
            "{n},{n},{}",
            if n % 3 == 0 {
                "NA"
            } else if n > 45 {
                "yes"
            } else {
                "no"
            }
        )
    });
    let training = exact(&scratch, "y").json()["training"].clone();
    assert_eq!([&training["tp"], &training["tn"]], [30, 30]);
}

#[test]
fn a_row_without_a_date_is_as_old_as_its_parent_and_a_birth_is_a_value() {
    let scratch = auctions();
    exact(&scratch, "bidders.keen").says(&["there are dates in auctions.held and no cutoff", "--cutoff bidders.asof"]);
    let ran = scratch.ok("learn db --target bidders.keen --cutoff asof --json");
    ran.says(&["bids by the time of its row in auctions"]);
    assert!(ran.rules().concat().contains("vase") && !ran.rules().concat().contains("clock"), "{:?}", ran.rules());
    assert!(!ran.stderr.contains("bidders.born"));
}

#[test]
fn a_later_date_in_a_visible_row_is_hidden_unless_it_is_asked_for() {
    let scratch = Scratch::new();
    let leaves = |n| random(0, n, 2) == 0;
    scratch.table("db/tenants.csv", "tenant_id,asof,leaves", 0..100, |n| format!("{n},2024-03-01,{}", leaves(n)));
    scratch.table("db/leases.csv", "lease_id,tenant_id,ends,begins", 0..100, |n| {
        format!("{},{n},{},2023-01-01", 500 + n, if leaves(n) { "2024-03-31" } else { "9999-12-31" })
    });
    let ran = scratch.run("learn db --target tenants.leaves --cutoff asof");
    ran.says(&["leases by begins", "are known beforehand: leases.ends"]);
    assert_eq!(ran.status, 1);
    exact(&scratch, "tenants.leaves --cutoff asof --use leases.ends");
}

#[test]
fn a_label_that_another_table_gives_away_and_copies_of_rows_draw_warnings() {
    let scratch = Scratch::new();
    let is_lost = |n| random(0, n, 3) == 0;
    scratch.table("db/parcels.csv", "parcel_id,kg,town,lost", 0..240, |n| {
        format!("{n},{},t{},{}", random(1, n / 4, 900), random(2, n / 4, 9), is_lost(n / 4))
    });
    scratch.write("db/parcels_old.csv", scratch.read("db/parcels.csv"));
    let claims = (0..240).filter(|n| is_lost(n / 4)).map(|n| format!("{n}\n"));
    scratch.write("db/claims.csv", format!("parcel_id\n{}", claims.collect::<String>()));
    init(&scratch, "parcels.lost").says(&[
        "having a row in claims gives the label away",
        "parcels_old.lost gives the label away and has its name, so it is left out",
        "rows of parcels repeat another",
    ]);
    assert!(!scratch.read("task.toml").contains("parcels_old_lost"));
}

#[test]
fn derived_columns_give_the_same_bytes_prepared_and_on_a_cluster() {
    for (mut scratch, flags) in [(visits(), "patients.ill"), (auctions(), "bidders.keen --cutoff asof")] {
        init(&scratch, flags);
        let model = scratch.ok("learn task.toml --json").stdout;
        scratch.ok("prepare task.toml -o prepared");
        assert_eq!(scratch.ok("learn prepared/task.toml --json").stdout, model);
        scratch.write("model.json", &model);
        let predictions = scratch.ok("predict model.json db").stdout;
        let _coordinator = coordinator(&mut scratch, "");
        let _workers = workers::<2>(&scratch, "");
        assert_eq!(scratch.ok("learn task.toml --json").stdout, model);
        scratch.ok("predict model.json db -o out.csv");
        assert_eq!(scratch.read("out.csv"), predictions);
    }
}

#[test]
fn a_row_is_as_old_as_the_latest_of_the_parents_that_it_has() {
    let scratch = Scratch::new();
    scratch.table("db/users.csv", "user_id,asof,y", 1..4, |n| format!("{n},2020-06-01,{}", n == 1));
    scratch.write("db/orders.csv", "order_id,placed\n1,2020-01-01\n2,2020-12-01\n");
    scratch.write("db/claims.csv", "claim_id,filed\n1,2020-02-01\n2,2020-09-01\n");
    scratch.write("db/lines.csv", "line_id,user_id,order_id,claim_id\n1,1,1,\n2,2,1,2\n3,3,2,1\n4,3,2,\n");
    init(&scratch, "users.y --cutoff asof").says(&["lines by the latest time of its rows in orders and claims"]);
    assert_eq!(scratch.covered("user_y_true(U,T) :- line_user(_,U,until(T))."), [1, 0]);
}

#[test]
fn a_password_is_not_repeated_in_an_error() {
    for line in ["check postgres://ann:s3cret@127.0.0.1/x", "learn \"host=x password=s3cret\" --target t.y"] {
        let ran = Scratch::new().run(line);
        assert!(ran.status == 2 && !ran.stderr.contains("s3cret"), "{}", ran.stderr);
    }
}

#[test]
fn a_count_joins_nothing_and_seconds_are_no_date() {
    let scratch = Scratch::new();
    scratch.table("db/drivers.csv", "id,name", 1..9, |n| format!("{n},d{n}"));
    let trip = |n: u64| format!("{n},{},{},2024-03-02,{}", n % 8 + 1, n % 3 + 1, ["yes", "Yes", "no"][n as usize % 3]);
    scratch.table("db/trips.csv", "id,driver_id,drivers,left,late", 0..60, trip);
    scratch.table("db/notes.csv", "trip_id,logged", 0..90, |n| format!("{},{}", n % 60, 1_700_000_000 + n));
    let init = "init db --target trips.late=yes --cutoff left -o task.toml";
    scratch.fails(&format!("{init} --time notes.logged"), &["notes.logged", "numbers that are not YYYYMMDD"]);
    let ran = scratch.ok(init);
    ran.says(&["trips.driver_id = drivers.id", "`Yes` is negative unless --target lists it"]);
    assert!(!ran.stderr.contains("trips.drivers = "));
}

#[test]
fn tables_that_count_as_many_rows_do_not_join_by_that() {
    let scratch = Scratch::new();
    scratch.table("db/games.csv", "key_id,game_id,won", 1..41, |n| format!("{n},G{n},{}", n.is_multiple_of(3)));
    scratch.table("db/duties.csv", "key_id,game_id", 1..41, |n| format!("{n},G{}", n % 30 + 1));
    let ran = scratch.ok("init db --target games.won -o task.toml");
    ran.says(&["duties.game_id = games.game_id"]);
    assert!(!ran.stderr.contains("games.key_id = "));
}
