% What the rules above need. A value that is missing makes its predicate fail.
hornet_days(From, To, Days) :- hornet_seconds(From, A), hornet_seconds(To, B), Days is round((B - A) * 1.0e6) / 8.64e10.
hornet_seconds(Time, Seconds) :-
    atom(Time), ( sub_atom(Time, _, _, _, 'T') -> atom_concat(Time, 'Z', Zoned) ; Zoned = Time ),
    parse_time(Zoned, iso_8601, Seconds).
hornet_count(Values, Count) :- length(Values, Count).
hornet_distinct(Values, Count) :- sort(Values, Set), length(Set, Count).
hornet_sum(Values, Sum) :- foldl([V, A, B]>>(B is A + rationalize(V)), Values, 0, Exact), Sum is float(Exact).
hornet_mean([First|Rest], Mean) :-
    foldl([V, A, B]>>(B is A + rationalize(V)), [First|Rest], 0, Exact), length([First|Rest], Count), Mean is float(Exact rdiv Count).
hornet_min(Values, Least) :- msort(Values, [Least|_]).
hornet_max(Values, Greatest) :- msort(Values, Sorted), last(Sorted, Greatest).
hornet_latest(Pairs, Value) :- hornet_max(Pairs, _-Value).
