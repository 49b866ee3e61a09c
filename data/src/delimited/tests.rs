use std::io::Write;

use datafusion::arrow::array::AsArray;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

type Table = Vec<Vec<Option<String>>>;

/// Reads a file whose columns named `n` are numbers and whose others are keys.
fn table(bytes: &[u8], dialect: &Dialect) -> Result<Table> {
    let survey = survey(|| bytes, dialect)?;
    let spelling =
        |(profile, name): (&Profile, &String)| if name == "n" { profile.as_number() } else { profile.as_key() };
    let spellings: Vec<Spelling> = survey.profiles.iter().zip(&survey.names).map(spelling).collect::<Result<_>>()?;
    let mut rows = vec![survey.names.into_iter().map(Some).collect()];
    read(bytes, &survey.format, &spellings.into_iter().enumerate().collect::<Vec<_>>(), |count, columns| {
        let cell = |column: &ArrayRef, row| column.as_string_view().iter().nth(row).flatten().map(str::to_owned);
        rows.extend((0..count).map(|row| columns.iter().map(|column| cell(column, row)).collect()));
        true
    })?;
    Ok(rows)
}

fn plain(bytes: impl AsRef<[u8]>) -> Table {
    table(bytes.as_ref(), &Dialect::default()).unwrap()
}

fn error(text: &str) -> String {
    table(text.as_bytes(), &Dialect::default()).unwrap_err().message
}

fn column(text: &str) -> Vec<Option<String>> {
    plain(text).into_iter().skip(1).map(|mut row| row.pop().unwrap()).collect()
}

fn cells<const N: usize>(cells: [&str; N]) -> Vec<Option<String>> {
    cells.map(|cell| Some(cell.to_owned())).to_vec()
}

const CLEAN: &str = "id,n,day\nZoë,1234.5,2024-03-25\n007,-2,2024-01-02\n";

#[test]
fn saved_forms_read_as_the_clean_one() {
    let clean = plain(CLEAN);
    assert_eq!(clean[1..], [cells(["Zoë", "1234.5", "2024-03-25"]), cells(["007", "-2", "2024-01-02"])]);
    for text in [
        "\u{feff}id,n,day\r\nZoë,1234.5,2024-03-25\r\n007,-2,2024-01-02",
        "id;n;day\nZoë;1.234,5;25.03.2024\n007;-2;02.01.2024\n",
        "sep=|\nid|n|day\rZoë|1,234.5|3/25/2024\r007|-2.0|1/2/2024\r",
        "id\tn\tday\n\nZoë\t1234.5\t25 Mar 2024\n\t\t\n007\t-2\tJanuary 2, 2024\n\n",
        "Sales, by day\n\nid;n;day\nZoë;1234,5;2024/03/25\n007;-2;2024/01/02 00:00\n",
        "id,n,day\nZoë,\"$1,234.50\",2024-03-25 02:00:00+02\n007,-$2,2024-01-01T18:30:00.000-05:30\n",
        "Sales,,\n,,\nid,n,day\n Zoë , 1234.5 ,2024-03-25,\n \"007\" ,\"-2\",2024-01-02,\n",
    ] {
        assert_eq!(plain(text), clean, "{text:?}");
    }
}

#[test]
fn encodings_gzip_and_zstd_read_as_utf8() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let legacy = encoding_rs::WINDOWS_1252.encode(CLEAN).0.to_vec();
    assert!(survey(|| &legacy[..], &Dialect::default()).unwrap().warnings[0].starts_with("line 2 is not UTF-8"));
    for bytes in [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        gzip.finish().unwrap(),
        zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(),
        legacy,
    ] {
        assert_eq!(plain(bytes), plain(CLEAN));
    }
    let cyrillic = Dialect { encoding: Some("windows-1251".to_owned()), ..Dialect::default() };
    assert_eq!(table(b"id\n\xe4\xe0\n", &cyrillic).unwrap()[1], cells(["да"]));
}

