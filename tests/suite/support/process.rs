//! Running the `tertium` command in a scratch directory.

use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub const BINARY: &str = env!("CARGO_BIN_EXE_tertium");
pub const GAME: &str = "win(X) :- move(X,Y), not win(Y).\n";

/// Only a hang takes this long.
const DEADLINE: Duration = Duration::from_secs(180);

pub struct Scratch(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

/// A child that is killed if the test ends first.
pub struct Running(pub Child);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    /// The names in a directory, hidden ones too, in order.
    pub fn list(&self, name: &str) -> Vec<String> {
        let mut names: Vec<_> = fs::read_dir(self.path(name))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    /// Runs a shell line, in which `tertium` is the binary under test.
    pub fn start(&self, line: &str) -> Running {
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command
            .args(["-o", "pipefail", "-c", line])
            .current_dir(self.0.path())
            .env("PATH", path)
            .env_remove("TERTIUM_SECRET");
        Running(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
    }

    pub fn run(&self, line: &str) -> Outcome {
        self.start(line).finish()
    }

    pub fn run_with_input(&self, line: &str, input: &str) -> Outcome {
        let mut running = self.start(line);
        let (mut stdin, input) = (running.0.stdin.take().unwrap(), input.to_owned());
        std::thread::spawn(move || stdin.write_all(input.as_bytes()));
        running.finish()
    }
}

impl Running {
    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("bash").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap().success()
        );
    }

    pub fn finish(mut self) -> Outcome {
        drop(self.0.stdin.take());
        let drain = |pipe: Option<Box<dyn Read + Send>>| {
            std::thread::spawn(move || pipe.map_or(String::new(), |pipe| std::io::read_to_string(pipe).unwrap()))
        };
        let out = drain(self.0.stdout.take().map(|pipe| Box::new(pipe) as _));
        let err = drain(self.0.stderr.take().map(|pipe| Box::new(pipe) as _));
        wait_until(|| self.0.try_wait().unwrap().is_some());
        Outcome { code: self.0.wait().unwrap().code(), out: out.join().unwrap(), err: err.join().unwrap() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

#[track_caller]
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < DEADLINE, "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

impl Outcome {
    /// Its output, if it succeeded without a word on standard error.
    #[track_caller]
    pub fn clean(self) -> String {
        assert_eq!((self.code, self.err.as_str()), (Some(0), ""), "{}", self.out);
        self.out
    }

    /// Its output, if it exited with `code` and its diagnostics have all the `parts`.
    #[track_caller]
    pub fn says(self, code: i32, parts: &[&str]) -> String {
        assert_eq!(self.code, Some(code), "{}{}", self.err, self.out);
        parts.iter().for_each(|part| assert!(self.err.contains(part), "`{part}` is not in:\n{}", self.err));
        self.out
    }
}
