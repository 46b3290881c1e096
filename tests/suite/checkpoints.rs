//! Killed runs resume, and no checkpoint yields a wrong model.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use crate::support::generator::{generate_any, generate_filtered, generate_relayed};
use crate::support::oracle::well_founded_model;
use crate::support::process::{Running, Scratch, wait_until};
use crate::support::{TUNINGS, seeds};

const SAVING: &str = "--checkpoint saved --checkpoint-every 0 --stats stats.json";
/// Takes thousands of rounds, and reads and makes texts.
const SLOW: &str = "n(X,T) :- start(X,T). n(X+1,@concat(a,X)) :- n(X,_), X < 3000. n(X/0,T) :- start(X,T).";

fn files(scratch: &Scratch, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(scratch.path("saved/tertium.checkpoint")).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

fn latest_save(scratch: &Scratch) -> u32 {
    let number = |path: &PathBuf| path.file_name().unwrap().to_str().unwrap()[..6].parse().unwrap();
    files(scratch, "manifest").iter().map(number).max().unwrap_or(0)
}

/// Returns whether it was still running. The other processes of a group hold its pipes until they have ended too.
fn kill_after_save(scratch: &Scratch, mut running: Running, save: u32, delay: Duration) -> bool {
    wait_until(|| latest_save(scratch) >= save || running.0.try_wait().unwrap().is_some());
    std::thread::sleep(delay);
    running.0.kill().unwrap();
    running.finish().code.is_none()
}

fn was_resumed(scratch: &Scratch) -> bool {
    serde_json::from_str::<serde_json::Value>(&scratch.read("stats.json")).unwrap()["resumed"] == true
}

#[test]
fn runs_that_are_killed_at_random_end_with_the_right_model() {
    let shapes = ["-j1", "-j2", "-j3", "-j1 --processes 2", "-j2 --processes 2", "-j1 --processes 3"];
    let wanted = seeds(200);
    let mut kills = 0;
    let mut resumptions = 0;
    for seed in wanted.start..wanted.start + 2 * (wanted.end - wanted.start) {
        let mut random = fastrand::Rng::with_seed(seed);
        let program = match seed % 7 {
            5 => generate_relayed(seed),
            6 => generate_filtered(seed),
            _ => generate_any(seed),
        }
        .program;
        let scratch = Scratch::new();
        scratch.write("p.lp", program.to_string());
        let tuning = TUNINGS[[5, 1, 8, 5, 2, 6, 4, 9, 9, 10][seed as usize % 10]].1;
        let mut shape = shapes[random.usize(..shapes.len())];
        let command = |shape: &str| format!("TERTIUM_TUNING='{tuning}' exec tertium run p.lp {SAVING} {shape}");
        for _ in 0..2 {
            let save = latest_save(&scratch) + random.u32(1..7);
            let delay = Duration::from_micros(random.u64(..3000));
            kills += u64::from(kill_after_save(&scratch, scratch.start(&command(shape)), save, delay));
            if random.bool() {
                shape = shapes[random.usize(..shapes.len())];
            }
        }
        let outcome = scratch.run(&command(shape));
        assert!(!outcome.err.contains("starting over"), "seed {seed}: {}", outcome.err);
        assert_eq!(outcome.says(0, &[]), well_founded_model(&program).printed(), "seed {seed}:\n{program}");
        assert!(scratch.list("saved").is_empty());
        resumptions += u64::from(was_resumed(&scratch));
        if kills >= wanted.end - wanted.start {
            return assert!(resumptions > kills / 5, "{resumptions} of {kills}");
        }
    }
    panic!("only {kills} runs were killed");
}

fn killed_midway() -> (Scratch, String) {
    let scratch = Scratch::new();
    scratch.write("p.lp", SLOW).write("facts/start.csv", "1,first\n").write("saved/notes.txt", "mine");
    let command = format!("TERTIUM_TUNING='{}' exec tertium run p.lp -F facts {SAVING}", TUNINGS[1].1);
    assert!(kill_after_save(&scratch, scratch.start(&command), 8, Duration::ZERO));
    (scratch, command.replace("every 0", "every 1h"))
}

#[test]
fn a_resumed_run_repeats_its_warnings_and_removes_only_its_checkpoint() {
    let (scratch, command) = killed_midway();
    let model = scratch.run(&command).says(0, &["resuming", "divides by zero"]);
    assert!(was_resumed(&scratch));
    assert_eq!(scratch.list("saved"), ["notes.txt"]);
    assert_eq!(model, scratch.run(&command).says(0, &[]));
    assert!(!was_resumed(&scratch));
}

#[test]
fn a_checkpoint_of_another_run_is_not_used() {
    let changes = [
        ("echo 'start(0,zero).' >> p.lp", "", "program"),
        (
            "cp -p facts/start.csv old; echo 2,first > facts/start.csv; touch -r old facts/start.csv",
            "",
            "input facts/start.csv",
        ),
        ("echo 5,more > facts/start.part-1.csv", "", "input facts/start.part-1.csv"),
        ("true", "--show n", "--show"),
        ("true", "--skip-lines 1", "options for reading tables"),
    ];
    for (change, flags, reason) in changes {
        let (scratch, command) = killed_midway();
        let model = scratch.run(&format!("{change}; {command} {flags}")).says(0, &["starting over", reason]);
        assert!(!was_resumed(&scratch));
        assert_eq!(model, scratch.run(&format!("tertium run p.lp -F facts {flags}")).says(0, &[]));
    }
}

/// Also the fuzzer of the reader.
#[test]
fn a_damaged_checkpoint_never_changes_the_model() {
    let (scratch, command) = killed_midway();
    let expected = scratch.run("cp -r saved whole; tertium run p.lp -F facts").says(0, &[]);
    let mut noticed = 0;
    for seed in seeds(24) {
        let mut random = fastrand::Rng::with_seed(seed);
        scratch.run("rm -r saved; cp -r whole saved").clean();
        let others = files(&scratch, ["manifest", "rows"][seed as usize % 2]);
        for path in &others {
            let mut bytes = fs::read(path).unwrap();
            let at = random.usize(..bytes.len().max(1));
            match seed / 2 % 4 {
                0 if !bytes.is_empty() => bytes[at] ^= 1 << random.u32(..8),
                1 => bytes.truncate(at),
                2 => random.fill(&mut bytes[at..]),
                _ => bytes = fs::read(&others[random.usize(..others.len())]).unwrap().repeat(2),
            }
            fs::write(path, bytes).unwrap();
        }
        let outcome = scratch.run(&command);
        noticed += usize::from(outcome.err.contains("is damaged"));
        assert_eq!(outcome.says(0, &[]), expected, "seed {seed}");
    }
    assert!(noticed > seeds(24).count() / 2, "{noticed}");
}

#[test]
fn facts_from_a_pipe_get_no_checkpoint() {
    let scratch = Scratch::new();
    let outcome = scratch.write("p.lp", "q(X) :- p(X).").run("echo 1 | tertium run p.lp -i p=- --checkpoint saved");
    assert_eq!(outcome.says(0, &["no checkpoint is kept"]), "q(1).\n");
    scratch.run("touch file; tertium run p.lp --checkpoint file/below").says(3, &["cannot write"]);
}
