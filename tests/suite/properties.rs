//! What is written reads back the same, and no input makes a parser panic.

use std::collections::BTreeSet;

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tertium::{Atom, ErrorKind, Facts, Program, Truth, Value};

use crate::support::process::Scratch;
use crate::support::{options, seeds, solve_with};

fn config(cases: u64) -> Config {
    let seeds = seeds(cases);
    Config {
        cases: (seeds.end - seeds.start) as u32,
        rng_seed: RngSeed::Fixed(seeds.start),
        failure_persistence: None,
        ..Config::default()
    }
}

fn text() -> impl Strategy<Value = String> {
    prop_oneof![
        "[a-c]{1,2}",
        "[ ,;|\"'#%=+@\\\\\t\r\n\0.a1\u{a0}\u{feff}é-]{0,5}",
        "\\PC{0,6}",
        "(source|target|id|name|sep=;|\\(\\)|not|1,5|007|Big Title|# note)",
    ]
}

fn value() -> impl Strategy<Value = Value> {
    let decimal = any::<f64>().prop_filter("finite", |decimal| decimal.is_finite());
    prop_oneof![3 => (-3..4i64).prop_map(Value::from), 1 => any::<i64>().prop_map(Value::from), 1 => decimal.prop_map(Value::from), 5 => text().prop_map(Value::from)]
}

fn atoms() -> impl Strategy<Value = (usize, BTreeSet<(Vec<Value>, bool)>)> {
    (0..4usize).prop_flat_map(|arity| (Just(arity), btree_set((vec(value(), arity), prop::bool::weighted(0.8)), 0..7)))
}

fn printed(arity: usize, atoms: &BTreeSet<(Vec<Value>, bool)>) -> String {
    let mut facts = Facts::new();
    for (values, is_true) in atoms {
        let atom = Atom::new("p", values.clone());
        if *is_true {
            facts.insert(&atom)
        } else {
            facts.insert_undefined(&atom)
        };
    }
    solve_with(&format!("#show p/{arity}."), &facts, &options(2, Default::default(), "{}")).unwrap()
}

fn is_spelled_like_a_number(value: &Value) -> bool {
    matches!(value, Value::Text(text) if serde_json::from_str::<f64>(text).is_ok())
}

/// Pieces of every format, so that random input gets past the first token.
fn noise() -> impl Strategy<Value = Vec<u8>> {
    const PIECES: [&str; 56] = [
        "p",
        "q",
        "X",
        "_",
        "(",
        ")",
        ",",
        ".",
        " ",
        "\n",
        "\r",
        "\t",
        ":-",
        "not ",
        "1",
        "-",
        "007",
        "2.5",
        "1e9",
        "..",
        "\"",
        "'",
        "\\",
        "%",
        "/*",
        "*/",
        "#",
        "#count{",
        "}",
        ":",
        ";",
        "=",
        "<",
        "+",
        "#show ",
        "/",
        "#const ",
        "#input ",
        "#true ",
        "table ",
        "undefined",
        "é",
        "\u{feff}",
        "[",
        "]",
        "{",
        "null",
        "sep=",
        "p af 3\n",
        "p(1,2).",
        "p(X,Y)",
        "1,2\n",
        "\"a\":",
        "<http://a>",
        "99999999999999999999",
        "|",
    ];
    let piece = prop_oneof![30 => prop::sample::select(&PIECES[..]).prop_map(|piece| piece.as_bytes().to_vec()), 1 => vec(any::<u8>(), 1..3)];
    vec(piece, 0..24).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn a_printed_model_is_a_sorted_program_with_that_model((arity, atoms) in atoms()) {
        let (printed, options) = (printed(arity, &atoms), options(1, Default::default(), "{}"));
        let model = Program::parse(&format!("{printed}#show p/{arity}.")).unwrap().solve(&Facts::new(), &options).unwrap();
        let truth = |values: &Vec<Value>| if atoms.contains(&(values.clone(), true)) { Truth::True } else { Truth::Undefined };
        let expected: BTreeSet<(Atom, Truth)> = atoms.iter().map(|(values, _)| (Atom::new("p", values.clone()), truth(values))).collect();
        prop_assert_eq!(model.atoms().unwrap(), Vec::from_iter(expected));
    }

    #[test]
    fn every_written_format_reads_back((arity, mut atoms) in atoms(), format in prop::sample::select(&["csv", "csv", "csv", "tsv", "lp", "jsonl", "parquet"][..])) {
        atoms.retain(|(values, _)| !format.ends_with("sv") || !values.iter().any(is_spelled_like_a_number));
        let (scratch, printed) = (Scratch::new(), printed(arity, &atoms));
        scratch.write("p.lp", format!("{printed}#show p/{arity}.")).write("show.lp", format!("#show p/{arity}."));
        scratch.run(&format!("tertium run p.lp -D out --format {format}")).says(0, &[]);
        let outcome = scratch.run("tertium run show.lp -F out");
        prop_assert_eq!(&outcome.out, &printed, "{}", outcome.err);
        prop_assert!(outcome.err.is_empty() || atoms.is_empty(), "{}", outcome.err);
        if format == "csv" && arity > 0 {
            let mut reader = csv::ReaderBuilder::new().has_headers(false).from_path(scratch.path("out/p.csv")).unwrap();
            let rows: BTreeSet<Vec<String>> = reader.deserialize().map(Result::unwrap).collect();
            let field = |value: &Value| if let Value::Text(text) = value { text.clone() } else { value.to_string() };
            prop_assert_eq!(rows, atoms.iter().filter(|(_, is_true)| *is_true).map(|(values, _)| values.iter().map(field).collect()).collect());
        }
    }
}

