//! Programs written for Soufflé.

use crate::support::process::Scratch;

/// The rows of the relation `r`, with `|` between them and a space between their fields.
fn rows(program: &str) -> String {
    let scratch = Scratch::new();
    scratch.write("p.dl", format!("{program}\n.output r")).run("tertium run p.dl").clean();
    scratch.read("r.csv").lines().collect::<Vec<_>>().join("|").replace('\t', " ")
}

#[test]
fn each_construct_has_its_meaning() {
    let edges = ".decl e(a: number, b: number) e(1,2). e(1,4). e(3,4).\n";
    for (program, expected) in [
        (".decl r(x: number, y: float, z: float) r(7/2, 7/2, 0.1).", "3 3.5 0.10000000000000001"),
        (
            ".decl r(x: number) r(0x10 bor 1). r(-2^2). r(lnot 5). r(-1 bshru 60). r(8 bshru 0). r(2 land 3).",
            "-4|0|1|8|15|17",
        ),
        (".decl r(x: number) r(x) :- x = range(3,0) ; x = range(10,15,4).", "1|2|3|10|14"),
        (
            r#".decl r(s: symbol) r(cat(substr("abc",1,1), to_string(strlen("xy")))) :- match("a.*","ab"), !contains("c","ab")."#,
            "b2",
        ),
        (".decl r(a: number, n: number, m: float) r(a, count : e(a,_), mean b : e(a,b)) :- e(a,_).", "1 2 3|3 1 4"),
        (".decl r(s: number) r(s) :- s = sum b : { e(_,b) }.", "10"),
        (".decl r(a: number, b: number) r(a,m) :- m = max b : { e(a,b) }.", "1 4|3 4"),
        (".decl r, s(x: number) r(x), s(x) :- e(x,_), (x > 2 ; !(e(x,2), e(x,3))). .plan 0:(1)", "1|3"),
        (".decl r(a: number, b: number) eqrel r(1,2).", "1 1|1 2|2 1|2 2"),
        (".decl r(a: number, b: number) r(a,b) :- e(a,b). r(a,x) <= r(a,y) :- y <= x.", "1 2|3 4"),
        (
            ".type L = [h: number, t: L] .decl r(l: L) r([1,nil]). r([h+1,[h,t]]) :- r([h,t]), h < 2.",
            "[1, nil]|[2, [1, nil]]",
        ),
        (
            ".type T = Leaf {} | Node {l: T, s: symbol} .decl r(t: T) r($Leaf). r($Node($Leaf(),\"a\")).",
            "$Leaf|$Node($Leaf, a)",
        ),
        (
            ".comp A<T> { .decl v(x: T) overridable v(1). } .comp B : A<number> { .override v v(2). } .init b = B .decl r(x: number) r(x) :- b.v(x).",
            "2",
        ),
        (
            "#define TWICE(x) (2*(x))\n#define OF(n) e##n\n#if defined(TWICE) && !0\n.decl r(x: number) r(TWICE(b+1)) :- OF()(3,b).\n#else\n?\n#endif",
            "10",
        ),
    ] {
        assert_eq!(rows(&format!("{edges}{program}")), expected, "{program}");
    }
}

const GAME: &str = "#include \"types.dl\"\n.decl Move(a: Place, b: Place)\n.input Move\n.decl Win(a: Place)\n.output Win\n.printsize Move\nWin(x) :- Move(x,y), !Win(y).\n";

fn game() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("game.dl", GAME).write("lib/types.dl", ".type Place <: KIND");
    scratch.write("facts/Move.facts", "007\t \"x\n#a\tb\nb\t#a\n");
    scratch
}

const FLAGS: &str = "game.dl -F facts -I lib --define KIND=symbol";

