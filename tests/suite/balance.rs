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

#[test]
fn the_bytes_sent_include_the_dictionary() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = || String::from_iter((0..1000).map(|_| random.lowercase()));
    scratch.write("facts/name.csv", String::from_iter((0..1000).map(|number| format!("{number},{}\n", text()))));
    scratch.write("p.lp", "r(Y) :- name(_,Y).");
    scratch.run("tertium run p.lp -F facts --processes 2 -j1 --count --stats stats.json").clean();
    let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
    let sent = stats["processes"].as_array().unwrap().iter().map(|process| process["sent_bytes"].as_u64().unwrap());
    // About half of the million bytes belong to the process that did not read them.
    assert!((400_000..800_000).contains(&sent.sum::<u64>()), "{stats}");
}
