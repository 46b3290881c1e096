//! Work divides evenly whatever the keys, as `--stats` and `check --plan` show it.

use crate::support::process::Scratch;

/// 100,000 things, of which nine in ten have class 0.
fn with_one_heavy_class() -> Scratch {
    let scratch = Scratch::new();
    let class = |thing: usize| if thing.is_multiple_of(10) { thing / 10 % 1000 } else { 0 };
    scratch.write("facts/type.csv", String::from_iter((0..100_000).map(|thing| format!("{thing},{}\n", class(thing)))));
    scratch.write("facts/sub.csv", String::from_iter((0..1000).map(|class| format!("{class},{}\n", class + 1))));
    scratch
}

#[test]
fn the_rows_of_a_heavy_key_are_shared_out() {
    let scratch = with_one_heavy_class();
    scratch.write("p.lp", "r(X,D) :- type(X,C), sub(C,D).");
    // Under `nested` the join is a merge, whose rows move to the owner of their key.
    let counts = scratch.run("tertium run p.lp -F facts -j4 --count --strategy nested --stats stats.json").clean();
    assert_eq!(counts, "r/2: 100000 true, 0 undefined\n");
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
    let workers = stats["processes"][0]["workers"].as_array().unwrap();
    assert_eq!(workers.len(), 4);
    for worker in workers {
        // About a quarter of `type`, once to index it and once as results. Loading adds more to some.
        assert!(worker["rows"].as_u64().unwrap() > 45_000, "{workers:?}");
        assert!(worker["busy_seconds"].as_f64().unwrap() > 0.0);
    }
}

#[test]
fn a_frequent_value_is_heavy_only_where_it_can_be_a_key() {
    let scratch = with_one_heavy_class();
    for (program, is_heavy) in [
        ("r(X,D) :- type(X,C), sub(C,D).", true),
        ("r(C,X) :- type(X,C).", true),
        ("r(X,D) :- type(X,C), C < 5, sub(X,D).", false),
        ("r(X,D) :- type(X,0), sub(X,D).", false),
        ("c(X,C) :- type(X,C). r(X,D) :- c(X,0), sub(X,D).", false),
        ("c(X,C) :- type(X,C). r(X,D) :- c(X,C), sub(C,D).", true),
        ("c(X,C) :- type(X,C). r(C,X) :- c(X,C).", true),
    ] {
        let plan = scratch.write("p.lp", program).run("tertium check p.lp -F facts --plan -j4").says(0, &[]);
        assert_eq!(plan.contains("heavy keys"), is_heavy, "{program}\n{plan}");
    }
}

/// The rows that each worker has produced, by `stats.json`.
fn rows_of_workers(scratch: &Scratch) -> Vec<u64> {
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
    let workers = stats["processes"].as_array().unwrap().iter().flat_map(|own| own["workers"].as_array().unwrap());
    workers.map(|worker| worker["rows"].as_u64().unwrap()).collect()
}

#[test]
fn the_groups_of_a_running_total_are_shared_out_and_a_heavy_one_stays_whole() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "r(G,X,N) :- v(G,X), N = #sum{ Y : v(G,Y), Y <= X }.  wrong :- r(_,X,N), 2*N != X*(X+1).");
    for sizes in [vec![100; 900], [vec![40_000], vec![100; 300]].concat()] {
        let rows = sizes.iter().enumerate().flat_map(|(group, size)| (1..=*size).map(move |value| (group, value)));
        scratch
            .write("facts/v.csv", String::from_iter(rows.clone().map(|(group, value)| format!("{group},{value}\n"))));
        let expected = format!("r/3: {} true, 0 undefined\nwrong/0: 0 true, 0 undefined\n", rows.count());
        for flags in ["-j3", "--processes 3 -j1"] {
            let command = format!("tertium run p.lp -F facts {flags} --count --stats stats.json");
            assert_eq!(scratch.run(&command).clean(), expected);
            let rows = rows_of_workers(&scratch);
            let is_even = 5 * rows.iter().min().unwrap() > 4 * rows.iter().max().unwrap();
            assert!(is_even || sizes[0] > sizes[1], "{rows:?}");
        }
    }
}

#[test]
fn the_only_group_of_a_rank_is_shared_out() {
    let scratch = Scratch::new();
    scratch.write("facts/v.csv", String::from_iter((0..90_000).map(|number| format!("{number},t{number:05}\n"))));
    for (aggregate, is_right, count) in [
        ("#count{ U : v(_,U), U < T }", "N = X", 90_000),
        ("#count{ Y : v(Y,_), Y >= X }", "N = 90000 - X", 90_000),
        ("#min{ U : v(_,U), U > T }", "v(X+1,N)", 89_999),
        ("#min{ Y : v(Y,_), Y <= X }", "N = 0", 90_000),
    ] {
        scratch.write("p.lp", format!("r(X,N) :- v(X,T), N = {aggregate}.  right(X) :- r(X,N), {is_right}."));
        let counts = scratch.run("tertium run p.lp -F facts --processes 3 -j1 --count --stats stats.json").clean();
        assert_eq!(counts, format!("r/2: {count} true, 0 undefined\nright/1: {count} true, 0 undefined\n"));
        let rows = rows_of_workers(&scratch);
        assert!(10 * rows.iter().min().unwrap() > 9 * rows.iter().max().unwrap(), "{aggregate}: {rows:?}");
    }
}

