//! What a run must never destroy: its inputs, another run's results, and itself under `nohup`.

use std::fs::File;

use crate::support::process::{GAME, Scratch, wait_until};

#[test]
fn a_run_refuses_to_replace_what_it_reads() {
    let scratch = Scratch::new();
    let files = [
        ("win.lp", GAME),
        ("main.lp", "#include \"win.lp\"."),
        ("f/move.csv", "1,2\n"),
        ("f/win.part-0007.csv", "9\n"),
        ("g/win.undefined.tsv", "8\n"),
    ];
    for (name, text) in files {
        scratch.write(name, text);
    }
    scratch.run("ln -s f link && ln f/move.csv hard.json").clean();
    for (arguments, victim) in [
        ("win.lp -D . --format lp", "win.lp"),
        ("main.lp -D . --format lp", "win.lp"),
        ("- -D . --format lp < win.lp", "win.lp"),
        ("win.lp --stats ./win.lp", "win.lp"),
        ("win.lp -F f --stats hard.json", "hard.json"),
        ("win.lp -F f -D f", "win.part-0007.csv"),
        ("win.lp -F link -D f --processes 2", "win.part-0007.csv"),
        ("win.lp -i win=g -D g --format tsv", "win.undefined.tsv"),
        ("win.lp -F f -D f --show move", "move.csv"),
    ] {
        assert_eq!(scratch.run(&format!("tertium run {arguments}")).says(2, &["which this run reads", victim]), "");
    }
    scratch.run("tertium run win.lp -F f -D f --format tsv -j1").clean();
    assert_eq!(scratch.read("f/win.tsv"), "1\n9\n");
    for (name, text) in files {
        assert_eq!(scratch.read(name), text);
    }
}

#[test]
fn a_run_waits_while_another_publishes() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "win(1). #show win/1.").write("out/.tertium-lock", "");
    let lock = File::open(scratch.path("out/.tertium-lock")).unwrap();
    lock.lock().unwrap();
    scratch.run("tertium run p.lp -D out --processes 2 --timeout 2").says(3, &["timeout"]);
    assert!(scratch.list("out").iter().all(|name| name.starts_with('.')));
    let waiting = scratch.start("tertium run p.lp -D out --processes 2");
    drop(lock);
    waiting.finish().clean();
    assert_eq!(scratch.list("out").iter().filter(|name| !name.starts_with(".tertium-staging")).count(), 4);
}

#[test]
fn runs_into_one_directory_leave_the_results_of_one() {
    let scratch = Scratch::new();
    scratch
        .write("p.lp", "win(n..n+99). #show win/1.")
        .write("all.lp", "ends(A,B,N) :- A = #min{X : win(X)}, B = #max{X : win(X)}, N = #count{X : win(X)}.");
    for _ in 0..15 {
        let runs = [(0, 3), (100, 2), (200, 3)].map(|(first, processes)| {
            scratch.start(&format!("tertium run p.lp -c n={first} -D out --processes {processes}"))
        });
        for run in runs {
            run.finish().clean();
        }
        let ends = scratch.run("tertium run all.lp -F out").clean();
        assert!(["ends(0,99,100).\n", "ends(100,199,100).\n", "ends(200,299,100).\n"].contains(&&*ends), "{ends}");
    }
}

#[test]
fn a_hang_up_ends_a_run_unless_it_is_ignored() {
    for (prefix, ending) in [("nohup", "timeout of 2s"), ("env --default-signal=HUP", "interrupted")] {
        let scratch = Scratch::new();
        scratch.write("p.lp", crate::command_line::ENDLESS);
        let running = scratch.start(&format!("exec {prefix} tertium run p.lp -D out --timeout 2"));
        wait_until(|| scratch.path("out").exists());
        running.signal("HUP");
        running.finish().says(3, &[ending]);
    }
}
