//! Compound terms, nested bodies, functions, table modes, constraints and dialects.

use std::collections::BTreeMap;

use tertium::{Cutoff, Fact, Facts, Program, Signature, Strategy, Term, Truth};

use crate::support::constructs::respell;
use crate::support::generator::generate_any;
use crate::support::oracle::well_founded_model;
use crate::support::process::Scratch;
use crate::support::{TUNINGS, options, seeds, solve, solve_with};

fn one_line(printed: &str) -> String {
    printed.lines().collect::<Vec<_>>().join(" ")
}

fn run(text: &str, flags: &str) -> crate::support::process::Outcome {
    Scratch::new().write("p.lp", text).run(&format!("tertium run p.lp {flags}"))
}

#[test]
fn respelled_programs_agree_with_the_oracle() {
    let scratch = Scratch::new();
    for seed in seeds(150) {
        let program = generate_any(seed).program;
        let (text, expected) = (respell(&program, seed), well_founded_model(&program).printed());
        let strategy =
            [Strategy::Auto, Strategy::Nested, Strategy::Auto, Strategy::Naive, Strategy::Auto][seed as usize % 5];
        let options = options(1 + seed as usize % 2, strategy, TUNINGS[seed as usize / 3 % TUNINGS.len()].1);
        let printed = solve_with(&text, &Facts::new(), &options);
        assert_eq!(
            printed.unwrap_or_else(|error| panic!("seed {seed}:\n{text}\n{error}")),
            expected,
            "seed {seed}:\n{text}"
        );
        let model = well_founded_model(&program);
        let fact = generate_any(seed).any_fact();
        for fact in model.possible.iter().take(1).chain(program.shows(&fact.name).then_some(&fact)) {
            let why = Program::parse(&text).unwrap().explain(
                &fact.to_string().parse().unwrap(),
                &Facts::new(),
                &options,
                Cutoff::default(),
            );
            let why = why.unwrap_or_else(|error| panic!("seed {seed}, {fact}:\n{text}\n{error}"));
            assert_eq!(why.truth().to_string(), model.truth(fact), "seed {seed}");
        }
        if seed % 20 == 0 {
            scratch.write(&format!("{seed}/program.lp"), text).write(&format!("{seed}/expected.lp"), expected);
        }
    }
    assert!(scratch.run("tertium test . --processes 3 -j1").clean().ends_with(" 0 failed\n"));
}

#[test]
fn each_construct_has_its_meaning() {
    for (program, expected) in [
        (
            r#"q(X) :- X = (1; a; f(b); g(1,2); (1,2); []; [1,2]; [1|x]; (3,); f("A b"))."#,
            r#"q(1). q(a). q([]). q((3,)). q(f("A b")). q(f(b)). q((1,2)). q([1|x]). q([1,2]). q(g(1,2))."#,
        ),
        ("square(X, X*X) :- X = 1..3. #show square/2.", "square(1,1). square(2,4). square(3,9)."),
        ("n(1..6). mid(X) :- n(X), 1 < X < 4.", "mid(2). mid(3)."),
        ("p(f(1..2)). q(1,2;3). #show p/1, q/1, q/2.", "p(f(1)). p(f(2)). q(3). q(1,2)."),
        ("p(1). q :- not p(1;2). r :- not (p(1) ; p(2)).", "q."),
        ("b(t;u). p(u). -f(X) :- p(X). f(X) :- b(X), not -f(X).", "-f(u). f(t)."),
        (
            "t(a;b;c;d). n(a,b). n(c,d). n(d,c). n(a,a2). t(a2). done(T) :- t(T), done(P) : n(T,P).",
            "done(a). done(a2). done(b).",
        ),
        ("a(1..3). b(2). two :- 2 { a(X) : X < 3 ; b(7) } 2. few :- not 2 { b(_) }.", "few. two."),
        ("e(1,7). e(1,8). n(1). n(X+1) :- n(X), X < 4, not #count{ Y : e(X,Y) } < 2.", "n(1). n(2)."),
        ("p :- not not p. q :- not not r. r.", "p :- undefined. q."),
        (
            "n(1..3). s(X,Y) :- n(X), (X < 2 -> Y = low ; X < 3 -> Y = mid ; Y = high).",
            "s(1,low). s(2,mid). s(3,high).",
        ),
        ("p(1..3). #show. #show p(X) : p(X), X > 2. #show (X,a) : p(X), X < 2.", "p(3). show((1,a))."),
        ("p(X,Y,Z) :- between(1,2,X), succ(X,Y), plus(Z,Y,10), dif(X,2).", "p(1,2,8)."),
        (
            "p(2**10, |-3|, 6&3, 6?3, ~5, 6 xor 3, 1<<4, -17>>2, 2** -1, 2.0** -1). #show p/10.",
            "p(1024,3,2,7,-6,5,16,-5,0,0.5).",
        ),
        ("p(A,B,C) :- A is round(2.5) + floor(-0.5), B = @sqrt(16)/8, C = @max(1,7,3).", "p(2,0.5,7)."),
        (
            r#"t(" Ab é"). p(@length(T), @substring(T,1,2), @upper(@trim(T)), @replace(T,"b",1), @number("07")) :- t(T)."#,
            r#"p(5,"Ab","AB É"," A1 é",7)."#,
        ),
        (
            r#"t(abc;abd). p(@concat(T,"-",1)) :- t(T), @matches(T,"a.+"), not @ends_with(T,d), not @matches(T,b)."#,
            r#"p("abc-1")."#,
        ),
        ("e(a,1). e(b,1). s(N,S) :- aggregate_all(count, e(_,_), N), aggregate_all(sum(W), e(_,W), S).", "s(2,2)."),
        (":- import length/2 from basics. e(1,2). e(2,3). ?- e(2,X).", "e(2,3)."),
    ] {
        assert_eq!(one_line(&solve(program)), expected, "{program}");
    }
}

