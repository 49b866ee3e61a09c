//! Cutoffs, and dates as instants.

use crate::support::{Scratch, rows};

#[test]
fn every_until_of_a_literal_holds() {
    let scratch = Scratch::new();
    scratch.task(&[
        ("t:user,@time", rows("1,50")),
        ("-", rows("2,50 3,50 4,20")),
        ("bill:user,number,@time", rows("1,10,10 2,10,99 3,99,10 4,,10")),
        ("outage:_,@time", rows("x,30 y,")),
        ("strike:number,@time", rows("10,60 60,10 30,30")),
    ]);
    assert_eq!(scratch.covered("t(A,T) :- bill(A,until(T),until(T))."), [1, 0]);
    assert_eq!(scratch.covered(r"t(A,T) :- \+ bill(A,until(T),until(T))."), [0, 3]);
    assert_eq!(scratch.covered("t(A,T) :- bill(A,_,_), outage(_,until(T))."), [1, 2]);
    assert_eq!(scratch.covered(r"t(A,T) :- bill(A,_,_), \+ outage(until(T))."), [0, 1]);
    assert_eq!(scratch.covered("t(A,T) :- bill(A,_,_), strike(until(T),until(T))."), [1, 2]);
    scratch.write("rules.pl", "t(A,T) :- bill(A,B,_), B < until(T).");
    scratch.fails("evaluate rules.pl task.toml", &["`until` can only be an argument of a relation"]);
}
