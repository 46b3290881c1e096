//! Files as Spark, pandas, DuckDB, Soufflé and spreadsheets write them.

use crate::support::process::{Outcome, Scratch};

const FAULTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/faults");

/// Shows `p` of that arity, with the atoms on one line. `$F` is the folder of samples.
fn read(scratch: &Scratch, arity: usize, directives: &str, arguments: &str) -> Outcome {
    scratch.write("show.lp", format!("#show p/{arity}. {directives}"));
    let outcome = scratch.run(&format!("F='{FAULTS}'; tertium run show.lp {arguments}"));
    Outcome { out: outcome.out.replace('\n', " ").trim().to_owned(), ..outcome }
}

#[test]
fn the_samples_are_read_without_a_word() {
    let moment = r#"p("2024-01-02 03:04:05.000000 +00:00")."#;
    let text = "#input p(a: text).";
    for (arity, directives, arguments, expected) in [
        (2, "", "-F $F/folders/parquet-columns-swapped", "p(1,2). p(3,4)."),
        (2, "", "-F $F/folders/parquet-columns-swapped --processes 2", "p(1,2). p(3,4)."),
        (2, "#input p(x, y).", "-F $F/folders/parquet-columns-swapped", "p(1,2). p(3,4)."),
        (2, "", "-F $F/folders/jsonl-keys-swapped", "p(1,2). p(3,4)."),
        (2, "", "-F $F/folders/spark-temporary", "p(1,2)."),
        (2, &format!("#input p(1, 2) from \"{FAULTS}/folders/spark-temporary/**/*.parquet\"."), "", "p(1,2)."),
        (3, "", "-F $F/folders/hive-partitions", "p(ann,2020,admin). p(bob,2021,guest)."),
        (2, "#input p(role, user).", "-F $F/folders/hive-partitions", "p(admin,ann). p(guest,bob)."),
        (1, "#input p(role).", "-F $F/folders/hive-partitions", "p(admin). p(guest)."),
        (2, "#input p(src, dst).", "-F $F/folders/pandas-index", "p(1,2)."),
        (2, "", "-F $F/folders/spark-json", "p(1,2)."),
        (1, "", "-i p=$F/parquet/ts_ms.parquet -i p=$F/parquet/ts_us.parquet -i p=$F/parquet/ts_ns.parquet", moment),
        (
            1,
            "",
            "-i p=$F/parquet/int96.parquet",
            &format!("{} {}", moment.replace("000 ", "001 "), moment.replace("000 ", "002 ")),
        ),
        (1, "", "-i p=$F/parquet/dec_ids.parquet", "p(9007199254740992). p(9007199254740993). p(1234567890123456789)."),
        (1, text, "-i p=$F/parquet/dec38_0.parquet", r#"p("5"). p("9007199254740993")."#),
        (1, "", "-i p=$F/parquet/f32.parquet", "p(0.1). p(123456792). p(2147483648)."),
        (1, "", "-i p=$F/parquet/uuid.parquet", r#"p("550e8400-e29b-41d4-a716-446655440000")."#),
        (1, "", "-i p=$F/parquet/codec_brotli.parquet", "p(1). p(2)."),
        (2, "", "-i p=$F/text/swallow.facts --quoting none", r#"p(a,"\""). p(b,x). p(c,"\""). p(d,y)."#),
        (1, "", "-i p=$F/text/ops.facts", r##"p("#"). p("%"). p("+"). p("-")."##),
        (1, "", "-i p=$F/text/dot0.csv", "p(9007199254740992). p(9007199254740993)."),
        (1, text, "-i p=$F/text/hashes.csv --count --header no", "p/1: 6 true, 0 undefined"),
        (2, "p(X,Y) :- att(X,Y).", "-i $F/text/sec.tgf", r#"p(1.1,"1.10")."#),
        (2, "", "-i p=$F/text/p.csv.bz2", "p(1,2)."),
        (2, "", "-i p=$F/text/pad.csv.gz", "p(1,2). p(3,4)."),
        (2, "", "-i p=$F/text/long31.csv.zst --memory-limit 64MiB", "p(1,2)."),
        (2, "", "-i p=$F/text/p.csv.xz", "p(1,2)."),
    ] {
        assert_eq!(read(&Scratch::new(), arity, directives, arguments).clean(), expected, "{arguments}");
    }
}

#[test]
fn the_samples_that_are_in_doubt_say_so() {
    for (arity, arguments, code, words, expected) in [
        (2, "-F $F/folders/hive-partitions", 0, "warning: the partition column `role`", "p(ann,2020). p(bob,2021)."),
        (2, "-F $F/folders/pandas-index", 0, "#input p(src, dst).", "p(2,1)."),
        (1, "-i p=$F/parquet/crc_flipped.parquet", 1, "checksum", ""),
        (1, "-i p=$F/parquet/f16nan.parquet", 1, "`a` in row 2 is null", ""),
        (1, "-i p=$F/parquet/f16nan.parquet --skip-nulls", 0, "were left out", "p(0.5)."),
        (1, "-i p=$F/parquet/jsonnull.parquet", 1, "`a` in row 1 is null", ""),
        (1, "-i p=$F/parquet/jsonnull.parquet --skip-nulls", 0, "were left out", "p(1)."),
        (2, "-i p=$F/text/swallow.facts --count", 0, "--quoting none", "p/2: 2 true, 0 undefined"),
        (1, "-i p=$F/text/hashes.csv --count", 0, "declare the column `text`", "p/1: 4 true, 0 undefined"),
        (3, "-i p=$F/text/total.csv --count", 0, "looks like a total", "p/3: 4 true, 0 undefined"),
        (3, "-i p=$F/text/only-header.csv", 0, "taken for a header", ""),
    ] {
        assert_eq!(read(&Scratch::new(), arity, "", arguments).says(code, &[words]), expected, "{arguments}");
    }
}

#[test]
fn parts_with_headers_match_by_name() {
    let scratch = Scratch::new();
    scratch.write("f/p.part-0.csv", "source,target\n1,2\n").write("f/p.part-1.csv", "Target,Source\n4,3\n");
    assert_eq!(read(&scratch, 2, "", "-F f --processes 2").says(0, &[]), "p(1,2). p(3,4).");
    scratch.write("other.csv", "from,to\n5,6\n");
    assert_eq!(read(&scratch, 2, "", "-F f -i p=other.csv").says(0, &[]), "p(1,2). p(3,4). p(5,6).");
    scratch.write("f/p.part-2.csv", "from,to\n5,6\n");
    read(&scratch, 2, "", "-F f").says(1, &["f/p.part-2.csv:1", "has the columns from, to"]);
}

#[test]
fn folders_give_tables_of_text_their_last_columns() {
    let scratch = Scratch::new();
    scratch.write("f/p/year=2024/city=New%20York/0.csv", "1;2\n");
    assert_eq!(read(&scratch, 4, "", "-F f").says(0, &[]), r#"p(1,2,2024,"New York")."#);
    scratch.write("f/p/year=2025/city=__HIVE_DEFAULT_PARTITION__/0.csv", "3;4\n");
    read(&scratch, 4, "", "-F f").says(1, &["`city` is null"]);
    assert_eq!(read(&scratch, 2, "#input p(year: text, 2).", "-F f").says(0, &[]), r#"p("2024",2). p("2025",4)."#);
}

#[test]
fn a_json_file_may_be_one_array() {
    let scratch = Scratch::new();
    let rows: Vec<String> =
        (0..40_000).map(|row| format!("  {{\n    \"a\": {row},\n    \"b\": \"]}}\\\"\"\n  }}")).collect();
    let whole = format!("[\n{}\n]\n", rows.join(",\n"));
    scratch.write("f/settings.json", "{}");
    let count = |text: &str| read(scratch.write("f/p.json", text), 2, "", "-F f --count");
    for (text, facts) in [(&*whole, 40_000), ("[[1,2],[3,4]]", 2), ("[1,2]\n[3,4]\n", 2), (" [ ]\n", 0)] {
        assert_eq!(count(text).clean(), format!("p/2: {facts} true, 0 undefined"));
    }
    count(&whole[..whole.len() - 2]).says(1, &["p.json:160001", "bad JSON"]);
    count(&whole.replace("\"a\": 30000", "\"a\": null")).says(1, &["p.json:120002", "null"]);
    for text in ["[[1,2] [3,4]]", "[[1,2],]", "[[1,2]] [[3,4]]", "[[1,2],5]", "[{"] {
        count(text).says(1, &["bad JSON"]);
    }
}

#[test]
fn relative_iris_start_from_the_file() {
    let scratch = Scratch::new();
    scratch.write("a b/rel.ttl", std::fs::read(format!("{FAULTS}/text/rel.ttl")).unwrap());
    let folder = std::fs::canonicalize(scratch.path("")).unwrap();
    let base = format!("file://{}/a%20b", folder.display());
    let expected = format!(r#"p("<{base}/rel.ttl#me>","<http://xmlns.com/foaf/0.1/knows>","<{base}/bob#me>")."#);
    assert_eq!(read(&scratch, 3, "", "-i 'p=a b/rel.ttl'").clean(), expected);
}

#[test]
fn archives_are_refused_by_name() {
    let scratch = Scratch::new();
    scratch.write("f/p.csv.zip", b"PK\x03\x04 and so on");
    read(&scratch, 1, "", "-i p=f/p.csv.zip").says(1, &["a zip archive or an xlsx workbook"]);
    read(&scratch, 1, "", "-F f").says(0, &["p.csv.zip is not read"]);
}

#[test]
fn without_quoting_fields_are_as_they_stand() {
    let scratch = Scratch::new();
    scratch.write("p.tsv", "# a\t\"b\r\n\n x \t\r\n\t\n");
    let expected = r##"p("",""). p(" x ",""). p("# a","\"b")."##;
    assert_eq!(read(&scratch, 2, "", "-i p=p.tsv --quoting none").clean(), expected);
}

#[test]
fn a_second_header_or_a_row_of_units_is_announced() {
    let scratch = Scratch::new();
    for top in
        ["name,weight\n,kg\n", "name,weight\n(text),%\n", "Who,How much\nname,weight\n", "name,weight\nNom,Poids\n"]
    {
        scratch.write("p.csv", format!("{top}ann,60\nbo,70\ncy,80\n"));
        read(&scratch, 2, "", "-i p=p.csv").says(0, &["warning: this row was read as a fact"]);
        let expected = "p(ann,60). p(bo,70). p(cy,80).";
        assert_eq!(read(&scratch, 2, "", "-i p=p.csv --skip-lines 2").clean(), expected);
    }
}

#[test]
fn a_column_of_grouped_digits_is_announced() {
    read(Scratch::new().write("p.csv", "a;2\u{a0}020\nb;2\u{a0}021\n"), 2, "", "-i p=p.csv")
        .says(0, &["is a text, in a column of numbers"]);
}

#[test]
fn a_field_past_the_limit_is_refused() {
    let scratch = Scratch::new();
    for (mebibytes, code) in [(15, 0), (17, 1), (30, 1)] {
        scratch.write("p.csv", format!("a,b\nc,{}\nd,e\n", "x".repeat(mebibytes << 20)));
        let words: &[&str] = if code == 0 { &[] } else { &["p.csv:2", "limit of 16 MiB"] };
        read(&scratch, 2, "", "-i p=p.csv --count").says(code, words);
    }
}
