//! Several processes over loopback. `cluster/test-faults` does the same across network namespaces.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::command_line::ENDLESS;
use crate::support::process::{BINARY, GAME, Outcome, Running, Scratch, wait_until};

const MODEL: &str = "win(1) :- undefined.\nwin(2) :- undefined.\nwin(a).\n";

struct Cluster {
    scratch: Scratch,
    addresses: Vec<String>,
}

impl Cluster {
    fn new(processes: usize) -> Self {
        // Below the ports that the system hands out, and apart from other tests' ports.
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let candidates = std::iter::repeat_with(|| {
            format!("127.0.0.1:{}", 10_000 + (std::process::id() * 100 + NEXT.fetch_add(1, Ordering::Relaxed)) % 20_000)
        });
        let addresses: Vec<String> =
            candidates.filter(|address| TcpListener::bind(address).is_ok()).take(processes).collect();
        let scratch = Scratch::new();
        scratch.write("hosts", format!("# the cluster\n{}\n", addresses.join("  # a process\n")));
        scratch.write("p.lp", GAME).write("endless.lp", ENDLESS).write("facts/move.csv", "1,2\n2,1\na,b\n");
        Self { scratch, addresses }
    }

    fn start(&self, process: usize, environment: &str, arguments: &str) -> Running {
        self.scratch.start(&format!("{environment} exec tertium run --hosts hosts --process {process} {arguments}"))
    }

    /// Starts the last process first.
    fn start_all(&self, environment: &str, arguments: impl Fn(usize) -> String) -> Vec<Running> {
        let mut running: Vec<Running> = (0..self.addresses.len())
            .rev()
            .map(|process| self.start(process, environment, &arguments(process)))
            .collect();
        running.reverse();
        running
    }

    fn run_all(&self, environment: &str, arguments: impl Fn(usize) -> String) -> Vec<Outcome> {
        self.start_all(environment, arguments).into_iter().map(Running::finish).collect()
    }

    /// Starts a run that never ends, and waits until all have joined.
    fn start_endless(&self) -> Vec<Running> {
        let running =
            self.start_all("TERTIUM_TUNING='{\"silence_seconds\":4}'", |_| "endless.lp -j1 -D out".to_owned());
        wait_until(|| self.scratch.path("out").exists() && self.scratch.list("out").len() == running.len());
        running
    }
}

#[track_caller]
fn says_one_line(outcome: Outcome, code: i32, parts: &[&str]) {
    assert_eq!(outcome.err.lines().count(), 1, "{}", outcome.err);
    assert_eq!(outcome.says(code, parts), "");
}

#[test]
fn back_pressure_does_not_wait_for_workers_that_have_finished() {
    let scratch = Scratch::new();
    scratch.write("p.lp", GAME).run("tertium gen tree --n 50000 -o facts/move.csv").clean();
    let cramped = r#"TERTIUM_TUNING='{"backlog_bytes":8,"page_cells":1024}' timeout 60 tertium"#;
    for command in ["run", "watch"] {
        let expected = scratch.run_with_input(&format!("tertium {command} p.lp -F facts"), "").clean();
        let printed = scratch.run_with_input(&format!("{cramped} {command} p.lp -F facts --processes 2 -j3"), "");
        assert!(printed.clean() == expected, "{command}");
    }
}

#[test]
fn only_process_0_prints() {
    let outcomes = Cluster::new(3).run_all("TERTIUM_SECRET=sesame", |_| "p.lp -F facts -j2".to_owned());
    assert_eq!(outcomes.into_iter().map(Outcome::clean).collect::<Vec<_>>(), [MODEL, "", ""]);
}

#[test]
fn local_inputs_are_united_and_texts_ordered_across_processes() {
    let cluster = Cluster::new(3);
    cluster.scratch.write("order.lp", "next(X,Y) :- w(X), w(Y), X < Y, not between(X,Y). between(X,Z) :- w(X), w(Y), w(Z), X < Y, Y < Z. #show next/2.");
    cluster.scratch.write("0/w.csv", "pear\nfig\n").write("1/w.csv", "apple\nfig\n").write("2/w.csv", "");
    let mut outcomes = cluster.run_all("", |process| format!("order.lp -j1 -F {process} --local-inputs"));
    assert_eq!(outcomes.remove(0).clean(), "next(apple,fig).\nnext(fig,pear).\n");
    for outcome in cluster.run_all("", |process| format!("order.lp -j1 -F {process}")) {
        says_one_line(outcome, 1, &["sees different input files", "w.csv"]);
    }
}