/// 3,000 of 100,000 edges leave node 0.
fn with_one_hub() -> Scratch {
    let scratch = Scratch::new();
    let source = |edge: usize| if edge < 3000 { 0 } else { edge };
    scratch.write("facts/e.csv", String::from_iter((0..100_000).map(|edge| format!("{},{edge}\n", source(edge)))));
    scratch
}

#[test]
fn the_matches_of_a_hub_are_shared_out() {
    let scratch = with_one_hub();
    scratch.write("p.lp", "r(X,Y,Z) :- e(X,Y), e(X,Z), Y < Z, Z mod 10 = 0.");
    let counts = scratch.run("tertium run p.lp -F facts --processes 3 -j1 --count --stats stats.json").clean();
    assert_eq!(counts, format!("r/3: {} true, 0 undefined\n", (0..3000).step_by(10).sum::<usize>()));
    let rows = rows_of_workers(&scratch);
    assert!(3 * rows.iter().min().unwrap() > 2 * rows.iter().max().unwrap(), "{rows:?}");
}

#[test]
fn a_hub_is_heavy_only_where_its_owner_would_get_all_its_matches() {
    let scratch = with_one_hub();
    for (program, strategy, is_heavy) in [
        ("r(X,Y,Z) :- e(X,Y), e(X,Z).", "auto", true),
        ("c(Y,X) :- e(X,Y). r(X) :- c(Y,X), e(X,Z), Y < Z.", "auto", true),
        ("r(Y,Z) :- e(X,Y), e(X,Z).", "nested", true),
        ("r(Y,Z) :- e(X,Y), e(X,Z).", "auto", false),
        ("r(X,Y) :- e(X,Y), e(X,_).", "auto", false),
        ("r(X,Y,Z) :- e(X,Y), e(Z,X).", "auto", false),
        ("c(X,Y) :- e(X,Y), Y > 9. r(X,Y) :- e(X,Y), c(X,Y).", "auto", false),
        ("r(X,Y,Z) :- e(X,Y), e(X,Z), e(Y,Z).", "auto", false),
    ] {
        let command = format!("tertium check p.lp -F facts --plan -j2 --strategy {strategy}");
        let plan = scratch.write("p.lp", program).run(&command).clean();
        assert_eq!(plan.contains("heavy keys"), is_heavy, "{program}\n{plan}");
    }
}

#[test]
fn rows_are_shared_out_where_only_the_rules_make_a_key_heavy() {
    let scratch = Scratch::new();
    scratch.write("facts/e.csv", String::from_iter((0..100_000).map(|node| format!("{},{node}\n", node / 2))));
    let around = |graph: usize| (0..600).map(move |node| format!("{graph},{node},{}\n", (node + 1) % 600));
    scratch.write("ring/ring.csv", String::from_iter(around(1).chain(around(2))));
    let computed = "b(B,Y) :- e(_,Y), B = Y / 200000.  r(B,X) :- b(B,X), e(X,Y), not r(B,Y).  #show r/2.";
    let games = "game(1). game(2).  r(G,X) :- game(G), e(X,Y), not r(G,Y).  #show r/2.";
    let reached = "r(0,0).  r(S,Y) :- r(S,X), e(X,Y).";
    let closure = "r(G,X,Y) :- ring(G,X,Y).  r(G,X,Z) :- r(G,X,Y), ring(G,Y,Z).";
    let auto = &["auto"][..];
    let both = &["auto", "nested"][..];
    // Rows count where they are produced, so only one that is used again shows its owner.
    for (facts, rules, strategies, expected) in [
        ("facts", computed, auto, "r/2: 33335 true, 1 undefined\n"),
        ("facts", games, both, "r/2: 66670 true, 2 undefined\n"),
        ("facts", reached, both, "r/2: 100000 true, 0 undefined\n"),
        ("ring", closure, both, "r/3: 720000 true, 0 undefined\n"),
    ] {
        for strategy in strategies {
            let flags = format!("-F {facts} --processes 4 -j1 --strategy {strategy} --stats stats.json");
            let counts = scratch.write("p.lp", rules).run(&format!("tertium run p.lp --count {flags}")).clean();
            assert_eq!(counts, expected, "{rules}");
            let rows = rows_of_workers(&scratch);
            let mean = rows.iter().sum::<u64>() as f64 / rows.len() as f64;
            assert!(rows.iter().all(|own| *own as f64 / mean < 1.15), "{rules} {strategy} {rows:?}");
        }
    }
}