proptest! {
    #![proptest_config(config(800))]

    /// A space sends a row past the readers of integers and of plain rows, and neither it nor quotes change a value.
    #[test]
    fn plain_rows_read_as_padded_ones_do(
        rows in prop_oneof![
            vec(vec("-?[0-9]{1,20}|[a-c0-9:/#.-]{1,18}|-?922337203685477580[789]", 2), 3..20),
            vec(vec("-?[1-9][0-9]{0,3}|-?[1-9][0-9]{0,17}|[0-9]{1,9}", 2), 3..60),
        ],
        line_end in "\r?\n",
    ) {
        let scratch = Scratch::new();
        let read = |padding: &str, quote: &str| {
            let mut facts = Facts::new();
            let line = |row: &Vec<String>| format!("{padding}{quote}{}{quote},{}{line_end}", row[0], row[1]);
            facts.file("p", scratch.write("p.csv", rows.iter().map(line).collect::<String>()).path("p.csv"));
            let mut options = options(1, Default::default(), "{}");
            options.reading.header = tertium::Header::No;
            options.reading.separator = Some(b',');
            solve_with("#show p/2.", &facts, &options).unwrap()
        };
        let padded = read(" ", "");
        prop_assert_eq!(&read("", ""), &padded);
        prop_assert_eq!(&read("", "\""), &padded);
    }
}

proptest! {
    #![proptest_config(config(4000))]

    #[test]
    fn no_program_text_makes_the_parser_panic(bytes in noise()) {
        if let Err(error) = Program::parse(&String::from_utf8_lossy(&bytes)) {
            prop_assert!(error.kind() == ErrorKind::Input && error.to_string().starts_with("error: "));
            prop_assert!(error.diagnostics().iter().all(|diagnostic| diagnostic.location().is_some()));
        }
    }

    /// A panic would be a failure of another kind. How a file is cut into blocks must not matter either.
    #[test]
    fn no_data_makes_a_reader_panic(bytes in noise(), extension in prop::sample::select(&["csv", "csv", "csv", "tsv", "txt", "lp", "lp", "jsonl", "nt", "ttl", "af", "tgf", "parquet"][..])) {
        let (scratch, mut facts) = (Scratch::new(), Facts::new());
        facts.directory(scratch.write(&format!("p.{extension}"), &bytes).path(""));
        let read = |tuning: &str| solve_with("#show p/1. #show p/2. #show att/2.", &facts, &options(1, Default::default(), tuning));
        match (read("{}"), read(r#"{"block_bytes":3}"#)) {
            (Ok(whole), Ok(cut)) => prop_assert_eq!(whole, cut),
            (Err(whole), Err(cut)) => prop_assert!([whole, cut].iter().all(|error| error.kind() == ErrorKind::Input && error.to_string().contains("/p."))),
            (whole, cut) => prop_assert!(false, "{whole:?} against {cut:?}"),
        }
    }
}
