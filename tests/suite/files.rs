//! Files too large or too odd to be regression cases.

use std::fmt::Write;

use crate::support::process::{GAME, Scratch};

const SMALL_BLOCKS: &str = "TERTIUM_TUNING='{\"block_bytes\":200}'";

#[test]
fn quoted_line_breaks_survive_any_division_of_a_file() {
    let (scratch, mut table, mut expected) = (Scratch::new(), String::new(), String::new());
    for row in 0..3000 {
        // Read from the wrong place, these look like rows, or like bad ones.
        let text = format!("{}end", "7,8\n\"9\",x,\r\n".repeat(row % 40));
        writeln!(table, "{row},\"{}\"", text.replace('"', "\"\"")).unwrap();
        writeln!(expected, "p({row},{}).", tertium::Value::from(text)).unwrap();
    }
    scratch.write("p.lp", "#show p/2.").write("facts/p.csv", table);
    for flags in ["-j1", "-j3", "--processes 2", "--processes 5"] {
        assert!(
            scratch.run(&format!("{SMALL_BLOCKS} tertium run p.lp -F facts {flags}")).clean() == expected,
            "{flags}"
        );
    }
}

#[test]
fn a_bad_row_is_named_by_its_line_wherever_it_falls() {
    let scratch = Scratch::new();
    for line in [2, 4000, 9990] {
        let rows =
            (3..10_000).map(|row| if row == line + 1 { "1,2,3\r\n".to_owned() } else { format!("{row},\"x\"\r\n") });
        scratch
            .write("p.lp", GAME)
            .write("facts/move.csv", format!("# comment\r\n1,x\r\n{}", rows.collect::<String>()));
        for flags in ["-j1", "-j3", "--processes 3"] {
            let place = format!("facts/move.csv:{}:", line + 1);
            assert_eq!(
                scratch
                    .run(&format!("{SMALL_BLOCKS} tertium run p.lp -F facts {flags}"))
                    .says(1, &[&place, "has 3 fields"]),
                ""
            );
        }
    }
}

#[test]
fn statements_that_span_lines_survive_any_division_of_a_file() {
    let scratch = Scratch::new();
    let facts: String =
        (0..2000).map(|row| format!("p({row},\n\"a. b\"). /*\np(-1,hidden).\n*/ % p(-2,hidden).\n")).collect();
    scratch.write("p.lp", "#show p/2.").write("facts/all.lp", facts);
    for flags in ["-j3", "--processes 4"] {
        assert_eq!(
            scratch.run(&format!("{SMALL_BLOCKS} tertium run p.lp -F facts --count {flags}")).clean(),
            "p/2: 2000 true, 0 undefined\n"
        );
    }
}

#[test]
fn an_encoding_that_shows_late_is_still_noticed() {
    let (scratch, plain) = (Scratch::new(), "1,a\n".repeat(300_000));
    scratch.write("p.lp", "#show p/2.").write("late/p.csv", [plain.as_bytes(), b"2,caf\xe9\n"].concat());
    assert_eq!(scratch.run("tertium run p.lp -F late").says(0, &["Windows-1252"]), "p(1,a).\np(2,\"café\").\n");
    scratch.write("mixed/p.csv", ["0,é\n".as_bytes(), plain.as_bytes(), b"2,caf\xe9\n"].concat());
    scratch.run("tertium run p.lp -F mixed --processes 2").says(1, &["mixes UTF-8", "--encoding"]);
}

#[test]
fn integers_of_every_length_are_read_exactly() {
    let scratch = Scratch::new();
    let magnitudes = (0..19)
        .flat_map(|power| [10i64.pow(power) - 1, 10i64.pow(power)])
        .chain([134217728, 134217729, 2147483647, 2147483648]);
    let numbers: std::collections::BTreeSet<i64> = magnitudes.flat_map(|number| [number, -number]).collect();
    scratch
        .write("p.lp", "#show p/2.")
        .write("facts/p.csv", numbers.iter().map(|number| format!("{number},{number}\n")).collect::<String>());
    assert_eq!(
        scratch.run("tertium run p.lp -F facts").clean(),
        numbers.iter().map(|number| format!("p({number},{number}).\n")).collect::<String>()
    );
}

#[test]
fn inputs_come_from_pipes_and_folders() {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME).write("some/a.csv", "1,2\n").write("wide.csv", "1,2,3\n");
    assert_eq!(
        scratch.run("tertium gen chain --n 3 | gzip | tertium run p.lp -i move=-").clean(),
        "win(1).\nwin(3).\n"
    );
    assert_eq!(scratch.run("tertium run - -i move=some -i move=<(echo 5 6) < p.lp").says(0, &[]), "win(1).\nwin(5).\n");
    assert_eq!(
        scratch.run("tertium gen chain --n 3 | tertium run p.lp -i move=- --processes 2").clean(),
        "win(1).\nwin(3).\n"
    );
    assert_eq!(scratch.run("tertium run - -i move=some --processes 2 < p.lp").clean(), "win(1).\n");
    scratch.run("tertium run - -i move=- < p.lp").says(2, &["only once"]);
    scratch.run("tertium run p.lp -i move=wide.csv").says(1, &["wide.csv:1", "`move/2` takes 2"]);
    scratch.run("tertium run p.lp -i move=gone.csv").says(1, &["cannot read gone.csv"]);
    scratch.run("tertium run p.lp -F gone").says(1, &["cannot read gone"]);
}

#[test]
fn input_past_the_limits_is_refused() {
    let scratch = Scratch::new();
    let refuses = |program: String, cause: &str| {
        scratch.write("p.lp", program).run("tertium run p.lp").says(1, &["p.lp:1", cause])
    };
    refuses(format!("p({}1).", "1,".repeat(1024)), "limit of 1024");
    refuses(format!("p :- {}q.", "q, ".repeat(256)), "limit of 256");
    refuses(format!("p({}1{}).", "(".repeat(100_000), ")".repeat(100_000)), "limit of 200");
    refuses(format!("p(1{}).", "+1".repeat(100_000)), "limit of 200");
    refuses(format!("p :- {}q.", "not ".repeat(100_000)), "limit of 200");
    refuses("p(1..9223372036854775807, 1..9223372036854775807).".to_owned(), "more facts than the limit");
    scratch
        .write("p.lp", GAME)
        .run("(echo 1,2; echo 3,\\\"; yes) | tertium run p.lp -i move=-")
        .says(1, &["<stdin>:2", "limit of 16 MiB"]);
    scratch.run("tertium run p.lp -i move=/dev/zero").says(1, &["limit of 16 MiB"]);
}
