//! Runs that reach their limit on memory, disk or time.

use crate::command_line::ENDLESS;
use crate::support::process::{GAME, Scratch, wait_until};

#[test]
fn rows_beyond_the_limit_spill_and_leave_nothing() {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME).run("tertium gen tree --n 500000 -o facts/move.csv").clean();
    let in_memory = scratch.run("tertium run p.lp -F facts").clean();
    for flags in ["", "--processes 2"] {
        assert!(
            scratch
                .run(&format!(
                    "tertium run p.lp -F facts -j2 --memory-limit 20MiB --spill-dir spill --stats stats.json {flags}"
                ))
                .clean()
                == in_memory
        );
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("stats.json")).unwrap();
        assert!(stats["processes"][0]["spilled_bytes"].as_u64() > Some(0) && scratch.list("spill").is_empty());
    }
}

#[test]
fn a_killed_run_leaves_no_spill_file() {
    let scratch = Scratch::new();
    let running = scratch
        .write("p.lp", "n(1..100000). pair(X,Y) :- n(X), n(Y).")
        .start("exec tertium run p.lp -j2 --memory-limit 48MiB --spill-dir spill");
    let open_files = format!("/proc/{}/fd", running.0.id());
    wait_until(|| {
        std::fs::read_dir(&open_files)
            .unwrap()
            .flatten()
            .any(|file| std::fs::read_link(file.path()).is_ok_and(|path| path.starts_with(scratch.path("spill"))))
    });
    running.signal("KILL");
    running.finish();
    assert!(scratch.list("spill").is_empty());
}

#[test]
fn a_full_disk_names_the_predicate_that_grew() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "n(1..100000). pair(X,Y) :- n(X), n(Y).");
    let line = "trap '' XFSZ; ulimit -f 100; tertium run p.lp -j2 --memory-limit 48MiB --spill-dir spill";
    assert_eq!(scratch.run(line).says(3, &["cannot spill to spill while computing pair/2"]), "");
}

#[test]
fn what_cannot_spill_stops_the_run() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "seed(1..1000). half(X + 0.5) :- seed(X). half(X + 1000) :- half(X).");
    assert_eq!(
        scratch.run("tertium run p.lp -j2 --memory-limit 48MiB").says(3, &["memory limit of 48.0 MiB", "half/1"]),
        ""
    );
}

#[test]
fn counting_without_end_stops_at_the_timeout() {
    let scratch = Scratch::new();
    for flags in ["", "--strategy nested"] {
        scratch
            .write("p.lp", ENDLESS)
            .run(&format!("tertium run p.lp --timeout 2 {flags}"))
            .says(3, &["timeout of 2s", "win/1"]);
    }
}