#[test]
fn parts_of_earlier_runs_never_mix_in() {
    let scratch = Cluster::new(0).scratch;
    scratch.write("show.lp", "#show win/1.").write("out/other.csv", "");
    for processes in [3, 2, 1, 2] {
        assert_eq!(
            scratch.run(&format!("tertium run p.lp -F facts -D out --processes {processes}")).clean(),
            "win/1: 1 true, 2 undefined\n"
        );
        assert_eq!(scratch.list("out").len(), 1 + 2 * processes);
        assert_eq!(scratch.run("tertium run show.lp -F out").says(0, &[]), MODEL);
    }
    assert_eq!(scratch.list("out")[1..3], ["win.part-0000.csv", "win.part-0001.csv"]);
}

#[test]
fn a_mismatch_says_what_differs() {
    let cluster = Cluster::new(3);
    for (odd, cause) in [
        ("endless.lp -j1", "program"),
        ("p.lp -j2", "number of workers"),
        ("p.lp -j1 --strategy naive", "--strategy"),
        ("p.lp -j1 -c n=1", "constants"),
    ] {
        for outcome in cluster.run_all("", |process| if process == 1 { odd } else { "p.lp -j1" }.to_owned()) {
            says_one_line(outcome, 3, &["differs in its", cause]);
        }
    }
}

#[test]
fn strangers_and_wrong_secrets_do_not_disturb_start_up() {
    let cluster = Cluster::new(2);
    cluster.scratch.write("secret", "sesame\n");
    let first = cluster.start(0, "", "p.lp -F facts -j1 --secret-file secret");
    wait_until(|| TcpStream::connect(&cluster.addresses[0]).is_ok());
    let mut strangers: Vec<TcpStream> = (0..3).map(|_| TcpStream::connect(&cluster.addresses[0]).unwrap()).collect();
    strangers[0].write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    strangers[1].write_all(b"tertium2 and then nothing").unwrap();
    says_one_line(
        cluster.start(1, "TERTIUM_SECRET=wrong", "p.lp -F facts -j1").finish(),
        3,
        &["process 0", "another secret"],
    );
    cluster.start(1, "TERTIUM_SECRET=sesame", "p.lp -F facts -j1").finish().clean();
    assert_eq!(first.finish().clean(), MODEL);
}

#[test]
fn a_peer_that_never_comes_is_named() {
    let cluster = Cluster::new(2);
    for (process, missing) in [(0, 1), (1, 0)] {
        let name = format!("process {missing} ({}) did not join within 1s", cluster.addresses[missing]);
        says_one_line(
            cluster.start(process, "", "p.lp --connect-timeout 1").finish(),
            3,
            &[&name, &format!("listens on {}", cluster.addresses[process])],
        );
    }
}

#[test]
fn bad_hosts_files_are_bad_usage() {
    let scratch = Cluster::new(0).scratch;
    // Nothing is dialled: process 0 only answers, and it stops before it listens.
    for (hosts, cause) in [
        ("127.0.0.1:1\n0.0.0.0:2\n", "need a shared secret"),
        ("a:1\nb\n", "hosts:2"),
        ("a:1\na:1\n", "listed twice"),
        ("# none\n", "no host"),
        ("[-V]:1\n", "hosts:1"),
    ] {
        scratch.write("hosts", hosts).run("tertium run p.lp --hosts hosts --process 0").says(2, &[cause]);
    }
    scratch
        .write("hosts", "127.0.0.1:1\n")
        .run("tertium run p.lp --hosts hosts --process 1")
        .says(2, &["beyond the hosts file"]);
}