#[test]
fn a_small_table_makes_keys_heavy_only_if_its_few_values_start_many_rows() {
    let scratch = with_one_hub();
    for (program, is_heavy) in [
        ("s(1). r(S,Y) :- s(S), e(_,Y).", true),
        ("s(1). r(S,S) :- s(S). r(S,Y) :- r(S,X), e(Y,X).", true),
        ("s(1..999). r(S,Y) :- s(S), e(_,Y).", false),
        ("s(1). r(Y,S) :- s(S), e(_,Y).", false),
        ("s(1). r(S,Y) :- s(S), e(S,Y).", false),
        ("r(1,1). r(Y,X) :- e(X,Y). r(Z,X) :- r(Z,Y), e(X,Y).", false),
    ] {
        let plan = scratch.write("p.lp", program).run("tertium check p.lp -F facts --plan -j2").clean();
        assert_eq!(plan.contains("heavy keys"), is_heavy, "{program}\n{plan}");
    }
}

#[test]
fn only_the_components_that_meet_a_heavy_key_spread_it() {
    let scratch = with_one_hub();
    let rules = "p(X,Z) :- e(X,Y), e(Y,Z).  n(N) :- N = #count{ X,Z : p(X,Z) }.
        q(X,Z) :- p(X,Y), e(Y,Z), n(N), Z < N, not p(Z,X).";
    scratch.write("p.lp", rules);
    let plan = scratch.run("tertium check p.lp -F facts --plan -j3 --strategy nested").clean();
    let spreading = plan.split("component ").skip(1).filter(|component| component.contains("heavy keys"));
    assert!(spreading.clone().count() > 0 && spreading.into_iter().all(|own| own.contains("(n/1)")), "{plan}");
    let counts = scratch.run("tertium run p.lp -F facts --count -j3").clean();
    assert_eq!(counts, "n/1: 1 true, 0 undefined\np/2: 100000 true, 0 undefined\nq/2: 2999 true, 0 undefined\n");
}

#[test]
fn a_table_that_grows_is_looked_up_at_its_owners_unless_repeats_would_be_missed() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    let mut edge = |_| format!("{},{}\n", random.u32(..3000), random.u32(..3000));
    scratch.write("facts/e.csv", String::from_iter((0..30_000).map(&mut edge)));
    for (rule, line) in [
        ("p(X,Z) :- p(X,Y), p(Y,Z), e(X,Z).", "at the owner of Y"),
        ("p(X,W) :- e(X,Y), p(Y,Z), e(Z,W).", "in a copy in each process"),
    ] {
        scratch.write("p.lp", format!("p(X,Y) :- e(X,Y). {rule}"));
        let plan = scratch.run("tertium check p.lp -F facts --plan -j4").says(0, &[]);
        assert!(plan.lines().any(|own| own.contains("p(Y,Z)") && own.ends_with(line)), "{plan}");
    }
}

/// By both of two processes.
fn bytes_sent(scratch: &Scratch, workers: usize) -> u64 {
    scratch.run(&format!("tertium run p.lp -F facts --processes 2 -j{workers} --count --stats stats.json")).clean();
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
    stats["processes"].as_array().unwrap().iter().map(|process| process["sent_bytes"].as_u64().unwrap()).sum()
}

#[test]
fn the_bytes_sent_include_the_dictionary() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = || String::from_iter((0..1000).map(|_| random.lowercase()));
    scratch.write("facts/name.csv", String::from_iter((0..1000).map(|number| format!("{number},{}\n", text()))));
    scratch.write("p.lp", "r(Y) :- name(_,Y).");
    let sent = bytes_sent(&scratch, 1);
    // About half of the million bytes belong to the process that did not read them.
    assert!((400_000..800_000).contains(&sent), "{sent}");
}

#[test]
fn more_workers_in_each_process_send_few_more_bytes() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    let layers = (0..60 * 3000).map(|edge| [edge / 3, (edge / 3000 + 1) * 1000 + random.u32(..1000)]);
    scratch.write("facts/e.csv", String::from_iter(layers.map(|[from, to]| format!("{from},{to}\n"))));
    for rule in ["r(Y) :- r(X), e(X,Y).", "r(Y) :- r(X), e(X,Y), e(Z,Y), r(Z)."] {
        scratch.write("p.lp", format!("r(0..999). {rule}"));
        let [few, many] = [1, 12].map(|workers| bytes_sent(&scratch, workers));
        assert!(many < 4 * few, "{rule}: {many} against {few}");
    }
}