#[test]
fn null_the_empty_string_and_the_word_stay_three_things() {
    assert_eq!(column("a,b\n1,\n2,\"\"\n3,NULL\n"), [None, Some(String::new()), Some("NULL".to_owned())]);
}

#[test]
fn one_column_may_have_a_title_or_commas() {
    assert_eq!(column("The list\n\nid\na\nb\n"), cells(["a", "b"]));
    assert_eq!(column("id\n\"a,b\"\nc\n"), cells(["a,b", "c"]));
}

#[test]
fn what_is_ambiguous_names_the_setting_that_decides() {
    assert!(
        error("id,n\na,01/02/2024\n")
            .contains("`01/02/2024` on line 2 could begin with the day or the month; set csv.dates")
    );
    assert!(error("id;n\na;1.234\n").contains("set csv.decimal"));
    assert!(error("id,n\na,1\nb,n/a\n").starts_with("`n/a` on line 3 is not a number"));
    let dialect = Dialect { dates: Some(DateOrder::Mdy), ..Dialect::default() };
    assert_eq!(table(b"n\n01/02/2024\n", &dialect).unwrap()[1], cells(["2024-01-02"]));
}

#[test]
fn a_first_line_of_numbers_is_a_row_unless_a_setting_or_pandas_says_otherwise() {
    assert_eq!(plain("1,2\n2,3\n"), [cells(["column1", "column2"]), cells(["1", "2"]), cells(["2", "3"])]);
    assert_eq!(plain("0,1\n2,3\n").len(), 2);
    assert_eq!(table(b"2019,2020\n2,3\n", &Dialect { header: Some(true), ..Dialect::default() }).unwrap().len(), 2);
}

#[test]
fn row_names_as_r_writes_them_are_a_column_without_a_name() {
    for text in ["a\tb\n1\tx\ty\n2\tz\tw\n", "\"a\" \"b\"\n\"1\" \"x\" \"y\"\n\"2\" \"z\" \"w\"\n"] {
        assert_eq!(plain(text), [cells(["", "a", "b"]), cells(["1", "x", "y"]), cells(["2", "z", "w"])]);
    }
}

#[test]
fn a_two_digit_year_that_may_be_in_either_century_names_the_setting() {
    let text = b"n\n15/06/49\n15/06/75\n";
    assert!(survey(|| &text[..], &Dialect::default()).unwrap().warnings[0].contains("csv.first_year"));
    let dialect = Dialect { first_year: Some(1920), ..Dialect::default() };
    assert_eq!(table(text, &dialect).unwrap()[1..], [cells(["1949-06-15"]), cells(["1975-06-15"])]);
}

#[test]
fn amounts_in_two_currencies_are_not_numbers() {
    assert!(error("n\n$5\n€6\n").starts_with("`€6` on line 3 is not a number"));
}

#[test]
fn broken_rows_are_refused_by_line() {
    assert!(error("a,b\n1,2\n3\n4,5\n6,7\n").starts_with("line 3 has 1 cells and the header has 2"));
    assert!(error("a,b\n1,2\n3,4,5\n").starts_with("line 3 has 3 cells"));
    assert_eq!(error("a,b\n1,\"2\n3,4\n"), "line 2: a quote is never closed");
    assert!(error(&format!("a,b\n1,\"{}", "x".repeat(records::MAX_RECORD))).contains("longer than 16 MiB"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn quoted_text_survives_any_delimiter(
        rows in prop::collection::vec(prop::option::of("[a-c,;|\t\n\" é]{0,6}"), 1..8),
        delimiter in prop::sample::select(vec![',', ';', '|', '\t']),
    ) {
        let quote = |cell: &Option<String>| cell.as_ref().map(|text| format!("\"{}\"", text.replace('"', "\"\""))).unwrap_or_default();
        let lines: String = rows.iter().map(|cell| format!("k{delimiter}{}\n", quote(cell))).collect();
        prop_assert_eq!(column(&format!("a{delimiter}b\n{lines}")), rows);
    }
}