#[test]
fn a_dialect_decides_what_two_languages_read_differently() {
    for (program, dialect, expected) in [
        ("a. p :- a ; b. #show p/0. #defined b/0.", "clingo", ""),
        ("a. p :- a ; b. :- dynamic b/0.", "prolog", "p."),
        ("p(7/2, 2^3, _blue). %* a\n %* b *% *% q(X) :- p(X+1,_,_).", "clingo", "p(3,1,\"_blue\"). q(2)."),
        ("e(3). q(X) :- e(X+1), not (e(Y), Y < X+1), not (e(Z), Z = X).", "clingo", "e(3). q(2)."),
        ("p(X,Y,2024-10-15) :- X is 7/2, Y is 2^3.", "prolog", "p(3.5,8,2024-10-15)."),
    ] {
        assert_eq!(one_line(&run(program, &format!("--dialect {dialect}")).clean()), expected, "{program}");
    }
    run("p :- a ; b.", "").says(1, &["\"and\" to clingo", "--dialect prolog"]);
    run("p(2^3).", "").says(1, &["exclusive or", "power"]);
    run("p(_blue). n(1). q(X) :- n(X+1).", "").says(1, &["with --dialect clingo it is accepted"]);
    run("c(1). p(Y) :- (c(X) -> Y = X ; Y = 0).", "--dialect prolog").says(0, &["Prolog takes the first"]);
    run("p :- forall(q.", "").says(1, &["expected"]);
    run("a ; b.", "").says(1, &["disjunctive heads"]);
    run("p(a). p(\"a\").", "--dialect clingo").says(0, &["differ in clingo"]);
    run("p(X) :- X is 7/2.", "").says(0, &["note", "truncates"]);
    run("len([_|T],N) :- len(T,M), N is M+1.", "--dialect prolog").says(1, &["unsafe"]);
}

#[test]
fn alternatives_do_not_multiply() {
    let choices: Vec<String> = (0..40).map(|number| format!("(a(X,{number}) ; b(X))")).collect();
    assert_eq!(
        solve(&format!("n(1..3). a(1,0..39). a(2,1..39). b(3). p(X) :- n(X), {}.", choices.join(", "))),
        "p(1).\np(3).\n"
    );
}

#[test]
fn a_long_list_is_built_walked_and_printed() {
    let program = "l(0,[]). l(N+1,[N|T]) :- l(N,T), N < 100000. whole(L) :- l(100000,L).
        walk(L,0) :- whole(L). walk(T,S+H) :- walk([H|T],S). sum(S) :- walk([],S). #show whole/1, sum/1.";
    let members: Vec<String> = (0..100_000).rev().map(|number| number.to_string()).collect();
    let expected = format!("sum(4999950000).\nwhole([{}]).\n", members.join(","));
    assert!(solve(program) == expected);
    assert!(solve(&format!("{expected} #show whole/1, sum/1.")) == expected);
    run("n(z). n(s(X)) :- n(X).", "--count -j1").says(1, &["deeper than the limit"]);
}

