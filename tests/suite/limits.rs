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
    scratch.write("p.lp", format!("p(1). % {}", "x".repeat(100 << 20)));
    assert_eq!(scratch.run("tertium run p.lp --memory-limit 48MiB").says(3, &["memory limit of 48.0 MiB"]), "");
}

#[test]
fn too_many_workers_for_the_limit_are_named() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "n(1..100000). pair(X,Y) :- n(X), n(Y).");
    let line = "tertium run p.lp -j200 --memory-limit 40MiB --spill-dir spill --timeout 60";
    assert_eq!(scratch.run(line).says(3, &["200 workers need about 600.0 MiB", "lower -j, or raise"]), "");
}

#[test]
fn by_default_local_processes_divide_the_cores_and_heed_the_limit() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "n(1).");
    let cores = std::thread::available_parallelism().unwrap().get();
    for processes in [1, 2, 3] {
        scratch.run(&format!("tertium run p.lp --processes {processes} --memory-limit 128MiB --stats s.json")).clean();
        let stats: serde_json::Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
        let workers = stats["processes"][processes - 1]["workers"].as_array().unwrap().len();
        assert_eq!(workers, (cores / processes).clamp(1, 4), "{processes} processes");
    }
}

#[test]
fn a_dictionary_beyond_the_limit_spills_and_prints_in_order() {
    for ids in ["wide", "iri"] {
        let scratch = Scratch::new();
        scratch.write("p.lp", "win(X) :- move(X,Y), not win(Y). lost(Y,X) :- move(X,Y), not win(Y), Y < X.");
        scratch.run(&format!("tertium gen tree --n 400000 --shuffle --ids {ids} -o facts/move.csv")).clean();
        let in_memory = scratch.run("tertium run p.lp -F facts").clean();
        for flags in ["-j2", "-j1 --processes 2"] {
            assert!(
                scratch.run(&format!("tertium run p.lp -F facts --memory-limit 56MiB {flags}")).clean() == in_memory
            );
        }
    }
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

/// Runs that would pass 128 MiB if a part of them held all its rows. The limit's own watch would end them.
mod within_128_mib {
    use super::*;

    fn lines(scratch: &Scratch, arguments: &str) -> String {
        scratch.run(&format!("tertium {arguments} -j2 --memory-limit 128MiB --spill-dir spill | wc -l")).clean()
    }

    #[test]
    fn two_million_facts_in_the_program() {
        let scratch = Scratch::new();
        scratch.write(
            "p.lp",
            (0..2_000_000).map(|node| format!("e({node},{}).\n", node % 1000)).collect::<String>() + "p(Y) :- e(_,Y).",
        );
        assert_eq!(lines(&scratch, "run p.lp"), "1000\n");
    }

    #[test]
    fn long_texts_in_many_rows() {
        let scratch = Scratch::new();
        let texts: String = (0..10).map(|digit| format!("t(\"{}\").", digit.to_string().repeat(4000) + "x")).collect();
        scratch.write("p.lp", texts + "n(1..8000). p(N,T) :- n(N), t(T).").write("back.lp", "q(N) :- p(N,_).");
        assert_eq!(lines(&scratch, "run p.lp"), "80000\n");
        assert_eq!(lines(&scratch, "run p.lp -D csv"), "1\n");
        assert_eq!(lines(&scratch, "run p.lp -D parquet --format parquet"), "1\n");
        assert_eq!(lines(&scratch, "run back.lp -F parquet"), "8000\n");
    }

    #[test]
    fn one_decimal_among_many_integers() {
        assert_eq!(lines(Scratch::new().write("p.lp", "p(1..8000000). p(0.5). #show p/1."), "run p.lp"), "8000001\n");
    }

    #[test]
    fn one_large_group() {
        let scratch = Scratch::new();
        scratch.write("p.lp", "n(1..2000). p :- 4000000 = #count{ X,Y : n(X), n(Y) }.");
        assert_eq!(lines(&scratch, "run p.lp"), "1\n");
    }

    #[test]
    fn watching_a_game() {
        let scratch = Scratch::new();
        scratch.write("p.lp", GAME).run("tertium gen tree --n 500000 -o facts/move.csv").clean();
        assert_eq!(lines(&scratch, "watch p.lp -F facts"), "333337\n");
    }
}

#[test]
fn the_limits_hold_while_the_program_is_read() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "p(X) :- q(X), r(X).\n".repeat(500_000));
    scratch.run("tertium check p.lp --memory-limit 64MiB").says(3, &["memory limit", "reading the program"]);
    scratch.run("tertium run - --timeout 0.2 < <(sleep 5 2>&-)").says(3, &["timeout", "reading the program"]);
}

#[test]
fn the_default_limit_heeds_the_address_space() {
    let scratch = Scratch::new();
    scratch.write("p.lp", "n(1..8000). pair(X,Y) :- n(X), n(Y).");
    let line = "ulimit -v 600000; tertium run p.lp -j2 --count --spill-dir spill";
    assert_eq!(scratch.run(line).clean(), "pair/2: 64000000 true, 0 undefined\n");
}

#[test]
fn progress_can_be_logged() {
    let scratch = Scratch::new();
    scratch
        .write("p.lp", ENDLESS)
        .run("tertium run p.lp --progress --timeout 3")
        .says(3, &["progress: ", "1 facts; computing win/1"]);
}

#[test]
fn many_workers_sweep_under_a_tight_limit() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(1);
    let time = |number: u64| format!("{}\n", 1_700_000_000_000 + 1000 * number + random.u64(..1000));
    scratch.write("t.csv", String::from_iter((0..400_000).map(time)));
    scratch.write("p.lp", "next(T,N) :- t(T), N = #min{ S : t(S), S > T }.");
    let counts = scratch.run("tertium run p.lp -i t=t.csv --count -j7 --memory-limit 64MiB").clean();
    assert_eq!(counts, "next/2: 399999 true, 0 undefined\n");
}