#[test]
fn a_game_reads_and_writes_the_files_that_souffle_would() {
    let scratch = game();
    for flags in ["-j2", "--processes 2"] {
        assert_eq!(scratch.run(&format!("tertium run {FLAGS} -D out {flags}")).clean(), "Move\t3\n");
        assert_eq!([scratch.read("out/Win.csv"), scratch.read("out/Win.undefined.csv")], ["007\n", "#a\nb\n"]);
        assert_eq!(scratch.list("out").len(), 2);
    }
    assert_eq!(scratch.run(&format!("tertium run {FLAGS} --query 'Win(\"b\")'")).clean(), "undefined\n");
    assert!(
        scratch.run(&format!("tertium run {FLAGS} --query 'Win(x)'")).clean().ends_with("Win(\"b\") :- undefined.\n")
    );
    let why = scratch.run(&format!("tertium why 'Win(\"b\")' {FLAGS}")).clean();
    assert!(why.contains("game.dl:7") && why.contains("Win(\"b\") -> !Win(\"#a\")"), "{why}");
    let changes = scratch.run_with_input(&format!("tertium watch {FLAGS}"), "-Move(\"b\",\"#a\").\ncommit.\n").clean();
    assert!(changes.ends_with("Win(\"b\"): undefined -> false\n% commit 1\n"), "{changes}");
    scratch
        .run("tertium run game.dl -F facts -I lib --define KIND=number")
        .says(1, &["Move.facts:1", "not of the type `number`"]);
    scratch.run("tertium run game.dl -I lib --define KIND=number").says(1, &["game.dl:3", "no file Move.facts"]);
}

#[test]
fn records_and_quoted_fields_come_back_as_they_were_written() {
    let scratch = Scratch::new();
    let declarations = ".type P = [s: symbol, p: P]\n.decl r(a: symbol, b: P)\n";
    let options = "(filename=\"r.txt\", rfc4180=true, headers=true)";
    scratch.write("a.dl", format!("{declarations}.output r{options}\nr(\"a,\\\"b\", [\"x, y\", [\"\", nil]])."));
    scratch.write("b.dl", format!("{declarations}.input r{options}\n.output r{options}"));
    scratch.run("tertium run a.dl").clean();
    scratch.run("tertium run b.dl -D again").clean();
    assert_eq!(scratch.read("r.txt"), "a,b\n\"a,\"\"b\",\"[\"\"x, y\"\", [\"\"\"\", nil]]\"\n");
    assert_eq!(scratch.read("again/r.txt"), scratch.read("r.txt"));
    scratch.run("tertium run b.dl").says(2, &["r.txt"]);
}

#[test]
fn mistakes_and_omissions_are_named_with_their_line() {
    for (text, problem) in [
        ("rr(1).", "did you mean `r`"),
        ("r(1,2).", "declared with 1 attributes"),
        ("r(\"a\").", "has the type `symbol`, but `number` is needed"),
        ("r(x) :- !r(x).", "`x` is not bound"),
        ("r(autoinc()).", "counters are not supported"),
        ("r(@f(1)).", "user-defined functors"),
        (".decl s(x: number) choice-domain x", "`choice-domain`"),
        ("r(x) <= r(y) :- x = y + 1.", "subsumption"),
        (".init c = Missing", "no component `Missing`"),
        ("r(BAD).", "expected a term"),
    ] {
        let program = format!("#define BAD +\n.decl r(x: number)\n{text}");
        Scratch::new().write("p.dl", program).run("tertium check p.dl").says(1, &["p.dl:3", problem]);
    }
}

#[test]
fn the_least_ord_picks_one_member_of_each_group() {
    let program = r#".decl member(group: symbol, name: symbol)  .decl least(group: symbol, place: number)
        .decl chosen(name: symbol)  .output chosen(IO=stdout)
        member("x", "b"). member("x", "a"). member("y", "c").
        least(g, m) :- member(g, _), m = min ord(n) : member(g, n).
        chosen(n) :- least(g, m), member(g, n), ord(n) = m."#;
    let out = Scratch::new().write("p.dl", program).run("tertium run p.dl").says(0, &["`ord` gives the value itself"]);
    assert!(out.contains("=\na\nc\n="), "{out}");
}