#[test]
fn terms_come_back_from_every_format() {
    let scratch = Scratch::new();
    scratch.write("p.lp", r#"p(f("a,b",[1,2.5]), 1). p((x,y), 2). p("plain text", 3). #show p/2."#);
    let expected = scratch.run("tertium run p.lp").clean();
    for format in ["csv", "tsv", "jsonl", "parquet"] {
        scratch.run(&format!("tertium run p.lp -D out --format {format}")).clean();
        scratch.write("back.lp", format!("#input p(1: term, 2) from \"out/p.{format}\". #show p/2."));
        assert_eq!(scratch.run("tertium run back.lp").says(0, &[]), expected, "{format}");
    }
    assert_eq!(scratch.run("tertium run p.lp --query 'p(f(_,[1|T]),N)' --count").clean(), "p/2: 1 true, 0 undefined\n");
}

#[test]
fn the_library_makes_terms_and_takes_them_apart() {
    let book = Term::compound("book", [Term::from("Emma"), Term::list([Term::from(1815)])]);
    let mut facts = Facts::new();
    facts.add(&Fact { predicate: "has".to_owned(), arguments: vec![book.clone()] }, Truth::True);
    let program = Program::parse("pair((T,Y)) :- has(book(T,[Y])).").unwrap();
    let model = program.solve(&facts, &options(1, Strategy::Auto, "{}")).unwrap();
    let mut parts = Vec::new();
    let signature = Signature { name: "pair".to_owned(), arity: 1 };
    let visit = |row: &[Term], _| {
        if let [Term::Compound(pair)] = row {
            parts = pair.arguments()
        }
    };
    model.for_each_fact(&signature, visit).unwrap();
    assert_eq!(parts, [Term::from("Emma"), Term::from(1815)]);
    assert_eq!(model.atoms().unwrap()[0].0.arguments, ["(\"Emma\",1815)".into()]);
    assert_eq!(model.value_of_fact(&"pair((\"Emma\",1815))".parse().unwrap()).unwrap(), Truth::True);
}

#[test]
fn a_violated_constraint_ends_a_run_and_rejects_a_commit() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "ok(U) :- allowed(U,_). allowed(ann,d). banned(bob).\n:- allowed(U,D), banned(U).");
    scratch.write("more.lp", "banned(ann).").write("open.lp", "banned(ann) :- undefined.");
    scratch.run("tertium run p.lp more.lp -D out --processes 2").says(1, &["p.lp:2", "violated for U = ann, D = d"]);
    assert!(scratch.list("out").is_empty());
    scratch.run("tertium run p.lp open.lp").says(0, &["may be violated"]);
    let out = scratch
        .run_with_input("tertium watch p.lp", "+allowed(bob,e).\ncommit.\n+allowed(cy,e).\ncommit.\n")
        .says(0, &["U = bob"]);
    assert_eq!(out, "ok(ann): false -> true\n% commit 0\n% rejected\nok(cy): false -> true\n% commit 1\n");
    run("p(a). -p(a).", "").says(1, &["`p(a)` and its classical negation `-p(a)`"]);
}

/// By Bellman and Ford, from node 0, in halves.
fn distances(edges: &[[u32; 3]]) -> String {
    let mut best = BTreeMap::from([(0, 0)]);
    for _ in edges {
        for [from, to, weight] in edges {
            if let Some(way) = best.get(from).map(|distance| distance + weight) {
                best.entry(*to).and_modify(|known| *known = way.min(*known)).or_insert(way);
            }
        }
    }
    best.iter().map(|(node, halves)| format!("d({node},{}).\n", f64::from(*halves) / 2.0)).collect()
}