#[test]
fn survivors_name_a_peer_that_is_killed_or_stopped() {
    for (signal, cause) in [("KILL", "connection closed"), ("STOP", "silent for 4 s"), ("TERM", "interrupted")] {
        let cluster = Cluster::new(3);
        let mut running = cluster.start_endless();
        let victim = running.remove(1);
        victim.signal(signal);
        for survivor in running {
            says_one_line(survivor.finish(), 3, &[&format!("process 1 ({})", cluster.addresses[1]), cause]);
        }
        assert!(cluster.scratch.list("out").iter().all(|name| name.starts_with('.')));
    }
}

#[test]
fn survivors_name_a_peer_that_panics_or_meets_bad_data() {
    let cluster = Cluster::new(3);
    let mut outcomes = cluster.run_all("TERTIUM_TUNING='{\"panic_worker\":2}'", |_| "p.lp -F facts -j1".to_owned());
    says_one_line(outcomes.pop().unwrap(), 3, &["a worker panicked"]);
    outcomes.into_iter().for_each(|outcome| says_one_line(outcome, 3, &["process 2", "a worker panicked"]));

    cluster.scratch.write("bad/move.csv", "1,2\n3\n");
    let mut outcomes = cluster
        .run_all("", |process| format!("p.lp -j1 --local-inputs -F {}", if process == 2 { "bad" } else { "facts" }));
    outcomes.pop().unwrap().says(1, &["bad/move.csv:2"]);
    outcomes.into_iter().for_each(|outcome| says_one_line(outcome, 1, &["process 2", "bad/move.csv:2", "1 field"]));
}

#[test]
fn a_peer_that_is_only_slow_is_not_lost() {
    let line = "(sleep 7; cat facts/move.csv) | TERTIUM_TUNING='{\"silence_seconds\":3}' tertium run p.lp -i move=- --processes 2";
    assert_eq!(Cluster::new(0).scratch.run(line).clean(), MODEL);
}

/// Stands in for ssh: it logs its arguments, and gives the last one to a shell on this machine.
const FAKE_SSH: &str = "echo \"$@\" >> ssh.log\nif [ -e unreachable ] && rm unreachable 2> /dev/null; then exit 255; fi\nexec sh -c \"${@: -1}\"\n";

#[test]
fn launch_passes_arguments_as_typed_and_retries() {
    let cluster = Cluster::new(3);
    let scratch = cluster.scratch.write("ssh", FAKE_SSH).write("it's $HOME/a \"b\".lp", "p(x). #show p/1.");
    let launch =
        r#"tertium launch --hosts hosts --ssh 'bash ssh' "$@" -- run 'it'\''s $HOME/a "b".lp' -c 'x=$y `z`' -j1"#;
    assert_eq!(scratch.write("launch", launch).run("bash launch").clean(), "p(\"$y `z`\").\n");
    assert!(scratch.read("ssh.log").lines().all(|line| line.ends_with(&format!("127.0.0.1 {BINARY} node"))));
    assert_eq!(scratch.write("unreachable", "").run("bash launch").says(3, &["ssh exited with 255"]), "");
    assert_eq!(
        scratch.write("unreachable", "").run("bash launch --retries 1").says(0, &["retry 1 of 1"]),
        "p(\"$y `z`\").\n"
    );
    let labelled = format!("[{}] error: cannot read gone.lp", cluster.addresses[2]);
    scratch.run("tertium launch --hosts hosts --ssh 'bash ssh' --retries 3 -- run gone.lp").says(1, &[&labelled]);
}

#[test]
fn launch_expands_a_home_directory_and_leaves_out_what_the_shell_prints() {
    let scratch = Cluster::new(2).scratch;
    scratch.write("ssh", "printf 'Welcome.\\nfact(1).'\nHOME=$PWD/home sh -c \"${@: -1}\" && echo Goodbye");
    scratch.run(&format!("mkdir -p 'home/my bin' && ln -s '{BINARY}' 'home/my bin/tertium'")).clean();
    let line = "tertium launch --hosts hosts --ssh 'bash ssh' --remote-binary '~/my bin/tertium' -- run p.lp -F facts";
    assert_eq!(scratch.run(line).clean(), MODEL);
}
