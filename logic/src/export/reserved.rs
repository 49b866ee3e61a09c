//! The names that other languages keep for themselves.

use crate::Predicate;

/// What SWI-Prolog will not let a program define, or compiles as its own. `*` is any arity.
const PROLOG: &str = "abolish/1 acyclic_term/1 arg/3 asserta/1 assertz/1 at_end_of_stream/1 atom/1 atom_chars/2 atom_codes/2 \
    atom_concat/3 atom_length/2 atomic/1 bagof/3 call/* callable/1 catch/3 char_code/2 char_conversion/2 clause/2 \
    close/1 close/2 compare/3 compound/1 copy_term/2 current_char_conversion/2 current_input/1 current_op/3 \
    current_output/1 current_predicate/1 current_prolog_flag/2 discontiguous/1 domain/2 dynamic/1 findall/3 \
    float/1 flush_output/1 functor/3 get_byte/1 get_byte/2 get_char/1 get_char/2 get_code/1 get_code/2 \
    goal_expansion/2 goal_expansion/4 ground/1 halt/1 initialization/1 integer/1 is/2 keysort/2 length/2 \
    message_queue_create/2 message_queue_destroy/1 message_queue_property/2 multifile/1 mutex_create/2 \
    mutex_destroy/1 mutex_lock/1 mutex_property/2 mutex_trylock/1 mutex_unlock/1 nl/1 nonvar/1 number/1 \
    number_chars/2 number_codes/2 numbervars/3 once/1 op/3 open/3 open/4 peek_byte/1 peek_byte/2 peek_char/1 \
    peek_char/2 peek_code/1 peek_code/2 phrase/2 phrase/3 predicate_property/2 put_byte/1 put_byte/2 put_char/1 \
    put_char/2 put_code/1 put_code/2 rational/1 read/1 read/2 read_term/2 read_term/3 retract/1 retractall/1 \
    set_input/1 set_output/1 set_prolog_flag/2 set_stream_position/2 setof/3 sort/2 stream_property/2 string/1 \
    sub_atom/5 subsumes_term/2 succ/2 term_expansion/2 term_expansion/4 term_variables/2 thread_create/3 \
    thread_detach/1 thread_get_message/1 thread_get_message/2 thread_get_message/3 thread_peek_message/1 \
    thread_peek_message/2 thread_property/2 thread_self/1 thread_send_message/2 thread_signal/2 throw/1 \
    unify_with_occurs_check/2 var/1 with_mutex/2 write/1 write/2 write_canonical/1 write_canonical/2 write_term/2 \
    write_term/3 writeq/1 writeq/2";

/// What ProbLog has besides.
const PROBLOG: &str = "all/3 all_or_none/3 atom_number/2 between/3 call_in_scope/* call_nc/* check_state/1 clause/3 cmd_args/1 \
    condition/1 consult/1 create_scope/2 dbreference/1 debugprint/* error/* evidence/1 evidence/2 find_scope/2 \
    forall/2 is_list/1 module/2 nocache/2 not/1 numbervars/2 plus/3 possible/1 primitive/1 probabilityX/1 query/1 \
    sample_uniform1/3 seq/1 set_state/1 simple/1 subquery/* subquery_in_scope/* subsumes_chk/2 try_call/* \
    unknown/1 use_module/1 use_module/2 varnumbers/2 write/* writeln/* writenl/*";

/// The words that DuckDB, PostgreSQL or DataFusion does not take as a bare name everywhere.
const SQL: &str = "all analyse analyze and anti any array as asc asof asymmetric at authorization between bigint binary bit \
    boolean both by case cast char character check cluster coalesce collate collation column columns concurrently \
    connect constraint create cross current_catalog current_date current_role current_schema current_time \
    current_timestamp current_user dec decimal default deferrable desc describe directory distinct distribute do \
    else end except exclude exists explain extract false fetch float for foreign format freeze from full generated \
    glob global grant group grouping grouping_id having ilike in initially inner inout int integer intersect \
    interval into is isnull join json json_array json_exists json_object json_query json_table json_value lambda \
    lateral leading left like limit localtime localtimestamp map match_recognize merge_action minus national \
    natural nchar none normalize not notnull null nullif numeric offset on only open or order out outer output \
    overlaps overlay partition pivot pivot_longer pivot_wider placing position positional precision prewhere \
    primary qualify real references returning right row sample select semi session_user set setof settings show \
    similar smallint some sort stage start struct substring summarize symmetric system_user table tablesample then \
    time timestamp to top trailing treat trim true try_cast tuple union unique unpack unpivot user using value \
    values varchar variadic verbose view when where window with xmlattributes xmlconcat xmlelement xmlexists \
    xmlforest xmlnamespaces xmlparse xmlpi xmlroot xmlserialize xmltable";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Language {
    Prolog,
    Problog,
}

impl Language {
    /// A predicate's name, with the suffix `_relation` if the language has a use for it.
    pub(super) fn name(self, predicate: &Predicate) -> String {
        let name = &predicate.name;
        let arity = predicate.columns.len().to_string();
        let more = if self == Self::Problog { PROBLOG } else { "" };
        let mut entries = PROLOG.split(' ').chain(more.split(' ')).filter_map(|entry| entry.split_once('/'));
        let is_operator = !name.contains(char::is_alphanumeric);
        let is_reserved =
            is_operator || entries.any(|(own, arities)| own == name && [arity.as_str(), "*"].contains(&arities));
        if is_reserved { format!("{name}_relation") } else { name.clone() }
    }
}

/// A name in SQL, in quotes unless it is a plain word in lower case.
pub(super) fn identifier(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_lowercase())
        && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
        && !SQL.split(' ').any(|word| word == name);
    if is_plain { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}