#[test]
fn shortest_paths_agree_with_a_direct_search_after_every_commit() {
    let spellings = [
        ":- table d(_,min). d(0,0). d(Y,D+W) :- d(X,D), e(X,Y,W). #show d/2.",
        ":- table far(max,_). far(0,0). far(F,Y) :- far(D,X), e(X,Y,W), F = D-W. d(X,-F) :- far(F,X). #show d/2.",
    ];
    for seed in seeds(120) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut edge = || [random.u32(..9), random.u32(..9), random.u32(..7)];
        let fact = |[from, to, weight]: &[u32; 3]| format!("e({from},{to},{})", f64::from(*weight) / 2.0);
        let mut edges: Vec<[u32; 3]> = (0..20).map(|_| edge()).collect();
        let text =
            spellings[seed as usize % 2].to_owned() + &edges.iter().map(|edge| fact(edge) + ". ").collect::<String>();
        let strategy = [
            Strategy::Auto,
            Strategy::Nested,
            Strategy::Auto,
            Strategy::Naive,
            Strategy::Auto,
            Strategy::Auto,
            Strategy::Auto,
        ][seed as usize % 7];
        let options = options(1 + seed as usize / 2 % 3, strategy, TUNINGS[[0, 5, 7, 8, 1][seed as usize % 5]].1);
        let expected = distances(&edges);
        assert_eq!(solve_with(&text, &Facts::new(), &options).unwrap(), expected, "{text}");
        let program = Program::parse(&text).unwrap();
        for atom in [expected.lines().last().unwrap(), "d(3,4)."] {
            let why = program.explain(&atom.parse().unwrap(), &Facts::new(), &options, Cutoff::default()).unwrap();
            assert_eq!(why.truth() == Truth::True, expected.contains(atom));
        }
        let mut live = program.watch(&Facts::new(), &options).unwrap();
        for _ in 0..6 {
            let before = distances(&edges);
            let (gone, new) = (edges[0], edge());
            edges.retain(|other| *other != gone);
            edges.push(new);
            live.remove(&fact(&gone).parse().unwrap()).unwrap();
            live.insert(&fact(&new).parse().unwrap()).unwrap();
            let after = distances(&edges);
            let changes = live.commit().unwrap();
            let differing = |one: &str, other: &str| one.lines().filter(|line| !other.contains(line)).count();
            assert_eq!(changes.len(), differing(&before, &after) + differing(&after, &before), "{text}");
            assert!(
                changes.iter().all(|change| after.contains(&format!("{}.", change.atom)) == (change.to == Truth::True))
            );
        }
    }
}

#[test]
fn least_labels_agree_with_a_direct_search_on_threads_and_processes() {
    let rules = ":- table label(_,min), top(max). label(X,N) :- name(X,N). label(Y,N) :- label(X,N), (e(X,Y) ; e(Y,X)).
        top(N) :- label(_,N). #show label/2, top/1.";
    let scratch = Scratch::new();
    for seed in seeds(45) {
        let mut random = fastrand::Rng::with_seed(seed);
        let edges: Vec<[usize; 2]> = (0..25).map(|_| [random.usize(..30).pow(2) / 30, random.usize(..30)]).collect();
        let names: Vec<usize> = (0..30).map(|_| random.usize(10..99)).collect();
        let mut labels = names.clone();
        for [from, to] in edges.iter().cycle().take(30 * edges.len()) {
            let least = labels[*from].min(labels[*to]);
            (labels[*from], labels[*to]) = (least, least);
        }
        let mark = ["", "n", "900000000"][seed as usize % 3];
        let facts = |name: &str, labels: &[usize]| -> String {
            labels.iter().enumerate().map(|(node, label)| format!("{name}({node},{mark}{label}).\n")).collect()
        };
        let edges: String = edges.iter().map(|[from, to]| format!("e({from},{to}). ")).collect();
        let text = format!("{rules} {edges} {}", facts("name", &names));
        let expected = format!("{}top({mark}{}).\n", facts("label", &labels), labels.iter().max().unwrap());
        for (_, tuning) in TUNINGS {
            assert_eq!(
                solve_with(&text, &Facts::new(), &options(3, Strategy::Auto, tuning)).unwrap(),
                expected,
                "{text}"
            );
        }
        scratch.write(&format!("{seed}/program.lp"), text).write(&format!("{seed}/expected.lp"), expected);
    }
    let report = scratch.run(&format!("TERTIUM_TUNING='{}' tertium test . --processes 3 -j1", TUNINGS[8].1)).clean();
    assert!(report.ends_with(" 0 failed\n"), "{report}");
}

#[test]
fn a_table_mode_is_refused_where_order_would_matter() {
    for (rule, reason) in [
        ("d(Y,D) :- d(X,D), e(X,Y), D > 3.", "could fail a comparison"),
        ("d(Y,-D) :- d(X,D), e(X,Y).", "make the head worse"),
        ("d(D,1) :- d(_,D).", "without that mode"),
        ("d(Y,1) :- d(_,D), e(D,Y).", "joined with another atom"),
        ("d(Y,1) :- e(X,Y), not d(X,1).", "through negation"),
    ] {
        run(&format!(":- table d(_,min). d(1,0). e(1,2). {rule}"), "").says(1, &["order of evaluation", reason]);
    }
    run(":- table d(_,min). d(1,X) :- e(X). e(1) :- undefined.", "").says(1, &["undefined atoms"]);
}
